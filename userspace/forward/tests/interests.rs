//! Routes, the PIT, loops and Nacks.

use nfx_forward::{Dropped, Event, Face, Gauge};
use nfx_lab::node::*;
use nfx_wire::lp::NackReason::{Congestion, Duplicate, NoRoute};

#[test]
fn the_longest_prefix_of_whole_components_wins() {
    for mut node in nodes() {
        node.fetch(P, &data("/p/ab/1"));
        node.fetch(Q, &data("/p/a/1"));
        node.fetch(Q, &data("/p/a"));
        assert_eq!((node.shared.total(Event::Satisfied), node.shared.total(Gauge::PitEntries)), (3, 0));
    }
}

#[test]
fn no_route_but_the_way_back_gets_a_nack() {
    for mut node in nodes() {
        for (face, request) in [(A, interest("/nowhere")), (P, interest("/p/1"))] {
            assert_eq!(node.hears(face, &request), [(face, nack(&request, NoRoute))]);
        }
        assert_eq!((node.shared.total(Dropped::NoRoute), node.shared.total(Gauge::PitEntries)), (2, 0));
    }
}

#[test]
fn retransmissions_are_held_back_ever_longer_and_try_each_hop_in_turn() {
    for mut node in nodes() {
        assert_eq!(node.passes(A, &interest("/two/1")), [Q]);
        for (gap, hop) in [(10, P), (20, Q), (40, P), (80, Q), (160, P), (250, Q), (250, P)] {
            node.wait(gap - 1);
            assert_eq!(node.passes(A, &interest("/two/1")), []);
            node.wait(1);
            assert_eq!(node.passes(A, &interest("/two/1")), [hop]);
        }
    }
}

#[test]
fn equal_interests_are_aggregated_and_others_are_not() {
    for mut node in nodes() {
        let crowd: Vec<_> = (0..300).map(|number| Face(A.0 + (number << 8))).collect();
        let sent: Vec<_> = crowd.iter().flat_map(|&face| node.passes(face, &interest("/p/1"))).collect();
        assert_eq!(sent, [P]);
        assert_eq!(node.passes(A, &interest_with("/p/1", |interest| interest.must_be_fresh = true)), [P]);
        assert_eq!(node.shared.total(Event::Aggregated), 299);
        let mut served = node.passes(P, &data("/p/1"));
        served.dedup();
        assert_eq!(served, crowd);
    }
}

#[test]
fn each_downstream_waits_for_its_own_lifetime() {
    for mut node in nodes() {
        node.hears(A, &interest_with("/p/1", |interest| interest.lifetime_ms = Some(100)));
        node.hears(B, &interest_with("/p/1", |interest| interest.lifetime_ms = Some(200)));
        node.hears(A, &interest("/p/2"));
        node.wait(100);
        assert_eq!(node.passes(P, &data("/p/1")), [B]);
        node.wait(3890);
        assert_eq!(node.shared.total(Gauge::PitEntries), 1);
        node.wait(20);
        assert_eq!((node.shared.total(Gauge::PitEntries), node.shared.total(Event::Unsatisfied)), (0, 1));
        assert_eq!(node.passes(P, &data("/p/2")), []);
    }
}

#[test]
fn a_nonce_from_another_face_is_a_loop_even_after_the_entry_has_gone() {
    for mut node in nodes() {
        let request = interest_with("/p/1", |interest| interest.lifetime_ms = Some(100));
        assert_eq!(node.passes(A, &request), [P]);
        assert_eq!(node.hears(B, &request), [(B, nack(&request, Duplicate))]);
        node.wait(20);
        assert_eq!(node.passes(A, &request), [P]);
        node.wait(5000);
        assert_eq!(node.hears(B, &request), [(B, nack(&request, Duplicate))]);
        node.wait(2000);
        assert_eq!(node.passes(B, &request), [P]);
    }
}

#[test]
fn a_loop_is_caught_when_the_cache_cannot_end_it() {
    for mut node in nodes() {
        let request = interest_with("/p/1", |interest| interest.must_be_fresh = true);
        node.hears(A, &request);
        node.hears(P, &data("/p/1"));
        assert_eq!(node.hears(B, &request), [(B, nack(&request, Duplicate))]);
    }
}

#[test]
fn the_multicast_face_neither_gets_nor_gives_nacks() {
    for mut node in nodes() {
        assert_eq!(node.passes(group(), &interest("/nowhere")), []);
        node.route("/lan", group(), 0);
        let request = interest("/lan/1");
        assert_eq!(node.passes(P, &request), [group()]);
        assert_eq!(node.passes(group(), &request), []);
        assert_eq!(node.passes(group(), &nack(&request, NoRoute)), []);
        assert_eq!(node.passes(A, &data("/lan/1")), [P]);
    }
}

#[test]
fn the_mildest_nack_goes_down_once_every_upstream_has_refused() {
    for mut node in nodes() {
        let (first, second) = (interest("/two/1"), interest("/two/1"));
        node.hears(A, &with_token(&first, b"a"));
        node.wait(10);
        assert_eq!(node.passes(B, &second), [P]);
        assert_eq!(node.passes(P, &nack(&first, NoRoute)), [], "the nonce is not the one that P got");
        assert_eq!(node.passes(Q, &nack(&first, Congestion)), []);
        let for_a = wrapped(&first, |header| {
            (header.token, header.nack) = (nfx_wire::lp::Token::new(b"a").unwrap(), Some(Congestion));
        });
        assert_eq!(node.hears(P, &nack(&second, NoRoute)), [(A, for_a), (B, nack(&second, Congestion))]);
        assert_eq!((node.shared.total(Dropped::StrayNack), node.shared.total(Gauge::PitEntries)), (1, 0));
    }
}

#[test]
fn an_upstream_that_also_waits_for_us_is_told_first() {
    for mut node in nodes() {
        let (first, second) = (interest("/two/1"), interest("/two/1"));
        node.hears(A, &first);
        node.wait(10);
        assert_eq!(node.passes(Q, &second), [P]);
        assert_eq!(node.hears(P, &nack(&second, Congestion)), [(Q, nack(&second, Congestion))]);
        assert_eq!(node.passes(Q, &nack(&first, Congestion)), [A]);
    }
}

#[test]
fn the_hop_limit_counts_down_and_the_last_hop_is_local() {
    for mut node in nodes() {
        node.route("/app", APP, 0);
        let limited = |uri, limit| interest_with(uri, |interest| interest.hop_limit = Some(limit));
        assert_eq!(parse_interest(&node.hears(A, &limited("/p/5", 5))[0].1).hop_limit(), Some(4));
        assert_eq!(node.passes(A, &limited("/p/1", 1)), []);
        assert_eq!(node.passes(A, &limited("/app/1", 1)), [APP]);
        assert_eq!(node.passes(A, &limited("/app/0", 0)), []);
        assert_eq!(node.shared.total(Dropped::HopLimit), 2);
    }
}

#[test]
fn a_missing_nonce_is_added() {
    for mut node in nodes() {
        let sent = node.hears(A, &interest_with("/p/1", |interest| interest.nonce = None));
        assert!(parse_interest(&sent[0].1).nonce().is_some());
        assert_eq!(node.passes(P, &nack(&sent[0].1, Congestion)), [A]);
    }
}

#[test]
fn a_hint_picks_the_route_until_its_region_is_reached() {
    for mut node in nodes_with(|config| config.regions = vec![name("/here/campus")]) {
        let request = hinted("/p/1", &["/nowhere", "/q/site", "/p"], |_| ());
        assert_eq!(node.hears(A, &request), [(Q, request)]);
        assert_eq!(node.passes(Q, &data("/p/1")), [A]);
        assert_eq!(node.passes(A, &hinted("/p/2", &["/nowhere"], |_| ())), [A]);
        let sent = node.hears(A, &hinted("/p/3", &["/q", "/here"], |_| ()));
        assert_eq!((sent[0].0, parse_interest(&sent[0].1).has_hint()), (P, false));
    }
}

#[test]
fn a_flood_from_one_face_leaves_room_for_others() {
    for mut node in nodes() {
        (0..6000).for_each(|number| _ = node.hears(B, &interest(&format!("/p/flood/{number}"))));
        let request = interest("/p/flood/more");
        assert_eq!(node.hears(B, &request), [(B, nack(&request, Congestion))]);
        assert!((3500..3700).contains(&node.shared.total(Gauge::PitEntries)));
        (0..100).for_each(|number| assert_eq!(node.passes(A, &interest(&format!("/p/{number}"))), [P]));
        node.wait(4020);
        assert_eq!(node.shared.total(Gauge::PitEntries), 0);
    }
}

#[test]
fn a_flood_from_many_addresses_leaves_room_for_other_ports() {
    for mut node in nodes() {
        (0..6000).for_each(|number| {
            _ = node.hears(Face(B.0 + (number << 8)), &interest(&format!("/p/flood/{number}")))
        });
        (0..100).for_each(|number| assert_eq!(node.passes(Q, &interest(&format!("/p/{number}"))), [P]));
    }
}

#[test]
fn faces_are_counted_on_demand_and_a_flood_of_them_loses_no_packet() {
    for mut node in nodes() {
        node.fetch(P, &data("/p/1"));
        let crowd = (1..=30_000).map(|number| Face(B.0 + (number << 8)));
        crowd.for_each(|face| assert_eq!(node.passes(face, &interest("/p/1")), [face]));
        let traffic = node.shared.traffic();
        assert_eq!((traffic[&A].packets, traffic[&P].packets), ([1, 0, 0, 0, 1, 0], [0, 1, 0, 1, 0, 0]));
        assert_eq!(traffic[&P].bytes[0], data("/p/1").len() as u64);
        assert!(traffic.len() <= 4097 * node.shared.config().workers);
        assert_eq!(traffic.values().map(|face| face.packets[Event::DataOut as usize]).sum::<u64>(), 30_001);
    }
}

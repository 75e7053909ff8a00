//! Matching Data to Interests, the cache, and the link service.

use std::collections::BTreeSet;

use nfx_forward::link::Fragmenter;
use nfx_forward::{Dropped, Event, Face, Gauge};
use nfx_lab::node::*;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

#[test]
fn the_cache_answers_names_and_prefixes_on_any_worker() {
    for mut node in nodes() {
        for film in 0..20 {
            let segment = data(&format!("/p/{film}/v=1/seg=0"));
            node.fetch(P, &segment);
            for request in [interest(&format!("/p/{film}/v=1/seg=0")), prefix_interest(&format!("/p/{film}"))]
            {
                assert_eq!(node.hears(B, &request), [(B, segment.clone())]);
            }
            assert_eq!(node.passes(B, &interest(&format!("/p/{film}"))), [P]);
        }
        assert_eq!(node.shared.total(Event::CacheHit), 40);
    }
}

#[test]
fn stale_data_is_served_only_to_those_who_accept_it() {
    for mut node in nodes() {
        let fresh = |uri| interest_with(uri, |interest| interest.must_be_fresh = true);
        node.fetch(P, &data_with("/p/1", b"x", 400));
        node.fetch(P, &data("/p/2"));
        assert_eq!(node.passes(B, &fresh("/p/2")), [P]);
        node.wait(399);
        assert_eq!(node.passes(B, &fresh("/p/1")), [B]);
        node.wait(1);
        assert_eq!(node.passes(B, &interest("/p/1")), [B]);
        assert_eq!(node.passes(B, &fresh("/p/1")), [P]);
        assert_eq!(node.passes(P, &data_with("/p/1", b"x", 400)), [B]);
        assert_eq!(node.passes(A, &fresh("/p/1")), [A]);
    }
}

#[test]
fn a_full_name_matches_one_packet_only() {
    for mut node in nodes() {
        let (wanted, other) = (data_with("/p/1", b"wanted", 0), data_with("/p/1", b"other", 0));
        assert_eq!(node.passes(A, &interest(&full_name(&wanted))), [P]);
        assert_eq!(node.passes(P, &other), []);
        assert_eq!(node.passes(P, &wanted), [A]);
        assert_eq!(node.hears(B, &interest(&full_name(&wanted))), [(B, wanted)]);
        assert_eq!(node.passes(B, &interest(&full_name(&other))), [P]);
    }
}

#[test]
fn unsolicited_data_is_not_cached_but_data_for_a_prefix_is() {
    for mut node in nodes() {
        assert_eq!(node.passes(P, &data("/p/unasked")), []);
        assert_eq!(node.passes(A, &interest("/p/unasked")), [P]);
        assert_eq!(node.shared.total(Dropped::Unsolicited), 1);
        for number in 0..20 {
            assert_eq!(node.passes(A, &prefix_interest(&format!("/q/{number}"))), [Q]);
            assert_eq!(node.passes(Q, &data(&format!("/q/{number}/x/y"))), [A]);
            assert_eq!(node.passes(B, &interest(&format!("/q/{number}/x/y"))), [B]);
        }
    }
}

#[test]
fn the_cache_stays_within_its_size_and_can_be_off() {
    for mut node in nodes() {
        (0..1000).for_each(|number| node.fetch(P, &data_with(&format!("/p/{number}"), &[0; 4000], 0)));
        assert!((1 << 19..=1 << 20).contains(&node.shared.total(Gauge::CacheBytes)));
        assert_eq!(
            (node.passes(B, &interest("/p/0")), node.passes(B, &interest("/p/999"))),
            (vec![P], vec![B])
        );
    }
    for mut node in nodes_with(|config| config.cache_bytes = 0) {
        node.fetch(P, &data("/p/1"));
        node.fetch(P, &data("/p/1"));
    }
}

#[test]
fn each_downstream_gets_its_own_token_back() {
    for mut node in nodes() {
        let (request, answer) = (interest("/p/1"), data("/p/1"));
        assert_eq!(node.hears(A, &with_token(&request, &[7; 32])), [(P, request)]);
        node.hears(B, &interest("/p/1"));
        let expected = [(A, with_token(&answer, &[7; 32])), (B, answer.clone())];
        assert_eq!(node.hears(P, &with_token(&answer, b"stray")), expected);
        assert_eq!(node.hears(B, &with_token(&interest("/p/1"), b"b")), [(B, with_token(&answer, b"b"))]);
    }
}

#[test]
fn fragments_of_two_faces_do_not_mix() {
    for mut node in nodes() {
        let (from_p, from_q) = (data_with("/p/1", &[1; 8000], 0), data_with("/q/1", &[2; 8000], 0));
        node.hears(A, &interest("/p/1"));
        node.hears(B, &interest("/q/1"));
        let pairs = fragments(&mut Fragmenter::new(0), &from_p)
            .into_iter()
            .zip(fragments(&mut Fragmenter::new(0), &from_q));
        let sent: Sent =
            pairs.rev().flat_map(|(p, q)| [node.hears(P, &p), node.hears(Q, &q)].concat()).collect();
        assert_eq!(sent, [(A, from_p), (B, from_q)]);
    }
}

#[test]
fn unfinished_packets_time_out_and_cannot_fill_the_reassembler() {
    for mut node in nodes() {
        let (packet, mut fragmenter) = (data_with("/p/1", &[1; 2000], 0), Fragmenter::new(0));
        node.hears(A, &interest("/p/1"));
        let late = fragments(&mut fragmenter, &packet);
        node.hears(P, &late[0]);
        node.wait(500);
        assert_eq!(node.passes(P, &late[1]), []);
        (0..3000).for_each(|_| _ = node.hears(B, &fragments(&mut fragmenter, &packet)[0]));
        assert!(node.shared.total(Dropped::Incomplete) > 1500);
        node.wait(1);
        let sent: Vec<_> =
            fragments(&mut fragmenter, &packet).iter().flat_map(|part| node.passes(P, part)).collect();
        assert_eq!(sent, [A]);
    }
}

#[test]
fn each_bad_packet_is_counted_by_its_reason() {
    let cases: [(&[u8], Dropped); 5] = [
        (b"\x64\x03\x5b\x01x", Dropped::BadLink),
        (&nack(&data("/p"), nfx_wire::lp::NackReason::NoRoute), Dropped::BadLink),
        (b"\x05\x02\x07\x00", Dropped::BadInterest),
        (b"\x06\x02\x07\x00", Dropped::BadData),
        (b"\x07\x00", Dropped::UnknownType),
    ];
    for (packet, reason) in cases {
        let mut node = nodes().next().unwrap();
        assert_eq!(node.hears(A, packet), []);
        assert_eq!(node.hears(A, b"\x64\x00"), [], "an idle packet is no error");
        let drops: Vec<_> = Dropped::ALL.iter().filter(|&&drop| node.shared.total(drop) > 0).collect();
        assert_eq!((drops, node.shared.total(reason)), (vec![&reason], 1));
    }
}

#[test]
fn damaged_packets_do_no_harm() {
    for mut node in nodes() {
        let mut rng = fastrand::Rng::with_seed(1);
        let request = hinted("/p/d", &["/q"], |interest| {
            (interest.can_be_prefix, interest.hop_limit) = (true, Some(9))
        });
        let mut samples =
            vec![with_token(&request, b"t"), nack(&request, nfx_wire::lp::NackReason::NoRoute), data("/p/d")];
        samples.extend(fragments(&mut Fragmenter::new(0), &data_with("/p/d", &[0; 1500], 1)));
        for _ in 0..20_000 {
            let mut packet = samples[rng.usize(..samples.len())].clone();
            let at = rng.usize(..packet.len().min(50));
            packet[at] = [0, 253, 254, 255, rng.u8(..), rng.u8(..40)][rng.usize(..6)];
            node.hears([A, B, P, Q][rng.usize(..4)], &packet);
            node.wait(1);
        }
        node.wait(3_600_010);
        assert_eq!(node.shared.total(Gauge::PitEntries), 0);
        node.fetch(P, &data("/p/after"));
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 20, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn data_reaches_whoever_a_list_of_requests_says(seed: u64) {
        for mut node in nodes_with(|config| config.cache_bytes = 0) {
            let mut rng = fastrand::Rng::with_seed(seed);
            let mut waiting: Vec<(Face, String, bool, u64)> = Vec::new();
            for now in 0..1500 {
                let uri = (0..rng.usize(..4)).fold("/q".to_string(), |uri, _| format!("{uri}/{}", rng.u8(..3)));
                let answer = data(&uri);
                if rng.u8(..4) > 0 {
                    let (face, prefix, lifetime) = (Face(A.0 + rng.u64(..6)), rng.bool(), rng.u64(1..60));
                    let uri = if rng.u8(..8) == 0 { full_name(&answer) } else { uri };
                    node.hears(face, &interest_with(&uri, |i| (i.can_be_prefix, i.lifetime_ms) = (prefix, Some(lifetime))));
                    waiting.retain(|old| (old.0, &old.1, old.2) != (face, &uri, prefix));
                    waiting.push((face, uri, prefix, now + lifetime));
                } else {
                    let matches = |(_, asked, prefix, _): &mut (Face, String, bool, u64)| {
                        *asked == uri || *asked == full_name(&answer) || (*prefix && uri.starts_with(&format!("{asked}/")))
                    };
                    let expected: BTreeSet<_> = waiting.extract_if(.., matches).filter(|old| old.3 > now).map(|old| old.0).collect();
                    prop_assert_eq!(BTreeSet::from_iter(node.passes(Q, &answer)), expected);
                }
                node.wait(1);
            }
        }
    }
}

#[test]
fn marks_pass_on_and_applications_learn_the_incoming_face() {
    for mut node in nodes() {
        let marked = |packet: &[u8], from: u64| {
            wrapped(packet, |header| (header.congestion_mark, header.incoming_face) = (true, from))
        };
        let (request, answer) = (interest("/p/1"), data("/p/1"));
        assert_eq!(node.hears(APP, &marked(&request, 0)), [(P, marked(&request, 0))]);
        assert_eq!(node.hears(P, &marked(&answer, 77)), [(APP, marked(&answer, P.0))]);
        assert_eq!(
            node.hears(APP, &interest("/p/1")),
            [(APP, wrapped(&answer, |header| header.incoming_face = Face::CACHE.0))]
        );
    }
}

#[test]
fn the_cache_can_be_erased_limited_and_switched() {
    use std::sync::atomic::Ordering::Relaxed;
    for mut node in nodes() {
        (0..1500).for_each(|number| node.fetch(P, &data(&format!("/p/{}/{number}", number % 3))));
        for (limit, erased) in [(7, 7), (u64::MAX, 493), (u64::MAX, 0)] {
            let order = node.shared.cache.erase(name("/p/1"), limit);
            node.wake();
            assert_eq!(order.outcome(), Some(erased));
        }
        assert_eq!(
            (node.passes(B, &interest("/p/1/1")), node.passes(B, &interest("/p/2/2"))),
            (vec![P], vec![B])
        );
        assert_eq!(node.shared.total(Gauge::CacheEntries), 1000);
        node.shared.cache.capacity.store(50, Relaxed);
        node.wake();
        node.fetch(P, &data("/p/new"));
        assert_eq!(node.shared.total(Gauge::CacheEntries), 50);
        node.shared.cache.admit.store(false, Relaxed);
        (0..2).for_each(|_| node.fetch(P, &data("/p/not-admitted")));
        node.shared.cache.serve.store(false, Relaxed);
        node.fetch(P, &data("/p/new"));
    }
}

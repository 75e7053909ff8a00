//! Scope and Nacks, which are the same under every strategy.

use nfx_fib::Engine;
use nfx_forward::{Dropped, Gauge};
use nfx_lab::node::*;
use nfx_wire::lp::NackReason::{Congestion, Duplicate, NoRoute};

#[test]
fn localhost_names_neither_enter_nor_leave() {
    for mut node in nodes_of_every_strategy() {
        node.route("/localhost/app", APP, 0);
        node.route("/localhost/far", P, 0);
        assert_eq!(node.passes(A, &interest("/localhost/app/1")), []);
        assert_eq!(node.passes(OTHER_APP, &interest("/localhost/app/1")), [APP]);
        assert_eq!(node.passes(P, &data("/localhost/app/1")), []);
        assert_eq!(node.passes(APP, &data("/localhost/app/1")), [OTHER_APP]);
        assert_eq!(node.passes(A, &interest("/localhost/app/1")), [], "not from the cache either");
        assert_eq!(node.shared.total(Dropped::Scope), 3);
        for request in [interest("/localhost/far/1"), hinted("/localhost/x", &["/p"], |_| ())] {
            assert_eq!(node.hears(APP, &request), [(APP, nack(&request, NoRoute))]);
        }
    }
}

#[test]
fn localhop_names_cross_one_link() {
    for mut node in nodes_of_every_strategy() {
        node.route("/localhop/x", P, 0);
        let request = interest("/localhop/x/1");
        assert_eq!(node.hears(A, &request), [(A, nack(&request, NoRoute))]);
        assert_eq!(node.passes(OTHER_APP, &interest("/localhop/x/2")), [P]);
        node.route("/localhop/x", APP, 10);
        assert_eq!(node.passes(A, &interest("/localhop/x/3")), [APP]);
    }
}

#[test]
fn an_interest_with_nowhere_to_go_gets_a_nack() {
    for mut node in nodes_of_every_strategy() {
        node.shared.set_port_down(2, true);
        for (face, request) in [(A, interest("/nowhere")), (P, interest("/p/1")), (A, interest("/q/1"))] {
            assert_eq!(node.hears(face, &request), [(face, nack(&request, NoRoute))]);
        }
        assert_eq!(node.passes(group(), &interest("/nowhere")), []);
        assert_eq!(node.shared.total(Gauge::PitEntries), 0);
        assert_eq!(node.passes(A, &interest("/two/1")), [P], "the cheaper next hop is down");
    }
}

#[test]
fn a_nack_goes_down_when_the_last_upstream_has_refused() {
    for mut node in nodes_of_every_strategy() {
        let request = interest("/two/1");
        let mut upstreams = node.hears(A, &request);
        assert_eq!(node.hears(B, &request), [(B, nack(&request, Duplicate))]);
        while let Some((face, sent)) = upstreams.pop() {
            let expected = if upstreams.is_empty() { vec![(A, nack(&request, Congestion))] } else { vec![] };
            assert_eq!(node.hears(face, &nack(&sent, Congestion)), expected);
        }
        assert_eq!(node.shared.total(Gauge::PitEntries), 0);
    }
}

#[test]
fn only_an_application_can_pick_the_next_hop_and_not_past_the_scope() {
    for mut node in nodes_of_every_strategy() {
        let to_q = |uri| wrapped(&interest(uri), |header| header.next_hop_face = Q.0);
        assert_eq!(node.passes(APP, &to_q("/p/1")), [Q]);
        assert_eq!(node.passes(APP, &to_q("/localhost/1")), [APP]);
        assert_eq!(node.passes(A, &to_q("/p/2")), []);
    }
}

#[test]
fn speculation_never_delivers_to_an_application() {
    let mut node = Node::new(config(1), Engine::DualPatricia);
    node.route("/app/films", APP, 0);
    let unknown: Vec<_> = (0..50).map(|number| format!("/other{number}/1")).collect();
    assert!(
        unknown.iter().any(|uri| node.fib.reader().view().lookup(name(uri).as_name().as_bytes()).len() > 0)
    );
    for uri in &unknown {
        assert_eq!(node.passes(A, &interest(uri)), [A]);
        assert_eq!(node.passes(A, &hinted("/app/films/1", &[uri], |_| ())), [A]);
    }
    assert_eq!(node.passes(A, &interest("/app/films/1")), [APP]);
}

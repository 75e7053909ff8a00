//! What sets each strategy apart.

use nfx_forward::{Face, Strategy};
use nfx_lab::node::*;
use nfx_wire::lp::NackReason::{Duplicate, NoRoute};

#[test]
fn the_longest_prefix_with_a_choice_decides() {
    for mut node in nodes_choosing("/two/all", Strategy::Multicast) {
        node.choose("/two/all/one", Strategy::BestRoute);
        let sent = ["/two/1", "/two/all/1", "/two/all/one/1"].map(|uri| node.passes(A, &interest(uri)));
        assert_eq!(sent, [vec![Q], vec![P, Q], vec![Q]]);
    }
}

#[test]
fn multicast_holds_back_each_upstream_by_itself_and_outlasts_duplicates() {
    for mut node in nodes_choosing("/", Strategy::Multicast) {
        assert_eq!(node.passes(P, &interest("/two/1")), [Q]);
        assert_eq!(node.passes(A, &interest("/two/1")), [P]);
        assert_eq!(node.passes(B, &interest("/two/1")), []);
        node.wait(20);
        let request = interest("/two/1");
        assert_eq!(node.passes(B, &request), [P, Q]);
        assert!([P, Q].iter().all(|&face| node.passes(face, &nack(&request, Duplicate)).is_empty()));
        assert_eq!(node.passes(Q, &data("/two/1")), [A, B, P]);
    }
}

#[test]
fn random_spreads_evenly() {
    for mut node in nodes_choosing("/", Strategy::Random) {
        let to_p =
            (0..1000).filter(|number| node.passes(A, &interest(&format!("/two/{number}"))) == [P]).count();
        assert!((430..570).contains(&to_p), "{to_p}");
    }
}

/// Asks for a new name under `prefix` every 50 ms for `seconds`. Each of P and Q answers after its
/// delay in milliseconds, or never. Returns the share of Interests that went to P alone.
fn share_of_p(node: &mut Node, prefix: &str, seconds: u64, delays: [Option<u64>; 2]) -> f64 {
    let delay = |face: Face| delays[usize::from(face == Q)];
    let rounds = (0..20 * seconds).filter(|_| {
        let uri = format!("{prefix}/{}", node.now);
        let asked = node.passes(A, &interest(&uri));
        let first = asked.iter().filter_map(|&face| Some((delay(face)?, face))).min();
        node.wait(first.map_or(0, |(delay, _)| delay));
        first.inspect(|&(_, face)| assert_eq!(node.passes(face, &data(&uri)), [A]));
        node.wait(50 - first.map_or(0, |(delay, _)| delay));
        asked == [P]
    });
    rounds.count() as f64 / (20 * seconds) as f64
}

#[test]
fn adaptive_finds_the_faster_hop_leaves_it_when_dead_and_returns() {
    for mut node in nodes_choosing("/", Strategy::Adaptive) {
        let (fast_p, dead_p) = ([Some(5), Some(30)], [None, Some(30)]);
        assert!(share_of_p(&mut node, "/two", 10, fast_p) > 0.8, "P costs more but is faster");
        share_of_p(&mut node, "/two", 3, dead_p);
        assert_eq!(share_of_p(&mut node, "/two", 10, dead_p), 0.0);
        share_of_p(&mut node, "/two", 4, fast_p);
        assert!(share_of_p(&mut node, "/two", 10, fast_p) > 0.8);
    }
}

#[test]
fn adaptive_measures_each_route_apart_and_heeds_a_nack() {
    let mut node = nodes_choosing("/", Strategy::Adaptive).next().unwrap();
    node.route("/too", P, 20);
    node.route("/too", Q, 10);
    assert!(share_of_p(&mut node, "/two", 1, [Some(5), Some(30)]) > 0.9);
    assert_eq!(share_of_p(&mut node, "/too", 1, [Some(30), Some(5)]), 0.0);
    let sent = node.hears(A, &interest("/too/refused"));
    node.hears(Q, &nack(&sent[0].1, NoRoute));
    assert_eq!(node.passes(A, &interest("/too/next")), [P]);
}

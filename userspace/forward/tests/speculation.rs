//! The speculative data plane of the dual Patricia paper, section 4.1: four core routers that
//! speculate and two exact edge routers with default routes.
//!
//! ```text
//! consumer - R6 - R1 --- R2 - R5 - producer
//!                 | \   / |
//!                 |  R4   |
//!                 +-- R3 -+
//! ```

use std::collections::VecDeque;

use nfx_fib::Engine;
use nfx_forward::{Dropped, Event, Face, Gauge};
use nfx_lab::node::*;
use nfx_wire::lp::{self, NackReason};

/// Each router calls its link to router `number` by the same face.
fn to(number: usize) -> Face {
    Face::socket(number as u64, false)
}

struct Network(Vec<Node>);

impl Network {
    /// `core` gives the routes of R1 to R4 as (router, prefix, next router).
    fn new(core: &[(usize, &str, usize)]) -> Self {
        let engine = |number| if number <= 4 { Engine::DualPatricia } else { Engine::Patricia };
        let mut network =
            Self((1..=6).map(|number| Node::new(config(1 + number % 3), engine(number))).collect());
        for &(router, prefix, next) in [(6, "/", 1), (5, "/", 2)].iter().chain(core) {
            network.router(router).route(prefix, to(next), 0);
        }
        network.router(5).route("/org/films", P, 0);
        network
    }

    fn router(&mut self, number: usize) -> &mut Node {
        &mut self.0[number - 1]
    }

    /// Returns the routers that the packet and its consequences reached, and what left the network.
    fn inject(&mut self, router: usize, face: Face, packet: &[u8]) -> (Vec<usize>, Sent) {
        let (mut path, mut out, mut links) =
            (Vec::new(), Vec::new(), VecDeque::from([(router, face, packet.to_vec())]));
        while let Some((router, face, packet)) = links.pop_front() {
            path.push(router);
            assert!(path.len() < 100, "a packet circles");
            for (face, packet) in self.router(router).hears(face, &packet) {
                match (1..=6).find(|&next| to(next) == face) {
                    Some(next) => links.push_back((next, to(router), packet)),
                    None => out.push((face, packet)),
                }
            }
        }
        self.0.iter().for_each(|node| node.shared.review_speculation(&node.fib));
        (path, out)
    }

    /// The path of an Interest from the consumer that comes back as a Nack for `reason`.
    fn refuses(&mut self, uri: &str, reason: NackReason) -> Vec<usize> {
        let (path, out) = self.inject(6, A, &interest(uri));
        assert_eq!(
            (out.len(), out[0].0, lp::Packet::parse(&out[0].1).unwrap().header.nack),
            (1, A, Some(reason))
        );
        assert!(
            self.0.iter().all(|node| node.shared.total(Gauge::PitEntries) == 0),
            "the Nack left a PIT entry"
        );
        path
    }
}

/// With one route, speculation sends every name its way.
fn straight() -> Network {
    Network::new(&[(1, "/org/films", 3), (3, "/org/films", 2), (2, "/org/films", 5)])
}

/// A first component that shares a bucket with `/org` in the given routers, so that they speculate.
fn unknown_label(network: &mut Network, routers: &[usize], from: u32) -> String {
    let is_relayed = |network: &mut Network, uri: &str| {
        routers.iter().all(|&router| {
            network.router(router).fib.reader().view().lookup(name(uri).as_name().as_bytes()).len() > 0
        })
    };
    (from..).map(|number| format!("/unknown{number}")).find(|uri| is_relayed(network, uri)).unwrap()
}

#[test]
fn a_known_prefix_takes_its_route() {
    let mut network = straight();
    let request = interest("/org/films/1");
    assert_eq!(network.inject(6, A, &request), (vec![6, 1, 3, 2, 5], vec![(P, request)]));
    assert_eq!(network.inject(5, P, &data("/org/films/1")).1, [(A, data("/org/films/1"))]);
    assert!(network.0.iter().all(|node| node.shared.wasted_forwards() == 0));
}

#[test]
fn the_edge_refuses_an_unknown_prefix_and_the_core_remembers_for_a_while() {
    let mut network = straight();
    let unknown = unknown_label(&mut network, &[1, 2, 3], 0);
    let there_and_back = [6, 1, 3, 2, 5, 2, 3, 1, 6];
    assert_eq!(network.refuses(&format!("{unknown}/1"), NackReason::NoRoute), there_and_back);
    let wasted: Vec<_> = network.0.iter().map(|node| node.shared.wasted_forwards()).collect();
    assert_eq!(wasted, [1, 1, 1, 0, 0, 0]);
    for other in 2..12 {
        assert_eq!(network.refuses(&format!("{unknown}/{other}/x"), NackReason::NoRoute), [6, 1, 6]);
    }
    assert_eq!(network.router(1).shared.total(Dropped::UnknownPrefix), 10);
    network.0.iter_mut().for_each(|node| node.wait(2000));
    assert_eq!(network.refuses(&format!("{unknown}/2/x"), NackReason::NoRoute), there_and_back);
}

#[test]
fn an_update_clears_the_negative_cache() {
    let mut network = straight();
    let unknown = unknown_label(&mut network, &[1, 2, 3], 0);
    network.refuses(&unknown, NackReason::NoRoute);
    assert_eq!(network.refuses(&unknown, NackReason::NoRoute), [6, 1, 6]);
    for (router, face) in [(1, to(3)), (3, to(2)), (2, to(5)), (5, P)] {
        network.router(router).route(&unknown, face, 0);
    }
    assert_eq!(network.inject(6, A, &interest(&unknown)).1[0].0, P);
}

#[test]
fn a_nack_never_blocks_a_name_that_has_a_route() {
    let mut network = straight();
    let request = interest("/org/films/1");
    network.inject(6, A, &request);
    assert_eq!(network.inject(5, P, &nack(&request, NackReason::NoRoute)).1[0].0, A);
    // /org has no route itself, but names under it have.
    network.inject(6, A, &interest("/org"));
    network.inject(6, A, &interest("/org/other"));
    assert_eq!(network.inject(6, A, &interest("/org/films/1")).1[0].0, P);
}

#[test]
fn a_loop_in_the_core_ends_after_one_round() {
    let mut network = Network::new(&[(1, "/org/a", 4), (4, "/org/b", 2), (2, "/org/c", 1)]);
    let unknown = unknown_label(&mut network, &[1, 2, 4], 0);
    assert_eq!(network.refuses(&format!("{unknown}/1"), NackReason::Duplicate), [6, 1, 4, 2, 1, 2, 4, 1, 6]);
    assert_eq!(
        (network.router(1).shared.total(Dropped::Loop), network.router(1).shared.total(Event::InterestOut)),
        (1, 1)
    );
    assert_eq!(network.refuses(&format!("{unknown}/2"), NackReason::NoRoute), [6, 1, 6]);
}

#[test]
fn the_negative_cache_is_bounded() {
    let mut network = straight();
    let mut labels = Vec::new();
    while labels.len() < 3000 {
        let from =
            labels.last().map_or(0, |last: &String| last["/unknown".len()..].parse::<u32>().unwrap() + 1);
        labels.push(unknown_label(&mut network, &[1], from));
        network.refuses(&labels[labels.len() - 1], NackReason::NoRoute);
    }
    let held_back =
        labels.iter().filter(|uri| network.router(1).passes(to(6), &interest(uri)) == [to(6)]).count();
    assert!((500..=1024).contains(&held_back), "{held_back}");
}

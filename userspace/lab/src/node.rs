//! A forwarder with a virtual clock, whose workers take turns.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

pub use crate::packets::*;
use nfx_fib::{Engine, Fib, NextHop, Options};
use nfx_forward::link::Piece;
use nfx_forward::{
    Arrival, Config, Face, Forwarder, Io, MILLI, Mac, Nanos, Packet, Readers, Shared, Strategy,
};
use nfx_wire::lp::Header;
use nfx_wire::{Data, MAX_PACKET};

/// A and B are consumers, P and Q producers, and the two applications are on this machine.
pub const A: Face = Face(1 << 48 | 0xa);
pub const B: Face = Face(1 << 48 | 0xb);
pub const P: Face = Face(2 << 48 | 0xc);
pub const Q: Face = Face(3 << 48 | 0xd);
pub const APP: Face = Face::socket(200, true);
pub const OTHER_APP: Face = Face::socket(201, true);

pub fn group() -> Face {
    Face::ethernet(0, Mac::GROUP)
}

/// Link packets with the faces that they went to, sorted by face.
pub type Sent = Vec<(Face, Vec<u8>)>;

#[derive(Default)]
struct Wiring {
    worker: usize,
    inboxes: Vec<VecDeque<Arrival<Vec<u8>>>>,
    sent: Sent,
    buffers_out: usize,
}

impl Io for Wiring {
    type Buffer = Vec<u8>;

    fn receive(&mut self) -> Option<Arrival<Vec<u8>>> {
        self.inboxes[self.worker].pop_front()
    }

    fn send(&mut self, face: Face, header: &Header, packet: &[u8]) {
        self.sent.push((face, encode(Piece::whole(header, packet))));
    }

    fn relay(&mut self, face: Face, header: &Header, buffer: Vec<u8>, packet: Range<usize>) {
        self.send(face, header, &buffer[packet]);
        self.release(buffer);
    }

    fn hand_over(&mut self, worker: usize, packet: Packet<Vec<u8>>) {
        assert_ne!(worker, self.worker);
        self.inboxes[worker].push_back(Arrival::Handed(packet));
    }

    fn release(&mut self, _: Vec<u8>) {
        self.buffers_out -= 1;
    }

    fn large_buffer(&mut self) -> Option<Vec<u8>> {
        self.buffers_out += 1;
        Some(vec![0; MAX_PACKET])
    }
}

pub struct Node {
    pub shared: Arc<Shared>,
    pub fib: Fib,
    pub now: Nanos,
    local: Fib,
    strategies: Fib,
    readers: Readers,
    workers: Vec<Forwarder<Vec<u8>>>,
    wiring: Wiring,
    arrivals: usize,
}

pub fn config(workers: usize) -> Config {
    Config {
        workers,
        pit_entries: 4096,
        cache_bytes: 1 << 20,
        seed: Some(workers as u64),
        ..Config::default()
    }
}

/// The usual routes on forwarders of one, two and five workers.
pub fn nodes() -> impl Iterator<Item = Node> {
    nodes_with(|_| ())
}

/// Those of [`nodes`], once with each strategy.
pub fn nodes_of_every_strategy() -> impl Iterator<Item = Node> {
    Strategy::ALL.into_iter().flat_map(|strategy| nodes_choosing("/", strategy))
}

pub fn nodes_choosing(prefix: &str, strategy: Strategy) -> impl Iterator<Item = Node> {
    nodes().map(move |mut node| {
        node.choose(prefix, strategy);
        node
    })
}

pub fn nodes_with(change: impl Fn(&mut Config)) -> impl Iterator<Item = Node> {
    [1, 2, 5].into_iter().map(move |workers| {
        let mut config = config(workers);
        change(&mut config);
        let mut node = Node::new(config, Engine::Patricia);
        for (prefix, face, cost) in
            [("/p", P, 0), ("/p/a", Q, 0), ("/q", Q, 0), ("/two", P, 20), ("/two", Q, 10)]
        {
            node.route(prefix, face, cost);
        }
        node
    })
}

impl Node {
    pub fn new(config: Config, engine: Engine) -> Self {
        let mut options = Options::from(engine);
        options.seed = config.seed;
        let (fib, count, shared) = (Fib::new(options), config.workers, Arc::new(Shared::new(config)));
        let workers = (0..count).map(|worker| Forwarder::new(shared.clone(), worker)).collect();
        let wiring = Wiring { inboxes: (0..count).map(|_| VecDeque::new()).collect(), ..Wiring::default() };
        let [local, strategies] = [(); 2].map(|()| Fib::new(Engine::Patricia.into()));
        let readers =
            Readers { routes: fib.reader(), local: local.reader(), strategies: strategies.reader() };
        Self { shared, readers, local, strategies, fib, now: 1, workers, wiring, arrivals: 0 }
    }

    pub fn route(&mut self, prefix: &str, face: Face, cost: u64) {
        self.fib.add(name(prefix).as_name(), NextHop { id: face.0, cost }).unwrap();
        self.fib.publish();
        if face.is_local() {
            self.local.add(name(prefix).as_name(), NextHop { id: face.0, cost }).unwrap();
            self.local.publish();
        }
    }

    pub fn choose(&mut self, prefix: &str, strategy: Strategy) {
        self.strategies
            .edit(name(prefix).as_name(), |choice| *choice = vec![NextHop { id: strategy as u64, cost: 0 }])
            .unwrap();
        self.strategies.publish();
    }

    /// Delivers a link packet, to each worker in turn, and returns all that the node sends.
    pub fn hears(&mut self, face: Face, packet: &[u8]) -> Sent {
        self.arrivals += 1;
        self.wiring.buffers_out += 1;
        let arrival =
            Arrival::Link { face, buffer: [b"head", packet].concat(), place: 4..4 + packet.len() as u16 };
        self.wiring.inboxes[self.arrivals % self.workers.len()].push_back(arrival);
        while let Some(worker) = self.wiring.inboxes.iter().position(|inbox| !inbox.is_empty()) {
            self.step(worker);
        }
        assert_eq!(self.wiring.buffers_out, 0, "a buffer was lost");
        self.wiring.sent.sort();
        std::mem::take(&mut self.wiring.sent)
    }

    /// Like `hears`, but gives only the faces.
    pub fn passes(&mut self, face: Face, packet: &[u8]) -> Vec<Face> {
        self.hears(face, packet).into_iter().map(|(face, _)| face).collect()
    }

    /// An Interest from A goes to `producer`, and its `data` comes back.
    pub fn fetch(&mut self, producer: Face, data: &[u8]) {
        let request = interest(&Data::parse(data).unwrap().name().to_string());
        assert_eq!(self.hears(A, &request), [(producer, request)]);
        assert_eq!(self.hears(producer, data), [(A, data.to_vec())]);
    }

    /// Gives every worker an empty batch, as when it is woken.
    pub fn wake(&mut self) {
        (0..self.workers.len()).for_each(|worker| self.step(worker));
        self.wait(0);
    }

    fn step(&mut self, worker: usize) {
        self.wiring.worker = worker;
        self.workers[worker].process(self.now, &self.readers.views(), &mut self.wiring);
    }

    /// Lets time pass, jumping from timer to timer.
    pub fn wait(&mut self, milliseconds: u64) {
        let end = self.now + milliseconds * MILLI;
        let next = |node: &Self| {
            node.workers.iter().zip(0..).filter_map(|(w, index)| Some((w.next_timer()?, index))).min()
        };
        while let Some((time, worker)) = next(self).filter(|(time, _)| *time <= end) {
            self.now = self.now.max(time);
            self.step(worker);
        }
        self.now = end;
    }
}

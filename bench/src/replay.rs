//! The real workers on frames that already lie in memory, as a zero-copy NIC would leave them.

use std::collections::VecDeque;
use std::os::fd::BorrowedFd;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use anyhow::Result;
use nfx::control::{Rib, RouteTable};
use nfx::dataplane::{Crew, Frame, Held, Queue, Station, Worker, now};
use nfx::routes::RouteList;
use nfx_fib::Engine;
use nfx_forward::link::Piece;
use nfx_forward::{BATCH, Config, Face, Mac, Shared, Stage};

/// Room for the packets of the benchmarks, whose names can be long.
pub const FRAME: usize = 384;
/// The forwarder's one port. Consumers and producers are all neighbours on it.
pub const PORT: Station = Station { address: Mac([2, 0, 0, 0, 0, 1]), mtu: FRAME - 14 };
/// A neighbour that asks.
pub const CONSUMER: Mac = Mac([2, 0, 0, 0, 1, 0]);

/// The neighbour for next hop number `id`.
pub fn producer(id: u64) -> Mac {
    Mac([2, 0, 0, 1, (id >> 8) as u8, id as u8])
}

/// What lies outside the forwarder: frames that will arrive, and frames to make more from.
#[derive(Default)]
pub struct Wire {
    arriving: VecDeque<Frame>,
    blank: Vec<Frame>,
}

impl Wire {
    /// Adds a frame from `from`.
    pub fn push(&mut self, from: Mac, piece: &Piece<'_>) {
        assert!(piece.size() <= PORT.mtu, "a packet of {} bytes is too long to replay", piece.size());
        if self.blank.is_empty() {
            self.blank.extend(blank_frames(1 << 16));
        }
        let mut frame = self.blank.pop().expect("there are blank frames");
        Station { address: from, ..PORT }.write(&mut frame, PORT.address, piece);
        self.arriving.push_back(frame);
        self.blank.reserve(self.arriving.len() + BATCH);
    }
}

/// Frames that start on cache lines, in hugepages as a UMEM's would be, last first.
fn blank_frames(count: usize) -> impl Iterator<Item = Frame> {
    let bytes = nfx_forward::table(0u8, count * FRAME + 64).leak();
    let skip = bytes.as_ptr().align_offset(64);
    bytes[skip..].chunks_exact_mut(FRAME).rev().map(Frame::new)
}

/// A queue that sends at once. With `TIMED`, it also adds up the time of each [`Stage`].
pub struct Replay<const TIMED: bool> {
    /// Only the first queue receives.
    wire: Option<Arc<Mutex<Wire>>>,
    /// Received frames for which no blank one has come back.
    owed: usize,
    sending: Vec<Frame>,
}

/// The nanoseconds up to the end of each [`Stage`], and last the time of the latest end.
pub static STAGE_TIMES: [AtomicU64; 5] = [const { AtomicU64::new(0) }; 5];

impl<const TIMED: bool> Queue for Replay<TIMED> {
    fn receive(&mut self, take: impl FnMut(Frame)) {
        if let Some(mut wire) = self.wire.as_ref().and_then(|wire| wire.lock().ok()) {
            let count = wire.arriving.len().min(BATCH);
            (0..count).map_while(|_| wire.arriving.pop_front()).for_each(take);
            self.owed += count;
        }
    }

    fn poke(&mut self, _: bool) {}

    fn refill(&mut self, free: &mut Vec<Frame>) {
        if let Some(mut wire) = self.wire.as_ref().filter(|_| self.owed > 0).and_then(|wire| wire.lock().ok())
        {
            let count = self.owed.min(free.len());
            wire.blank.extend(free.drain(free.len() - count..));
            self.owed -= count;
        }
    }

    fn push(&mut self, frame: Frame) -> Result<(), Frame> {
        if self.sending.len() == self.sending.capacity() {
            return Err(frame);
        }
        self.sending.push(frame);
        Ok(())
    }

    fn flush(&mut self, free: &mut Vec<Frame>) {
        free.append(&mut self.sending);
    }

    fn held(&self) -> Held {
        Held { receiving: 0, sending: self.sending.len() }
    }

    fn descriptor(&self) -> Option<BorrowedFd<'_>> {
        None
    }

    #[inline(always)]
    fn end_of(stage: Stage) {
        if TIMED {
            let now = now();
            STAGE_TIMES[stage as usize].fetch_add(now - STAGE_TIMES[4].swap(now, Relaxed), Relaxed);
        }
    }
}

/// A RIB with `routes`, whose next hops are the [`producer`]s.
pub fn rib(routes: &RouteList, engine: Engine) -> Result<Rib> {
    let mut rib = Rib::new(RouteTable::new(engine.into()));
    let ids: Vec<_> =
        (0..routes.labels.texts.len() as u64).map(|id| Face::ethernet(0, producer(id)).0).collect();
    rib.table_mut().reserve(routes.len());
    for (prefix, hop) in (0..routes.len()).map(|index| routes.route(index, &ids)) {
        rib.set_plain(prefix, Face(hop.id), Some(hop.cost))?;
    }
    rib.publish();
    Ok(rib)
}

/// A forwarder on one port, with a queue for each worker. All frames arrive on the first.
pub struct Bench<const TIMED: bool> {
    /// The forwarder's counters.
    pub shared: Arc<Shared>,
    /// Its workers, which nothing drives yet.
    pub workers: Vec<Worker<Replay<TIMED>>>,
    /// Its input.
    pub wire: Arc<Mutex<Wire>>,
}

impl<const TIMED: bool> Bench<TIMED> {
    /// A forwarder with the routes of `rib`.
    pub fn new(rib: &Rib, config: Config) -> Result<Self> {
        let (shared, wire) = (Arc::new(Shared::new(config)), Arc::<Mutex<Wire>>::default());
        let crew = Crew::new(shared.clone(), rib.readers())?;
        let queue = |number| Replay {
            wire: (number == 0).then(|| wire.clone()),
            owed: 0,
            sending: Vec::with_capacity(2048),
        };
        let queues = (0..crew.workers()).map(queue).collect();
        let (_, posts) =
            crew.assign(vec![Some((PORT, queues))], blank_frames(crew.spare_frames() + 4096).collect());
        let workers =
            posts.into_iter().enumerate().map(|(number, post)| post.staff(crew.core(number))).collect();
        Ok(Self { shared, workers, wire })
    }
}

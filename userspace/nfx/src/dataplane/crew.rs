//! Sharing out queues and frames among the workers.

use std::sync::Arc;

use nfx_forward::{Forwarder, Packet, Readers, Shared};

use super::exchange::{Exchange, PARCEL};
use super::hub::{Hub, MAILBOX};
use super::links::{Links, RESERVE, Way, is_large};
use super::worker::{Core, Worker};
use super::{Frame, Lobby, Queue, Station};

/// What a forwarder's workers have whatever their interfaces are.
#[derive(Clone)]
pub struct Crew {
    pub shared: Arc<Shared>,
    pub readers: Readers,
    pub lobby: Arc<Lobby>,
    pub busy_poll: bool,
}

/// One worker's queues and frames, which wait for their [`Core`].
pub struct Post<Q>(Links<Q>);

impl<Q: Queue> Post<Q> {
    pub fn staff(self, core: Core) -> Worker<Q> {
        Worker { core, links: self.0 }
    }
}

impl Crew {
    pub fn new(shared: Arc<Shared>, readers: Readers) -> std::io::Result<Self> {
        Ok(Self { lobby: Lobby::new(shared.config().workers)?.into(), shared, readers, busy_poll: false })
    }

    pub fn workers(&self) -> usize {
        self.shared.config().workers
    }

    /// The frames that can be outside the rings: in reserve, in a batch, or in the mail.
    pub fn spare_frames(&self) -> usize {
        let mail = if self.workers() > 1 { 4 * (MAILBOX + self.workers()) * PARCEL } else { 0 };
        self.workers() * (4 * RESERVE + mail)
    }

    /// Allocates a worker's tables. Call it on that worker's core, whose memory they will use.
    pub fn core(&self, number: usize) -> Core {
        Core { forwarder: Forwarder::new(self.shared.clone(), number), readers: self.readers.clone() }
    }

    /// Deals the queues of `ports` to the workers in turn, and fills their rings.
    pub fn assign<Q: Queue>(
        &self,
        ports: Vec<Option<(Station, Vec<Q>)>>,
        frames: Vec<Frame>,
    ) -> (Arc<Hub>, Vec<Post<Q>>) {
        let workers = self.workers();
        let stations = ports.iter().map(|port| port.as_ref().map(|(station, _)| *station)).collect();
        let hub = Arc::new(Hub::new(stations, frames.len(), self.lobby.clone(), self.busy_poll));
        let mut shares: Vec<_> = (0..workers).map(|_| (Vec::new(), Vec::new())).collect();
        let mut dealt = 0;
        for (port, queues) in ports.into_iter().enumerate() {
            let queues = queues.map_or(Vec::new(), |(_, queues)| queues);
            for (worker, (own, ways)) in shares.iter_mut().enumerate() {
                let rank = (worker + workers - dealt % workers) % workers;
                ways.push(match rank.checked_rem(queues.len()) {
                    Some(other) if other != rank => Some(Way::Worker((dealt + other) % workers)),
                    some => some.map(|_| Way::Queue(own.len())),
                });
            }
            for queue in queues {
                shares[dealt % workers].0.push((port as u8, queue));
                dealt += 1;
            }
        }
        let mut frames = Some(frames);
        let posts = shares.into_iter().enumerate().map(|(number, (queues, ways))| {
            let mut links = Links::new(number, hub.clone(), self.shared.clone(), queues, ways);
            // The first worker takes all frames, and passes on to the hub what it does not need.
            links.add_frames(frames.take().unwrap_or_default());
            links.flush(0);
            Post(links)
        });
        let posts = posts.collect();
        (hub, posts)
    }

    /// Closes the queues of workers that have stopped. Returns their cores and all UMEM frames.
    pub fn dismiss<Q: Queue>(&self, hub: &Hub, workers: Vec<Worker<Q>>) -> (Vec<Core>, Vec<Frame>) {
        let mut frames: Vec<_> = hub.frames.drain().collect();
        for mailbox in &hub.mailboxes {
            frames.extend(mailbox.packets.drain().map(Packet::into_buffer));
            let trays = [&mailbox.received, &mailbox.unread, &mailbox.frames];
            frames.extend(trays.into_iter().flat_map(Exchange::drain).map(|(_, frame)| frame));
        }
        let cores = workers.into_iter().map(|Worker { core, links }| {
            frames.extend(links.into_frames());
            core
        });
        let cores = cores.collect();
        frames.extract_if(.., |frame| is_large(frame)).for_each(|frame| self.lobby.release(frame));
        (cores, frames)
    }
}

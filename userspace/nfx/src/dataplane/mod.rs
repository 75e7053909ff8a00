//! The data plane: pinned workers on AF_XDP queues.

mod bell;
pub mod cores;
mod crew;
mod ethernet;
mod exchange;
mod frame;
mod hub;
mod links;
mod lobby;
mod outboxes;
mod tap;
mod worker;

use std::sync::{Arc, mpsc};
use std::thread::JoinHandle;

use anyhow::{Context, Result};
use nfx_forward::{Face, Mac};

pub use self::crew::Crew;
pub use self::ethernet::{HEADER as ETHERNET_HEADER, Station};
pub use self::frame::{Frame, Held, Queue};
pub use self::hub::{Hub, Ledger};
pub use self::lobby::{LARGE_BUFFER, Letter, Lobby};
pub use self::tap::Tap;
pub use self::worker::{Core, Worker, now};
use crate::xdp::{Devices, Interface, Port, Umem, XskQueue};

impl From<&Interface> for Station {
    fn from(interface: &Interface) -> Self {
        Self { address: interface.address, mtu: interface.mtu }
    }
}

/// Running workers and their interfaces.
pub struct DataPlane {
    pub crew: Crew,
    /// The core of each worker.
    pub cores: Vec<usize>,
    /// The interfaces in the order of their port numbers.
    names: Vec<String>,
    shift: Option<Shift>,
    /// The workers' tables, between two shifts.
    resting: Vec<Core>,
    /// Each interface as it was last seen.
    seen: Vec<Option<Interface>>,
}

/// The workers' threads on one set of interfaces.
struct Shift {
    hub: Arc<Hub>,
    threads: Vec<JoinHandle<Worker<XskQueue>>>,
    ports: Vec<Port>,
    umem: Option<Arc<Umem>>,
}

impl DataPlane {
    /// Returns when every worker is forwarding.
    pub fn start(crew: Crew, cores: Vec<usize>, names: Vec<String>) -> Result<Self> {
        let mut plane =
            Self { crew, cores, names: names.clone(), shift: None, resting: Vec::new(), seen: Vec::new() };
        plane.seen = plane.look();
        plane.begin_shift(&names)?;
        plane.follow_interfaces();
        Ok(plane)
    }

    fn look(&self) -> Vec<Option<Interface>> {
        self.names.iter().map(|name| Interface::find(name).ok()).collect()
    }

    /// Notes which links are down, and opens the interfaces anew if one has gone, come back or changed.
    pub fn follow_interfaces(&mut self) {
        let (now, before) = (self.look(), std::mem::take(&mut self.seen));
        let set_up = |interface: &Option<Interface>| {
            interface.clone().map(|interface| Interface { is_up: true, ..interface })
        };
        if !now.iter().map(set_up).eq(before.iter().map(set_up)) {
            self.reopen(&now);
        }
        for ((name, interface), port) in self.names.iter().zip(&now).zip(0..) {
            let is_open = self.ports().iter().any(|port| port.interface.name == *name);
            let is_down = !is_open || interface.as_ref().is_none_or(|interface| !interface.is_up);
            if is_down != self.crew.shared.is_down(Face::ethernet(port, Mac::GROUP)) {
                tracing::warn!(
                    "{name} is {}",
                    if interface.is_none() {
                        "gone"
                    } else if is_down {
                        "down"
                    } else {
                        "up"
                    }
                );
                self.crew.shared.set_port_down(port, is_down);
            }
        }
        self.seen = now;
    }

    /// Sockets that share a UMEM cannot be replaced one by one. The PIT and the cache are kept.
    fn reopen(&mut self, interfaces: &[Option<Interface>]) {
        let usable = |interface: &&Interface| {
            interface.check().inspect_err(|error| tracing::error!("{error}")).is_ok()
        };
        let usable: Vec<_> = interfaces.iter().flatten().filter(usable).collect();
        let was_open =
            |interface: &&&Interface| self.ports().iter().any(|port| port.interface.index == interface.index);
        let old: Vec<_> = usable.iter().filter(was_open).map(|interface| interface.name.clone()).collect();
        self.end_shift();
        // If a newcomer cannot be opened, the others go on without it.
        for names in [usable.iter().map(|interface| interface.name.clone()).collect(), old, Vec::new()] {
            match self.begin_shift(&names) {
                Ok(()) => return,
                Err(error) => tracing::error!("{error:#}"),
            }
        }
        panic!("the workers cannot be started again");
    }

    /// Whether any interface is down or gone.
    pub fn has_ports_down(&self) -> bool {
        (0..self.names.len()).any(|port| self.crew.shared.is_down(Face::ethernet(port as u8, Mac::GROUP)))
    }

    /// Opens the interfaces in `present` and starts the workers.
    fn begin_shift(&mut self, present: &[String]) -> Result<()> {
        // The UMEM lands on the NUMA node of the thread that makes it.
        let open = || {
            cores::pin(self.cores[0])?;
            Devices::open(present, self.crew.spare_frames(), self.crew.busy_poll).map(Some)
        };
        let devices = if present.is_empty() {
            None
        } else {
            crate::privileges::with_reserve(|| std::thread::scope(|scope| join(scope.spawn(open).join())))?
        };
        let (ports, queues, frames, umem) =
            devices.map_or(Default::default(), |all| (all.ports, all.queues, all.frames, Some(all.umem)));
        let mut opened = ports.iter().map(|port| Station::from(&port.interface)).zip(queues);
        let by_number = self.names.iter().map(|name| present.contains(name).then(|| opened.next()).flatten());
        let (hub, posts) = self.crew.assign(by_number.collect(), frames);
        let (started, ready) = mpsc::channel::<()>();
        let mut resting = std::mem::take(&mut self.resting).into_iter();
        let threads = posts.into_iter().zip(self.cores.clone()).enumerate().map(|(number, (post, core))| {
            let (crew, tables, started) = (self.crew.clone(), resting.next(), started.clone());
            let work = move || {
                crate::privileges::drop_all();
                cores::pin(core).expect("the core was allowed at start-up");
                let mut worker = post.staff(tables.unwrap_or_else(|| crew.core(number)));
                drop(started);
                worker.run().expect("a worker cannot watch its sockets");
                worker
            };
            std::thread::Builder::new()
                .name(format!("nfx-worker-{number}"))
                .spawn(work)
                .context("cannot start a worker")
        });
        let threads = threads.collect::<Result<_>>()?;
        self.shift = Some(Shift { hub, threads, ports, umem });
        drop(started);
        _ = ready.recv();
        Ok(())
    }

    /// Stops the workers, keeps their tables, and lets go of the interfaces.
    fn end_shift(&mut self) {
        let Some(Shift { hub, threads, umem, .. }) = self.shift.take() else { return };
        hub.stop();
        let (cores, frames) =
            self.crew.dismiss(&hub, threads.into_iter().map(|thread| join(thread.join())).collect());
        self.resting = cores;
        umem.inspect(|umem| umem.retire(frames));
    }

    pub fn ports(&self) -> &[Port] {
        self.shift.as_ref().map_or(&[], |shift| &shift.ports)
    }

    pub fn ledger(&self) -> Option<Ledger> {
        self.shift.as_ref().map(|shift| shift.hub.ledger())
    }

    pub fn umem_is_hugetlb(&self) -> bool {
        self.shift.as_ref().and_then(|shift| shift.umem.as_ref()).is_some_and(|umem| umem.hugetlb)
    }
}

impl Drop for DataPlane {
    fn drop(&mut self) {
        self.end_shift();
    }
}

fn join<T>(outcome: std::thread::Result<T>) -> T {
    outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

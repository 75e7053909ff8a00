//! The kernel's side of the data plane: the XDP program, the UMEM and the AF_XDP sockets.

mod interface;
mod steering;
mod sys;
mod xsk;

use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use serde::Serialize;

pub use self::interface::Interface;
pub use self::steering::{Mode, Steering, attached_program, driver_features, wait_until_free};
pub use self::sys::{RingDrops, link_events};
pub use self::xsk::{Umem, XskQueue};
use crate::dataplane::Frame;

/// Ports are numbered in a byte, and the last numbers stand for interfaces that are absent.
pub const MAX_PORTS: usize = 128;

pub fn kernel_release() -> String {
    rustix::system::uname().release().to_string_lossy().into_owned()
}

pub fn kernel_is_at_least(version: [u32; 2]) -> bool {
    kernel_release().split(['.', '-']).map_while(|part| part.parse::<u32>().ok()).ge(version)
}

/// An interface with the program attached and a socket on each RX queue. Dropping it detaches.
pub struct Port {
    pub interface: Interface,
    pub zero_copy: bool,
    steering: Steering,
    /// Copies of the sockets' descriptors, for their statistics.
    sockets: Vec<std::os::fd::OwnedFd>,
    _membership: std::os::fd::OwnedFd,
}

#[derive(Serialize)]
pub struct PortStatus {
    name: String,
    address: String,
    mtu: usize,
    queues: u32,
    xdp_mode: Mode,
    zero_copy: bool,
    xdp: steering::Verdicts,
    ring_drops: RingDrops,
}

impl Port {
    pub fn status(&self) -> PortStatus {
        let Interface { name, address, mtu, queues, .. } = self.interface.clone();
        PortStatus {
            name,
            address: address.to_string(),
            mtu,
            queues,
            xdp_mode: self.steering.mode(),
            zero_copy: self.zero_copy,
            xdp: self.steering.verdicts(),
            ring_drops: self.sockets.iter().filter_map(|socket| sys::ring_drops(socket).ok()).sum(),
        }
    }
}

/// Interfaces that share one UMEM, so that a frame received on one can be sent on any other.
pub struct Devices {
    pub ports: Vec<Port>,
    /// For each port, its queues in order.
    pub queues: Vec<Vec<XskQueue>>,
    /// All frames, none of them in a ring yet.
    pub frames: Vec<Frame>,
    pub umem: Arc<Umem>,
}

impl Devices {
    /// Opens the interfaces, with `spare` frames beyond what the rings can hold.
    pub fn open(names: &[String], spare: usize, busy_poll: bool) -> Result<Self> {
        ensure!(names.len() <= MAX_PORTS, "nfx takes at most {MAX_PORTS} interfaces");
        let mut attached: Vec<(Interface, Steering)> = Vec::new();
        for name in names {
            let interface = Interface::find(name)?;
            if attached.iter().any(|(other, _)| other.index == interface.index) {
                bail!("{name} is given twice");
            }
            interface.check()?;
            let steering = Steering::attach(&interface)?;
            attached.push((interface, steering));
        }
        let interfaces: Vec<_> = attached.iter().map(|(interface, _)| interface).collect();
        // Sockets that share a UMEM share its mode: one interface without zero-copy decides for all.
        let generic = attached.iter().any(|(_, steering)| steering.mode() == Mode::Generic);
        let (umem, queues, frames) = match xsk::bind_all(&interfaces, spare, generic) {
            Err(error) if !generic && xsk::os_error(&error) == Some(libc::EOPNOTSUPP) => {
                xsk::bind_all(&interfaces, spare, true)
            }
            bound => bound,
        }?;
        let ports = attached.into_iter().zip(&queues).map(|((interface, steering), queues)| {
            let name = interface.name.clone();
            Port::new(interface, steering, queues, busy_poll).with_context(|| format!("cannot set up {name}"))
        });
        let ports = ports.collect::<Result<_>>()?;
        Ok(Self { ports, queues, frames, umem })
    }
}

impl Port {
    fn new(
        interface: Interface,
        mut steering: Steering,
        queues: &[XskQueue],
        busy_poll: bool,
    ) -> Result<Self> {
        let sockets =
            queues.iter().map(|queue| queue.socket().try_clone_to_owned()).collect::<Result<Vec<_>, _>>()?;
        for (socket, number) in sockets.iter().zip(0..) {
            if busy_poll {
                sys::prefer_busy_poll(socket).context("setsockopt(SO_PREFER_BUSY_POLL)")?;
            }
            steering.register(number, socket)?;
        }
        let zero_copy = queues.iter().all(XskQueue::is_zero_copy);
        let membership =
            sys::join(interface.index, nfx_forward::Mac::GROUP).context("joining the NDN multicast group")?;
        tracing::info!(
            "{}: {} XDP, {} mode, {} queue(s), MTU {}",
            interface.name,
            steering.mode(),
            if zero_copy { "zero-copy" } else { "copy" },
            interface.queues,
            interface.mtu,
        );
        Ok(Self { interface, zero_copy, steering, sockets, _membership: membership })
    }
}

//! What the XDP program and user space must agree on.
#![no_std]

/// The ethertype of NDN.
pub const ETHERTYPE: u16 = 0x8624;

/// Where the ethertype lies in an untagged Ethernet frame.
pub const ETHERTYPE_OFFSET: usize = 12;

/// The name of the XDP program, as `ip link` shows it.
pub const PROGRAM: &str = "nfx_steer";

/// The map from an RX queue's number to its AF_XDP socket.
pub const SOCKETS_MAP: &str = "SOCKETS";

/// The per-CPU array that counts each [`Verdict`].
pub const VERDICTS_MAP: &str = "VERDICTS";

/// What the XDP program did with a frame; also the index of its counter.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u32)]
pub enum Verdict {
    /// Not NDN: left to the kernel.
    Passed,
    /// Sent to an AF_XDP socket.
    Redirected,
    /// NDN, on a queue that has no socket: dropped.
    NoSocket,
}

impl Verdict {
    /// The number of verdicts.
    pub const COUNT: u32 = 3;
}

//! The ioctls and socket options that no safe crate offers.
#![allow(unsafe_code)]

use std::io;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};

use nfx_forward::Mac;
use rustix::net::{AddressFamily, SocketFlags, SocketType, socket_with};
use serde::Serialize;

fn check(result: libc::c_int) -> io::Result<()> {
    if result < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}

/// `struct ifreq`, with its union as plain words.
#[repr(C)]
struct Request {
    name: [u8; libc::IFNAMSIZ],
    value: [u64; 3],
}

/// Asks about the interface `name`, in the caller's network namespace.
///
/// # Safety
/// If `command` follows a pointer, `argument` must be the address of what it expects.
unsafe fn ask(name: &str, command: libc::c_ulong, argument: u64) -> io::Result<[u8; 8]> {
    let mut request = Request { name: [0; _], value: [argument, 0, 0] };
    let room = request.name[..libc::IFNAMSIZ - 1].get_mut(..name.len());
    room.ok_or(io::Error::from_raw_os_error(libc::ENODEV))?.copy_from_slice(name.as_bytes());
    let socket = socket_with(AddressFamily::UNIX, SocketType::DGRAM, SocketFlags::CLOEXEC, None)?;
    // SAFETY: `request` is as large as an `ifreq`, and the caller vouches for any pointer in it.
    check(unsafe { libc::ioctl(socket.as_raw_fd(), command as _, &raw mut request) })?;
    Ok(request.value[0].to_ne_bytes())
}

pub(super) struct Link {
    pub(super) index: u32,
    pub(super) mtu: u32,
    pub(super) is_up: bool,
    /// `None` unless the link is Ethernet.
    pub(super) address: Option<Mac>,
}

pub(super) fn link(name: &str) -> io::Result<Link> {
    let commands = [libc::SIOCGIFINDEX, libc::SIOCGIFMTU, libc::SIOCGIFFLAGS, libc::SIOCGIFHWADDR];
    // SAFETY: these commands answer inside the request and follow no pointer.
    let [index, mtu, flags, address] = commands.map(|command| unsafe { ask(name, command, 0) });
    let int = |[a, b, c, d, ..]: [u8; 8]| u32::from_ne_bytes([a, b, c, d]);
    let short = |[a, b, ..]: [u8; 8]| u16::from_ne_bytes([a, b]);
    let address @ [_, _, mac @ ..] = address?;
    Ok(Link {
        index: int(index?),
        mtu: int(mtu?),
        is_up: short(flags?) & libc::IFF_UP as u16 != 0 && has_carrier(name).unwrap_or(true),
        address: (short(address) == libc::ARPHRD_ETHER).then_some(Mac(mac)),
    })
}

/// The interface's flags can say so up to a second late.
fn has_carrier(name: &str) -> io::Result<bool> {
    const ETHTOOL_GLINK: u32 = 0xa;
    let mut value = [ETHTOOL_GLINK, 0];
    // SAFETY: `value` has the layout of `struct ethtool_value` and outlives the call.
    unsafe { ask(name, libc::SIOCETHTOOL, value.as_mut_ptr().expose_provenance() as u64) }?;
    Ok(value[1] != 0)
}

/// A socket that becomes readable when any interface changes.
pub fn link_events() -> io::Result<OwnedFd> {
    let socket = socket_with(
        AddressFamily::NETLINK,
        SocketType::RAW,
        SocketFlags::CLOEXEC | SocketFlags::NONBLOCK,
        None,
    )?;
    rustix::net::bind(&socket, &rustix::net::netlink::SocketAddrNetlink::new(0, libc::RTMGRP_LINK as u32))?;
    Ok(socket)
}

/// The number of RX queues, as `ethtool -l` shows it.
pub(super) fn rx_queues(name: &str) -> io::Result<u32> {
    const ETHTOOL_GCHANNELS: u32 = 0x3c;
    // The command, four maxima, then the RX, TX, other and combined counts.
    let mut channels = [ETHTOOL_GCHANNELS, 0, 0, 0, 0, 0, 0, 0, 0];
    // SAFETY: `channels` has the layout of `struct ethtool_channels` and outlives the call.
    unsafe { ask(name, libc::SIOCETHTOOL, channels.as_mut_ptr().expose_provenance() as u64) }?;
    Ok(channels[5] + channels[8])
}

fn set_option<T>(socket: impl AsFd, level: libc::c_int, name: libc::c_int, value: T) -> io::Result<()> {
    let size = size_of::<T>() as libc::socklen_t;
    // SAFETY: the kernel reads at most `size` bytes of `value`.
    check(unsafe {
        libc::setsockopt(socket.as_fd().as_raw_fd(), level, name, (&raw const value).cast(), size)
    })
}

fn xdp_option<const WORDS: usize>(socket: impl AsFd, name: libc::c_int) -> io::Result<[u64; WORDS]> {
    let (mut value, mut size) = ([0; WORDS], (8 * WORDS) as libc::socklen_t);
    let socket = socket.as_fd().as_raw_fd();
    // SAFETY: the kernel writes at most `size` bytes, and any bytes are valid words.
    check(unsafe {
        libc::getsockopt(socket, libc::SOL_XDP, name, value.as_mut_ptr().cast(), &raw mut size)
    })?;
    Ok(value)
}

/// Makes the NIC accept frames for `group` for as long as the returned socket is open.
pub(super) fn join(index: u32, group: Mac) -> io::Result<OwnedFd> {
    // With no protocol, the socket itself receives nothing.
    let socket = socket_with(AddressFamily::PACKET, SocketType::RAW, SocketFlags::CLOEXEC, None)?;
    let [a, b, c, d, e, f] = group.0;
    let request = libc::packet_mreq {
        mr_ifindex: index as _,
        mr_type: libc::PACKET_MR_MULTICAST as _,
        mr_alen: 6,
        mr_address: [a, b, c, d, e, f, 0, 0],
    };
    set_option(&socket, libc::SOL_PACKET, libc::PACKET_ADD_MEMBERSHIP, request)?;
    Ok(socket)
}

pub(super) fn is_zero_copy(socket: impl AsFd) -> bool {
    xdp_option(socket, libc::XDP_OPTIONS).is_ok_and(|[flags]| flags != 0)
}

/// Lets the socket's system calls run the driver, in the place of its interrupts.
pub(super) fn prefer_busy_poll(socket: impl AsFd) -> io::Result<()> {
    const SO_PREFER_BUSY_POLL: libc::c_int = 69;
    const SO_BUSY_POLL_BUDGET: libc::c_int = 70;
    let options = [
        (SO_PREFER_BUSY_POLL, 1),
        (libc::SO_BUSY_POLL, 20),
        (SO_BUSY_POLL_BUDGET, nfx_forward::BATCH as i32),
    ];
    options.into_iter().try_for_each(|(name, value)| set_option(&socket, libc::SOL_SOCKET, name, value))
}

/// Frames that the kernel dropped at AF_XDP rings.
#[derive(Default, Serialize)]
pub struct RingDrops {
    /// No frame was waiting in the fill ring, or the packet was too long for one.
    no_frame: u64,
    rx_ring_full: u64,
    invalid_descriptor: u64,
}

pub(super) fn ring_drops(socket: impl AsFd) -> io::Result<RingDrops> {
    let [no_frame, bad_rx, bad_tx, rx_ring_full, _, _] = xdp_option(socket, libc::XDP_STATISTICS)?;
    Ok(RingDrops { no_frame, rx_ring_full, invalid_descriptor: bad_rx + bad_tx })
}

impl std::iter::Sum for RingDrops {
    fn sum<I: Iterator<Item = Self>>(sockets: I) -> Self {
        sockets.fold(Self::default(), |sum, socket| Self {
            no_frame: sum.no_frame + socket.no_frame,
            rx_ring_full: sum.rx_ring_full + socket.rx_ring_full,
            invalid_descriptor: sum.invalid_descriptor + socket.invalid_descriptor,
        })
    }
}

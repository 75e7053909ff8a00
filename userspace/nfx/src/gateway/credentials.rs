//! Who is at the other end of a unix socket.
#![allow(unsafe_code)]

use std::io;
use std::os::fd::{AsFd, AsRawFd};

use super::Credentials;

/// The user and all groups that the peer had when it connected.
pub(super) fn of(socket: impl AsFd) -> io::Result<Credentials> {
    let peer = nix::sys::socket::getsockopt(&socket, nix::sys::socket::sockopt::PeerCredentials)?;
    let mut groups = vec![0u32; 1024];
    let (socket, mut size) = (socket.as_fd().as_raw_fd(), size_of_val(&groups[..]) as libc::socklen_t);
    // SAFETY: the kernel writes at most `size` bytes, and any bytes are valid group ids.
    let result = unsafe {
        libc::getsockopt(
            socket,
            libc::SOL_SOCKET,
            libc::SO_PEERGROUPS,
            groups.as_mut_ptr().cast(),
            &raw mut size,
        )
    };
    groups.truncate(if result == 0 { size as usize / 4 } else { 0 });
    groups.push(peer.gid());
    groups.shrink_to_fit();
    Ok(Credentials { user: peer.uid(), groups })
}

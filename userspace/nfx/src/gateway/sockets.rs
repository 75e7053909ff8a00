//! Making kernel sockets.

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};

use mio::net::{TcpListener, TcpStream, UdpSocket};
use socket2::{Domain, SockRef, Socket, TcpKeepalive, Type};

/// Room for a burst of large segments, as far as `net.core.rmem_max` allows.
const UDP_BUFFER: usize = 4 << 20;
/// More than this stays in our own queue, where congestion marking can see it.
const TCP_UNSENT: u32 = 128 << 10;

fn bound(address: SocketAddr, kind: Type) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), kind, None)?;
    socket.set_nonblocking(true)?;
    socket.set_reuse_address(kind == Type::STREAM)?;
    if address.is_ipv6() {
        socket.set_only_v6(true)?;
    }
    socket.bind(&address.into())?;
    Ok(socket)
}

pub(super) fn tcp_listener(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = bound(address, Type::STREAM)?;
    socket.listen(1024)?;
    Ok(TcpListener::from_std(socket.into()))
}

pub(super) fn tune(stream: TcpStream) -> io::Result<TcpStream> {
    stream.set_nodelay(true)?;
    SockRef::from(&stream).set_tcp_notsent_lowat(TCP_UNSENT)?;
    SockRef::from(&stream)
        .set_tcp_keepalive(&TcpKeepalive::new().with_time(std::time::Duration::from_secs(30)))?;
    Ok(stream)
}

pub(super) fn udp(address: SocketAddr) -> io::Result<UdpSocket> {
    let socket = bound(address, Type::DGRAM)?;
    socket.set_send_buffer_size(UDP_BUFFER)?;
    socket.set_recv_buffer_size(UDP_BUFFER)?;
    // With CAP_NET_ADMIN the limit does not apply.
    _ = nix::sys::socket::setsockopt(&socket, nix::sys::socket::sockopt::RcvBufForce, &UDP_BUFFER);
    Ok(UdpSocket::from_std(socket.into()))
}

/// Any address and port of the family of `peer`.
pub(super) fn wildcard(peer: SocketAddr) -> SocketAddr {
    SocketAddr::new(
        if peer.is_ipv6() { Ipv6Addr::UNSPECIFIED.into() } else { Ipv4Addr::UNSPECIFIED.into() },
        0,
    )
}

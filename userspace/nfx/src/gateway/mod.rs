//! The gateway: one thread, off the workers' cores, that serves applications and UDP and TCP faces.
//!
//! It swaps packets with the workers through bounded queues and never makes one wait. Management
//! Interests from applications go from here straight to the update thread, so no packet that has
//! been through a worker, or come from the network, can be a command.

mod credentials;
mod endpoint;
mod inbound;
mod outbound;
mod pacer;
mod registry;
mod repeats;
mod sockets;
mod stream;
mod thread;

use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::JoinHandle;

use anyhow::{Context, Result, ensure};
use crossbeam_queue::SegQueue;
use mio::Waker;
use mio::net::{TcpListener, UdpSocket};
use nfx_forward::{Face, Shared};
use nfx_wire::lp::Token;

pub use self::endpoint::{Endpoint, Protocol};
pub use self::inbound::MANAGEMENT;
pub use self::registry::{Credentials, FaceInfo, Peer, Persistency, Registry, Settings};
use crate::control::SocketFile;
use crate::dataplane::Lobby;

/// What the update thread wants of the gateway.
enum Order {
    Open(Face, Carrier),
    /// Read the face's settings again.
    Refresh(Face),
    Close(Face),
    Send(Face, Token, Vec<u8>),
    /// One request of the face has been dealt with.
    Taken(Face),
    Stop,
}

/// How to reach a neighbour.
enum Carrier {
    Tcp,
    /// The listening UDP socket with this index.
    Listening(usize),
    Own(UdpSocket),
}

/// What the gateway tells the update thread.
pub enum Notice {
    Opened(Face, FaceInfo),
    /// A TCP face has connected, or has lost its connection and will try again.
    State(Face, bool),
    /// With the cause.
    Closed(Face, FaceInfo, String),
    /// A management Interest from an application.
    Request(Face, Token, Vec<u8>),
}

struct Desk {
    registry: Mutex<Registry>,
    orders: SegQueue<Order>,
    notices: SegQueue<Notice>,
    waker: Waker,
    lobby: Arc<Lobby>,
}

impl Desk {
    fn registry(&self) -> MutexGuard<'_, Registry> {
        self.registry.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn notify(&self, notice: Notice) {
        self.notices.push(notice);
        _ = self.waker.wake();
    }
}

/// The sockets on which others can call.
pub struct Listeners {
    applications: SocketFile,
    udp: Vec<UdpSocket>,
    tcp: Vec<TcpListener>,
    /// The UDP ones in their order, among the others.
    endpoints: Vec<Endpoint>,
}

impl Listeners {
    pub fn bind(applications: SocketFile, endpoints: &[Endpoint]) -> Result<Self> {
        let mut listeners = Self { applications, udp: Vec::new(), tcp: Vec::new(), endpoints: Vec::new() };
        for &endpoint in endpoints {
            let address = listeners.add(endpoint).with_context(|| format!("cannot listen on {endpoint}"))?;
            listeners.endpoints.push(Endpoint { address, ..endpoint });
        }
        Ok(listeners)
    }

    fn add(&mut self, endpoint: Endpoint) -> std::io::Result<SocketAddr> {
        match endpoint.protocol {
            Protocol::Udp => self.udp.push_mut(sockets::udp(endpoint.address)?).local_addr(),
            Protocol::Tcp => self.tcp.push_mut(sockets::tcp_listener(endpoint.address)?).local_addr(),
        }
    }
}

/// The update thread's handle. Dropping it closes all faces.
pub struct Gateway {
    desk: Arc<Desk>,
    thread: Option<JoinHandle<()>>,
    endpoints: Vec<Endpoint>,
    /// The URIs on which nfx listens.
    pub channels: Vec<String>,
}

impl Gateway {
    /// `waker` is woken when there are notices.
    pub fn start(listeners: Listeners, lobby: Arc<Lobby>, shared: Arc<Shared>, waker: Waker) -> Result<Self> {
        let (registry, orders, notices) = Default::default();
        let (desk, endpoints) =
            (Arc::new(Desk { registry, orders, notices, waker, lobby }), listeners.endpoints.clone());
        let channels =
            endpoints.iter().map(Endpoint::to_string).chain([listeners.applications.uri()]).collect();
        let mut server = thread::Server::new(listeners, desk.clone(), shared)?;
        let serve = move || {
            crate::privileges::drop_all();
            server.run().expect("the gateway cannot wait for its sockets");
        };
        let thread = Some(std::thread::Builder::new().name("nfx-gateway".into()).spawn(serve)?);
        Ok(Self { desk, thread, endpoints, channels })
    }

    pub fn registry(&self) -> MutexGuard<'_, Registry> {
        self.desk.registry()
    }

    pub fn next_notice(&self) -> Option<Notice> {
        self.desk.notices.pop()
    }

    pub fn has_notices(&self) -> bool {
        !self.desk.notices.is_empty()
    }

    fn order(&self, order: Order) {
        self.desk.orders.push(order);
        self.desk.lobby.gateway_bell.ring();
    }

    /// The face to `to`, and whether it is new and so has `settings`.
    pub fn open(&self, to: Endpoint, settings: Settings) -> Result<(Face, bool)> {
        let ip = to.address.ip();
        ensure!(
            !ip.is_unspecified() && !ip.is_multicast() && to.address.port() != 0,
            "{to} is not one neighbour's address"
        );
        let mut registry = self.registry();
        if let Some(face) = registry.find(to) {
            return Ok((face, false));
        }
        let mut local = Endpoint { address: sockets::wildcard(to.address), ..to };
        let socket =
            if to.protocol == Protocol::Udp { self.udp_socket(ip, &mut local) } else { Ok(Carrier::Tcp) };
        let socket = socket.with_context(|| format!("cannot make a socket for {to}"))?;
        let info =
            FaceInfo { peer: Peer::Callee(to), remote: to.to_string(), local: local.to_string(), settings };
        let face = registry.add(info.clone())?;
        self.desk.notify(Notice::Opened(face, info));
        self.order(Order::Open(face, socket));
        Ok((face, true))
    }

    /// Neighbours know us by our listening port, so a listening socket that can reach `peer` is used.
    fn udp_socket(&self, peer: std::net::IpAddr, local: &mut Endpoint) -> std::io::Result<Carrier> {
        let reaches = |own: std::net::IpAddr| {
            own.is_ipv6() == peer.is_ipv6()
                && (own.is_unspecified() || own.is_loopback() == peer.is_loopback())
        };
        let mut listening =
            self.endpoints.iter().filter(|endpoint| endpoint.protocol == Protocol::Udp).enumerate();
        if let Some((index, endpoint)) = listening.find(|(_, endpoint)| reaches(endpoint.address.ip())) {
            *local = *endpoint;
            return Ok(Carrier::Listening(index));
        }
        let socket = sockets::udp(local.address)?;
        local.address = socket.local_addr()?;
        Ok(Carrier::Own(socket))
    }

    pub fn configure(&self, face: Face, settings: Settings) {
        self.registry().faces.entry(face).and_modify(|info| info.settings = settings);
        self.order(Order::Refresh(face));
    }

    /// The face is gone when this returns, and its notice is waiting.
    pub fn close(&self, face: Face) {
        if let Some(info) = self.registry().remove(face) {
            self.desk.notify(Notice::Closed(face, info, "it was destroyed".into()));
            self.order(Order::Close(face));
        }
    }

    pub fn send(&self, face: Face, token: Token, data: Vec<u8>) {
        self.order(Order::Send(face, token, data));
    }

    /// Call this once for each [`Notice::Request`]. An application with many waiting is not read.
    pub fn taken(&self, face: Face) {
        self.order(Order::Taken(face));
    }
}

impl Drop for Gateway {
    fn drop(&mut self) {
        self.order(Order::Stop);
        self.thread.take().map(JoinHandle::join);
    }
}

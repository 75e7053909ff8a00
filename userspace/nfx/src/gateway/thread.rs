//! The gateway's event loop, and the life of its faces.

use std::collections::{BTreeSet, HashMap};
use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::os::fd::{AsFd, AsRawFd};
use std::sync::Arc;
use std::time::Duration;

use mio::net::{TcpStream, UdpSocket};
use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token};
use nfx_forward::link::{Fragmenter, Marker};
use nfx_forward::{Dropped, Face, MILLI, Nanos, Shared};

use super::pacer::{Pacer, TICK};
use super::repeats::Repeats;
use super::stream::{Socket, Stream};
use super::{
    Carrier, Desk, Endpoint, FaceInfo, Listeners, Notice, Order, Peer, Persistency, Protocol, Settings,
    credentials, sockets,
};
use crate::dataplane::now;

/// A neighbour that called by UDP loses its face after this long a silence, as in NFD.
const IDLE_TIMEOUT: Nanos = 600_000 * MILLI;
const FIRST_RETRY: Nanos = 100 * MILLI;
const LAST_RETRY: Nanos = 10_000 * MILLI;

/// Other tokens are face ids, which are smaller.
const BELL: usize = usize::MAX;
const CALLERS: usize = usize::MAX - 1;
pub(super) const UDP_LISTENER: usize = 1 << 60;

pub(super) enum Transport {
    Stream(Stream),
    /// TCP that is not up: the attempt under way, or else waiting for the face's timer.
    Connecting(Option<TcpStream>),
    /// With the index of the listening socket that it uses.
    SharedUdp(usize, SocketAddr),
    OwnUdp(UdpSocket, SocketAddr),
}

pub(super) struct Link {
    pub(super) transport: Transport,
    pub(super) settings: Settings,
    /// Where to connect again.
    callee: Option<SocketAddr>,
    /// The wait before the next attempt; 0 until the face has first been up.
    retry: Nanos,
    pub(super) last_heard: Nanos,
    pub(super) marker: Marker,
    /// Counts for UDP only.
    pub(super) pacer: Pacer,
    /// Management requests that the update thread has not taken yet.
    pub(super) requests: usize,
}

pub(super) struct Server {
    poll: Poll,
    pub(super) listeners: Listeners,
    pub(super) desk: Arc<Desk>,
    pub(super) shared: Arc<Shared>,
    pub(super) links: HashMap<Face, Link>,
    /// The faces on the listening UDP sockets.
    pub(super) udp_faces: HashMap<SocketAddr, Face>,
    /// The tokens that may have something to read.
    pub(super) readable: BTreeSet<usize>,
    /// The streams that have something to write.
    pub(super) unflushed: BTreeSet<Face>,
    /// The UDP faces whose pacers hold datagrams.
    pub(super) paced: BTreeSet<Face>,
    pub(super) repeats: Repeats,
    timers: BTreeSet<(Nanos, Face)>,
    pub(super) fragmenter: Fragmenter,
    /// The bytes in all faces' queues.
    pub(super) queued: usize,
    pub(super) datagram: Vec<u8>,
    pub(super) now: Nanos,
}

impl Server {
    pub(super) fn new(mut listeners: Listeners, desk: Arc<Desk>, shared: Arc<Shared>) -> io::Result<Self> {
        let poll = Poll::new()?;
        let bell = desk.lobby.gateway_bell.event.as_fd().as_raw_fd();
        poll.registry().register(&mut SourceFd(&bell), Token(BELL), Interest::READABLE)?;
        poll.registry().register(&mut listeners.applications.listener, Token(CALLERS), Interest::READABLE)?;
        for listener in &mut listeners.tcp {
            poll.registry().register(listener, Token(CALLERS), Interest::READABLE)?;
        }
        for (index, socket) in listeners.udp.iter_mut().enumerate() {
            poll.registry().register(socket, Token(UDP_LISTENER + index), Interest::READABLE)?;
        }
        let (links, udp_faces, readable, unflushed, timers, datagram) = Default::default();
        let fragmenter = Fragmenter::new(fastrand::u8(..));
        Ok(Self {
            poll,
            listeners,
            desk,
            shared,
            links,
            udp_faces,
            readable,
            unflushed,
            paced: BTreeSet::new(),
            repeats: Repeats::default(),
            timers,
            fragmenter,
            queued: 0,
            datagram,
            now: 0,
        })
    }

    pub(super) fn count(&self, reason: Dropped) {
        self.shared.counters(self.shared.config().workers)[reason].add(1);
    }

    pub(super) fn run(&mut self) -> io::Result<()> {
        let (mut events, desk) = (Events::with_capacity(256), self.desk.clone());
        loop {
            self.now = now();
            events.iter().for_each(|event| self.on_event(event.token().0, event.is_writable()));
            while let Some(order) = desk.orders.pop() {
                if !self.obey(order) {
                    return Ok(());
                }
            }
            while let Some(&(_, face)) = self.timers.first().filter(|(due, _)| *due <= self.now) {
                self.timers.pop_first();
                self.on_timer(face);
            }
            self.send_letters();
            let has_read = self.read_all();
            let timeout = if self.readable.is_empty() {
                let timer = self.timers.first().map(|(due, _)| due.saturating_sub(self.now));
                if self.paced.is_empty() { timer } else { Some(TICK) }
            } else {
                // Unless something was read, the workers or the update thread must make room first.
                Some(if has_read { 0 } else { MILLI })
            };
            let has_work = || timeout == Some(0) || !desk.orders.is_empty() || desk.lobby.has_letters();
            let mut poll =
                |timeout: Option<Nanos>| self.poll.poll(&mut events, timeout.map(Duration::from_nanos));
            match desk.lobby.gateway_bell.sleep(has_work, || poll(timeout)).unwrap_or_else(|| poll(Some(0))) {
                Err(error) if error.kind() != ErrorKind::Interrupted => return Err(error),
                _ => {}
            }
        }
    }

    fn on_event(&mut self, token: usize, writable: bool) {
        let face = Face(token as u64);
        match (token, self.links.get_mut(&face).map(|link| &mut link.transport)) {
            (BELL, _) => return,
            (CALLERS, _) => return self.accept(),
            (_, Some(Transport::Connecting(_))) => return self.on_connecting(face),
            (_, Some(Transport::Stream(stream))) => {
                stream.readable = true;
                self.unflushed.extend(Some(face).filter(|_| writable && stream.queued() > 0));
            }
            _ => {}
        }
        self.readable.insert(token);
    }

    /// Returns whether to go on.
    fn obey(&mut self, order: Order) -> bool {
        match order {
            Order::Open(face, carrier) => self.open(face, carrier),
            Order::Refresh(face) => {
                if let Some((link, info)) =
                    self.links.get_mut(&face).zip(self.desk.registry().faces.get(&face))
                {
                    link.settings = info.settings;
                }
            }
            Order::Close(face) => self.close(face, "it was destroyed"),
            Order::Send(face, token, data) => {
                let mut header = nfx_wire::lp::Header::default();
                header.token = token;
                self.send(face, header, &data);
            }
            Order::Taken(face) => _ = self.links.entry(face).and_modify(|link| link.requests -= 1),
            Order::Stop => return false,
        }
        true
    }

    fn open(&mut self, face: Face, carrier: Carrier) {
        let info = self.desk.registry().faces.get(&face).cloned();
        let Some(FaceInfo { peer: Peer::Callee(Endpoint { address, .. }), settings, .. }) = info else {
            return;
        };
        let callee = matches!(carrier, Carrier::Tcp).then_some(address);
        let transport = match carrier {
            Carrier::Tcp => Transport::Connecting(None),
            Carrier::Listening(index) => Transport::SharedUdp(index, address),
            Carrier::Own(socket) => Transport::OwnUdp(socket, address),
        };
        self.serve(face, transport, settings, callee);
        self.timers.extend(callee.map(|_| (self.now, face)));
    }

    fn serve(
        &mut self,
        face: Face,
        mut transport: Transport,
        settings: Settings,
        callee: Option<SocketAddr>,
    ) {
        let (registry, token) = (self.poll.registry(), Token(face.0 as usize));
        let registered = match &mut transport {
            Transport::Stream(stream) => {
                registry.register(stream.source(), token, Interest::READABLE | Interest::WRITABLE)
            }
            Transport::OwnUdp(socket, _) => registry.register(socket, token, Interest::READABLE),
            Transport::SharedUdp(_, address) => Ok(_ = self.udp_faces.insert(*address, face)),
            Transport::Connecting(_) => Ok(()),
        };
        let link = Link {
            transport,
            settings,
            callee,
            retry: 0,
            last_heard: self.now,
            marker: Marker::default(),
            pacer: Pacer::default(),
            requests: 0,
        };
        self.links.insert(face, link);
        if let Err(error) = registered {
            self.close(face, &error.to_string());
        }
    }

    /// Makes a face for someone who called, unless there are too many.
    pub(super) fn admit(
        &mut self,
        peer: Peer,
        remote: String,
        local: String,
        transport: Transport,
    ) -> Option<Face> {
        let info = FaceInfo { peer, remote, local, settings: Settings::new(Persistency::OnDemand) };
        let mut registry = self.desk.registry();
        // The update thread has just made a face to the same place, and its order is on the way.
        if info
            .peer
            .endpoint()
            .is_some_and(|from| from.protocol == Protocol::Udp && registry.find(from).is_some())
        {
            return None;
        }
        let face = registry
            .add(info.clone())
            .inspect_err(|error| tracing::warn!("refusing {}: {error}", info.remote))
            .ok()?;
        self.desk.notify(Notice::Opened(face, info.clone()));
        drop(registry);
        self.timers
            .extend(matches!(transport, Transport::SharedUdp(..)).then_some((self.now + IDLE_TIMEOUT, face)));
        self.serve(face, transport, info.settings, None);
        Some(face)
    }

    fn accept(&mut self) {
        while let Ok((socket, _)) = self.listeners.applications.listener.accept() {
            if let Ok(credentials) = credentials::of(&socket) {
                let (remote, local) =
                    (format!("fd://{}", socket.as_raw_fd()), self.listeners.applications.uri());
                self.admit(
                    Peer::Application(credentials),
                    remote,
                    local,
                    Transport::Stream(Stream::new(Socket::Unix(socket))),
                );
            }
        }
        while let Some((socket, address)) =
            self.listeners.tcp.iter().find_map(|listener| listener.accept().ok())
        {
            if let (Ok(own), Ok(socket)) = (socket.local_addr(), sockets::tune(socket)) {
                let [from, own] = [address, own].map(|address| Endpoint { protocol: Protocol::Tcp, address });
                self.admit(
                    Peer::Caller(from),
                    from.to_string(),
                    own.to_string(),
                    Transport::Stream(Stream::new(Socket::Tcp(socket))),
                );
            }
        }
    }

    fn on_timer(&mut self, face: Face) {
        let Some(link) = self.links.get_mut(&face) else { return };
        let Some(callee) = link.callee else {
            let is_idle = link.settings.persistency == Persistency::OnDemand
                && self.now >= link.last_heard + IDLE_TIMEOUT;
            if is_idle {
                return self.close(face, "it was idle");
            }
            self.timers.insert(((link.last_heard + IDLE_TIMEOUT).max(self.now + LAST_RETRY), face));
            return;
        };
        let attempt = TcpStream::connect(callee).and_then(sockets::tune).and_then(|mut socket| {
            self.poll.registry().register(
                &mut socket,
                Token(face.0 as usize),
                Interest::READABLE | Interest::WRITABLE,
            )?;
            Ok(socket)
        });
        match attempt {
            Ok(socket) => link.transport = Transport::Connecting(Some(socket)),
            Err(error) => self.fail(face, &error),
        }
    }

    fn on_connecting(&mut self, face: Face) {
        let Some(link) = self.links.get_mut(&face) else { return };
        let Transport::Connecting(attempt) = &mut link.transport else { return };
        if let Some(error) = attempt.as_ref().and_then(|socket| socket.take_error().unwrap_or_else(Some)) {
            return self.fail(face, &error);
        }
        let Some(socket) = attempt.take_if(|socket| socket.peer_addr().is_ok()) else { return };
        if let (Some(info), Ok(address)) = (self.desk.registry().faces.get_mut(&face), socket.local_addr()) {
            info.local = Endpoint { protocol: Protocol::Tcp, address }.to_string();
        }
        (link.transport, link.retry) = (Transport::Stream(Stream::new(Socket::Tcp(socket))), FIRST_RETRY);
        self.desk.notify(Notice::State(face, true));
        self.on_event(face.0 as usize, true);
    }

    /// A face that we made tries again, unless it is not permanent and has never been up.
    pub(super) fn fail(&mut self, face: Face, error: &io::Error) {
        let retries = |link: &&mut Link| {
            link.callee.is_some() && (link.retry > 0 || link.settings.persistency == Persistency::Permanent)
        };
        let Some(link) = self.links.get_mut(&face).filter(retries) else {
            return self.close(face, &error.to_string());
        };
        if let Transport::Stream(stream) = std::mem::replace(&mut link.transport, Transport::Connecting(None))
        {
            tracing::warn!("face {} is down, and will reconnect: {error}", face.0);
            self.queued -= stream.queued();
            self.desk.notify(Notice::State(face, false));
        }
        self.timers.insert((self.now + link.retry.max(FIRST_RETRY), face));
        link.retry = (2 * link.retry).clamp(FIRST_RETRY, LAST_RETRY);
    }

    fn close(&mut self, face: Face, cause: &str) {
        let link = self.links.remove(&face);
        self.queued -= link.as_ref().map_or(0, |link| link.pacer.queued());
        match link.map(|link| link.transport) {
            Some(Transport::Stream(stream)) => self.queued -= stream.queued(),
            Some(Transport::SharedUdp(_, address)) => _ = self.udp_faces.remove(&address),
            _ => {}
        }
        if let Some(info) = self.desk.registry().remove(face) {
            self.desk.notify(Notice::Closed(face, info, cause.into()));
        }
    }
}

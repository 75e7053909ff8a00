//! The update thread's event loop.

use std::collections::BTreeMap;
use std::io::{ErrorKind, Write};
use std::os::fd::{AsRawFd, OwnedFd};
use std::time::Duration;

use anyhow::Result;
use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token, Waker};
use nfx_forward::{MILLI, Nanos};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGXFSZ};
use signal_hook_mio::v1_0::Signals;

use super::connection::Connection;
use super::{Router, SocketFile};
use crate::dataplane::now;
use crate::management::Management;

const MAX_CONNECTIONS: usize = 256;
/// How often the names that speculation forwarded in vain are checked.
const REVIEW_INTERVAL: Nanos = 20 * MILLI;
/// The kernel can be a second late to tell of a link that is up again, so one that is down is watched.
const LINK_INTERVAL: Nanos = 100 * MILLI;

const LISTENER: Token = Token(0);
const SIGNALS: Token = Token(1);
const GATEWAY: Token = Token(2);
const LINKS: Token = Token(3);

pub struct Server {
    poll: Poll,
    socket: SocketFile,
    signals: Signals,
    link_events: OwnedFd,
    next_link_check: Option<Nanos>,
    connections: BTreeMap<Token, Connection>,
    last_token: Token,
}

impl Server {
    /// Clients can connect from now on, and are answered once `run` is called.
    pub fn new(mut socket: SocketFile) -> Result<Self> {
        // A limit on the size of files must give an error, as a full disk does, and not end the process.
        let (poll, mut signals) = (Poll::new()?, Signals::new([SIGINT, SIGTERM, SIGHUP, SIGXFSZ])?);
        let link_events = crate::xdp::link_events()?;
        poll.registry().register(&mut socket.listener, LISTENER, Interest::READABLE)?;
        poll.registry().register(&mut signals, SIGNALS, Interest::READABLE)?;
        poll.registry().register(&mut SourceFd(&link_events.as_raw_fd()), LINKS, Interest::READABLE)?;
        Ok(Self {
            poll,
            socket,
            signals,
            link_events,
            next_link_check: Some(0),
            connections: BTreeMap::new(),
            last_token: LINKS,
        })
    }

    /// For the gateway.
    pub fn waker(&self) -> Result<Waker> {
        Ok(Waker::new(self.poll.registry(), GATEWAY)?)
    }

    /// Serves until a signal says stop.
    pub fn run(&mut self, router: &mut Router, management: &mut Management) -> Result<()> {
        let mut events = Events::with_capacity(64);
        loop {
            let timeout =
                self.next_due(router, management).map(|due| Duration::from_nanos(due.saturating_sub(now())));
            match self.poll.poll(&mut events, timeout) {
                Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                polled => polled?,
            }
            for event in &events {
                match event.token() {
                    LISTENER => self.accept(),
                    SIGNALS if self.must_stop(router) => return router.routes.store.sync(),
                    LINKS => self.next_link_check = Some(0),
                    token => {
                        _ = self.connections.entry(token).and_modify(|connection| connection.readable = true)
                    }
                }
            }
            if self.next_link_check.is_some_and(|due| due <= now()) {
                self.check_links(router);
            }
            self.connections.values_mut().for_each(|connection| connection.turn(router));
            self.connections.retain(|_, connection| !connection.is_finished());
            if router.routes.rib.table().has_background_work() {
                router.routes.rib.table_mut().work();
            }
            // This also publishes what the line above has changed.
            management.turn(router);
            router.plane.crew.shared.review_speculation(router.routes.rib.table().fib());
        }
    }

    fn next_due(&self, router: &Router, management: &Management) -> Option<Nanos> {
        let table = router.routes.rib.table();
        let at_once =
            (table.has_background_work() || self.connections.values().any(Connection::has_work)).then_some(0);
        let review = (!table.fib().engine().is_exact()).then(|| now() + REVIEW_INTERVAL);
        [at_once, review, self.next_link_check, management.next_due(router)].into_iter().flatten().min()
    }

    fn must_stop(&mut self, router: &mut Router) -> bool {
        let signals: Vec<_> = self.signals.pending().collect();
        if signals.contains(&SIGHUP) {
            match router.routes.reload() {
                Ok(changes) => tracing::info!("reloaded the route file: {changes} change(s)"),
                Err(error) => tracing::error!("the routes stay as they are: {error:#}"),
            }
            router.report_absent_ports();
        }
        signals.contains(&SIGINT) || signals.contains(&SIGTERM)
    }

    fn check_links(&mut self, router: &mut Router) {
        // The messages only say that it is time to look. Having lost some is as good a reason.
        while matches!(
            rustix::io::read(&self.link_events, &mut [0u8; 64]),
            Ok(_) | Err(rustix::io::Errno::NOBUFS)
        ) {}
        router.plane.follow_interfaces();
        self.next_link_check = router.plane.has_ports_down().then(|| now() + LINK_INTERVAL);
    }

    fn accept(&mut self) {
        while let Ok((mut stream, _)) = self.socket.listener.accept() {
            self.last_token.0 += 1;
            if self.connections.len() >= MAX_CONNECTIONS {
                _ = writeln!(stream, "error: there are already {MAX_CONNECTIONS} control connections");
            } else if self
                .poll
                .registry()
                .register(&mut stream, self.last_token, Interest::READABLE | Interest::WRITABLE)
                .is_ok()
            {
                self.connections.insert(self.last_token, Connection::new(stream));
            }
        }
    }
}

//! The update thread's event loop.

use std::collections::BTreeMap;
use std::io::{ErrorKind, Write};
use std::time::Duration;

use anyhow::Result;
use mio::{Events, Interest, Poll, Token};
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook_mio::v1_0::Signals;

use super::connection::Connection;
use super::{Router, SocketFile};

const MAX_CONNECTIONS: usize = 256;
/// How often the names that speculation forwarded in vain are checked.
const REVIEW_INTERVAL: Duration = Duration::from_millis(20);

const LISTENER: Token = Token(0);
const SIGNALS: Token = Token(1);

pub struct Server {
    poll: Poll,
    socket: SocketFile,
    signals: Signals,
    connections: BTreeMap<Token, Connection>,
    last_token: Token,
}

impl Server {
    /// Clients can connect from now on, and are answered once `run` is called.
    pub fn new(mut socket: SocketFile) -> Result<Self> {
        let (poll, mut signals) = (Poll::new()?, Signals::new([SIGINT, SIGTERM])?);
        poll.registry().register(&mut socket.listener, LISTENER, Interest::READABLE)?;
        poll.registry().register(&mut signals, SIGNALS, Interest::READABLE)?;
        Ok(Self { poll, socket, signals, connections: BTreeMap::new(), last_token: SIGNALS })
    }

    /// Serves until a signal says stop.
    pub fn run(&mut self, router: &mut Router) -> Result<()> {
        let mut events = Events::with_capacity(64);
        let review = (!router.rib.fib().engine().is_exact()).then_some(REVIEW_INTERVAL);
        loop {
            let timeout = if self.connections.values().any(Connection::has_work) {
                Some(Duration::ZERO)
            } else {
                review
            };
            match self.poll.poll(&mut events, timeout) {
                Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                polled => polled?,
            }
            for event in &events {
                match event.token() {
                    LISTENER => self.accept(),
                    SIGNALS if self.signals.pending().next().is_some() => return Ok(()),
                    token => {
                        _ = self.connections.entry(token).and_modify(|connection| connection.readable = true)
                    }
                }
            }
            self.connections.values_mut().for_each(|connection| connection.turn(router));
            self.connections.retain(|_, connection| !connection.is_finished());
            router.plane.crew.shared.review_speculation(router.rib.fib());
        }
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

//! Carrying out the commands of the control socket.

use std::io::Write;
use std::sync::{Arc, Weak};
use std::time::{Instant, SystemTime};

use anyhow::{Context, Result, ensure};
use nfx_fib::{Coverage, NextHop};
use nfx_forward::{Face, Mac};
use nfx_wire::{Name, NameBuf};
use serde_json::{Value, json};

use super::command::Command;
use super::{Registered, Routes};
use crate::dataplane::{DataPlane, Lobby, now};
use crate::routes::{RouteList, WARM};

/// The most routes that one connection can stage.
const MAX_STAGED: usize = 100_000_000;

/// The running forwarder, as the update thread sees it.
pub struct Router {
    /// Stops before the gateway does.
    pub plane: DataPlane,
    pub routes: Routes,
    pub started: Instant,
    dumping: Weak<Dumping>,
}

/// Keeps the tap on.
struct Dumping(Arc<Lobby>);

impl Drop for Dumping {
    fn drop(&mut self) {
        self.0.tap.turn_off();
    }
}

/// What lasts as long as a connection.
#[derive(Default)]
pub(super) struct Session {
    staged: RouteList,
    /// Whether a line was refused since the first was staged.
    spoiled: bool,
    dumping: Option<Arc<Dumping>>,
}

impl Session {
    /// Notes an error on the connection. Any line might have been meant for the staged routes.
    pub(super) fn spoil(&mut self, line: &[u8]) {
        self.spoiled |= !self.staged.is_empty() || line.trim_ascii_start().starts_with(b"stage");
    }
}

impl Router {
    pub fn new(plane: DataPlane, routes: Routes, started: Instant) -> Self {
        let router = Self { plane, routes, started, dumping: Weak::new() };
        router.report_absent_ports();
        router
    }

    /// Keeps the strategies off the interfaces that only stored routes name.
    pub(super) fn report_absent_ports(&self) {
        let faces = &self.routes.faces;
        for (name, port) in faces.absent_ports().iter().zip(faces.ports().len()..) {
            if !self.plane.crew.shared.is_down(Face::ethernet(port as u8, Mac::GROUP)) {
                tracing::warn!(
                    "stored routes lead to {name}, which nfx does not run on: they are kept, but not used"
                );
                self.plane.crew.shared.set_port_down(port as u8, true);
            }
        }
    }

    /// Runs `lines` and appends a reply for each. When this returns, the workers see all updates.
    pub(super) fn execute(&mut self, lines: &[&[u8]], session: &mut Session, out: &mut Vec<u8>) {
        let (mut names, mut unsettled): ([NameBuf; WARM], _) = (Default::default(), out.len());
        for lines in lines.chunks(WARM) {
            let commands: Vec<_> =
                lines.iter().zip(&mut names).map(|(line, name)| Command::parse(line, name)).collect();
            if lines.len() > 1 {
                self.routes.rib.table().warm(names[..lines.len()].iter().map(NameBuf::as_name));
            }
            for ((command, name), line) in commands.into_iter().zip(&names).zip(lines) {
                let is_update = matches!(command, Ok(Command::Add { .. } | Command::Del { .. }) | Err(_));
                if !is_update {
                    self.settle(out, unsettled);
                }
                let start = out.len();
                out.extend_from_slice(b"ok");
                if let Err(error) =
                    command.and_then(|command| self.run(command, name.as_name(), session, out))
                {
                    out.truncate(start);
                    _ = write!(out, "error: {error:#}");
                    session.spoil(line);
                }
                out.push(b'\n');
                unsettled = if is_update { unsettled } else { out.len() };
            }
        }
        self.settle(out, unsettled);
    }

    /// If the updates that have their replies from `start` on cannot be written, none of them is `ok`.
    fn settle(&mut self, out: &mut Vec<u8>, start: usize) {
        if start < out.len()
            && let Err(error) = self.routes.settle()
        {
            tracing::error!("route updates are refused: {error:#}");
            let refusal = format!("error: {error:#}\n");
            for reply in out.split_off(start).split_inclusive(|&byte| byte == b'\n') {
                out.extend_from_slice(if reply == b"ok\n" { refusal.as_bytes() } else { reply });
            }
        }
    }

    /// Appends what follows the `ok`.
    fn run(
        &mut self,
        command: Command<'_>,
        name: Name<'_>,
        session: &mut Session,
        out: &mut Vec<u8>,
    ) -> Result<()> {
        match command {
            Command::Nothing => {}
            Command::Sync => self.routes.store.sync()?,
            Command::Add { hop, cost } => {
                let face = self.routes.faces.open(hop)?;
                self.routes.set(name, face, Some(cost))?;
            }
            Command::Del { hop: Some(hop) } => {
                let removed = self
                    .routes
                    .faces
                    .find(hop)?
                    .map_or(Ok(false), |face| self.routes.set(name, face, None))?;
                ensure!(removed, "there is no route {name} via {hop}");
            }
            Command::Del { hop: None } => ensure!(self.routes.clear(name)?, "there is no route {name}"),
            Command::Lookup => {
                let hops: Vec<_> =
                    self.forwarded_to(name).iter().map(|hop| self.routes.faces.text(Face(hop.id))).collect();
                write!(out, " {}", if hops.is_empty() { "-".into() } else { hops.join(",") })?;
            }
            Command::Explain => write!(out, " {}", self.explain(name))?,
            Command::List => self.list(name, out),
            Command::Stage { hop, cost } => {
                ensure!(session.staged.len() < MAX_STAGED, "at most {MAX_STAGED} routes can be staged");
                if !session.staged.labels.contains(hop) {
                    self.routes.faces.parse(hop)?;
                }
                session.staged.push(name, hop, cost, session.staged.len() + 1);
            }
            Command::Commit => {
                let staged = std::mem::take(&mut session.staged);
                ensure!(
                    !std::mem::take(&mut session.spoiled),
                    "a staged line was refused, so nothing has changed"
                );
                self.routes.add_all(&staged)?;
            }
            Command::Stats => write!(out, " {}", self.status())?,
            Command::Dump => write!(out, " {}", self.dump(name, session)?)?,
        }
        Ok(())
    }

    /// What a worker would find.
    fn forwarded_to(&mut self, name: Name<'_>) -> Vec<NextHop> {
        let readers = &mut self.plane.crew.readers;
        let hops: Vec<_> = readers.routes.view().lookup(name.as_bytes()).collect();
        let is_unconfirmed = hops.iter().any(|hop| Face(hop.id).is_local())
            && readers.local.view().lookup(name.as_bytes()).len() == 0;
        if is_unconfirmed { Vec::new() } else { hops }
    }

    fn describe(&self, face: Face, cost: u64) -> Value {
        let mut hop = json!({"nexthop": self.routes.faces.text(face), "cost": cost});
        if self.plane.crew.shared.is_down(face) {
            hop["down"] = true.into();
        }
        hop
    }

    fn explain(&mut self, name: Name<'_>) -> Value {
        let hops: Vec<_> =
            self.forwarded_to(name).iter().map(|hop| self.describe(Face(hop.id), hop.cost)).collect();
        let prefix = match self.routes.rib.table().coverage(name) {
            Coverage::Route(prefix) => Some(prefix.to_string()),
            _ => None,
        };
        json!({"name": name.to_string(), "speculative": prefix.is_none() && !hops.is_empty(), "prefix": prefix, "nexthops": hops})
    }

    fn list(&self, under: Name<'_>, out: &mut Vec<u8>) {
        let (mut texts, mut comma) = (hashbrown::HashMap::new(), "");
        out.extend_from_slice(b" [");
        self.routes.rib.for_each(|prefix, plain, registered| {
            let plain = plain.iter().map(|hop| (Face(hop.id), hop.cost, None));
            let registered =
                registered.iter().map(|&Registered { face, cost, origin, .. }| (face, cost, Some(origin)));
            for (face, cost, origin) in plain.chain(registered).filter(|_| prefix.starts_with(under)) {
                let fields = texts.entry((face, cost, origin)).or_insert_with(|| {
                    let mut fields = self.describe(face, cost);
                    origin.inspect(|&origin| fields["origin"] = origin.into());
                    fields.to_string()
                });
                // A URI has nothing that JSON would escape.
                _ = write!(out, r#"{comma}{{"prefix":"{prefix}",{}"#, &fields[1..]);
                comma = ",";
            }
        });
        out.push(b']');
    }

    /// The frames since the connection's last `dump`. Its first turns the tap on.
    fn dump(&mut self, prefix: Name<'_>, session: &mut Session) -> Result<Value> {
        let lobby = &self.plane.crew.lobby;
        if session.dumping.is_none() {
            ensure!(self.dumping.strong_count() == 0, "another connection is dumping");
            lobby.tap.turn_on(prefix);
            self.dumping = Arc::downgrade(session.dumping.insert(Arc::new(Dumping(lobby.clone()))));
        }
        let epoch =
            SystemTime::UNIX_EPOCH.elapsed().context("the clock is before 1970")?.as_nanos() as u64 - now();
        let mut frames = Vec::new();
        let lost = lobby.tap.drain(|copy| {
            let interface = &self.routes.faces.ports()[usize::from(copy.port)];
            frames.push(json!({"time_ns": epoch + copy.time, "interface": interface, "outgoing": copy.is_outgoing, "hex": hex::encode(&copy.frame)}));
        });
        Ok(json!({"lost": lost, "frames": frames}))
    }
}

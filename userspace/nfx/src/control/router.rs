//! Carrying out commands.

use std::io::Write;
use std::time::Instant;

use anyhow::{Result, ensure};
use nfx_fib::{Coverage, NextHop};
use nfx_forward::Face;
use nfx_wire::{Name, NameBuf};
use serde_json::json;

use super::command::Command;
use super::{HopNames, Rib};
use crate::dataplane::DataPlane;
use crate::routes::{RouteList, WARM};

/// The most routes that one connection can stage.
const MAX_STAGED: usize = 100_000_000;

/// The running forwarder, as the update thread sees it.
pub struct Router {
    pub rib: Rib,
    pub hops: HopNames,
    pub plane: DataPlane,
    pub started: Instant,
}

/// What a connection has staged.
#[derive(Default)]
pub(super) struct Staging {
    routes: RouteList,
    /// Whether a line was refused since the first was staged.
    spoiled: bool,
}

impl Staging {
    /// Notes an error on the connection. Any line might have been meant for the staged routes.
    pub(super) fn spoil(&mut self, line: &[u8]) {
        self.spoiled |= !self.routes.is_empty() || line.trim_ascii_start().starts_with(b"stage");
    }
}

impl Router {
    /// Runs `lines` and appends a reply for each. When this returns, the workers see all updates.
    pub(super) fn execute(&mut self, lines: &[&[u8]], staging: &mut Staging, out: &mut Vec<u8>) {
        let mut names: [NameBuf; WARM] = Default::default();
        for lines in lines.chunks(WARM) {
            let commands: Vec<_> =
                lines.iter().zip(&mut names).map(|(line, name)| Command::parse(line, name)).collect();
            if lines.len() > 1 {
                self.rib.table().warm(names[..lines.len()].iter().map(NameBuf::as_name));
            }
            for ((command, name), line) in commands.into_iter().zip(&names).zip(lines) {
                let start = out.len();
                out.extend_from_slice(b"ok");
                if let Err(error) =
                    command.and_then(|command| self.run(command, name.as_name(), staging, out))
                {
                    out.truncate(start);
                    _ = write!(out, "error: {error:#}");
                    staging.spoil(line);
                }
                out.push(b'\n');
            }
        }
        self.rib.publish();
    }

    /// Appends what follows the `ok`.
    fn run(
        &mut self,
        command: Command<'_>,
        name: Name<'_>,
        staging: &mut Staging,
        out: &mut Vec<u8>,
    ) -> Result<()> {
        match command {
            Command::Nothing | Command::Sync => {}
            Command::Add { hop, cost } => {
                _ = self.rib.add(name, NextHop { id: self.hops.face(hop)?.0, cost })?
            }
            Command::Del { hop } => {
                let face = hop.map(|hop| self.hops.face(hop)).transpose()?;
                let via = || hop.map(|hop| format!(" via {hop}")).unwrap_or_default();
                ensure!(self.rib.remove(name, face), "there is no route {name}{}", via());
            }
            Command::Lookup => {
                let hops: Vec<_> =
                    self.forwarded_to(name).iter().map(|hop| self.hops.text(Face(hop.id))).collect();
                write!(out, " {}", if hops.is_empty() { "-".into() } else { hops.join(",") })?;
            }
            Command::Explain => write!(out, " {}", self.explain(name))?,
            Command::List => self.list(name, out)?,
            Command::Stage { hop, cost } => {
                ensure!(staging.routes.len() < MAX_STAGED, "at most {MAX_STAGED} routes can be staged");
                self.hops.face(hop)?;
                staging.routes.push(name, hop, cost, staging.routes.len() + 1);
            }
            Command::Commit => {
                let Staging { routes, spoiled } = std::mem::take(staging);
                ensure!(!spoiled, "a staged line was refused, so nothing has changed");
                self.rib.add_all(&routes, &routes.resolve(|hop| Ok(self.hops.face(hop)?.0))?)?;
            }
            Command::Stats => {
                self.rib.publish();
                write!(out, " {}", self.status())?;
            }
        }
        Ok(())
    }

    /// What a worker would find.
    fn forwarded_to(&mut self, name: Name<'_>) -> Vec<NextHop> {
        self.rib.publish();
        self.plane.crew.fib.view().lookup(name.as_bytes()).collect()
    }

    fn explain(&mut self, name: Name<'_>) -> serde_json::Value {
        let hops = self.forwarded_to(name);
        let hops: Vec<_> = hops
            .iter()
            .map(|hop| json!({"nexthop": self.hops.text(Face(hop.id)), "cost": hop.cost}))
            .collect();
        let prefix = match self.rib.table().coverage(name) {
            Coverage::Route(prefix) => Some(prefix.to_string()),
            _ => None,
        };
        json!({"name": name.to_string(), "speculative": prefix.is_none() && !hops.is_empty(), "prefix": prefix, "nexthops": hops})
    }

    fn list(&self, under: Name<'_>, out: &mut Vec<u8>) -> Result<()> {
        let (mut texts, mut comma) = (hashbrown::HashMap::new(), "");
        out.extend_from_slice(b" [");
        self.rib.table().for_each(|prefix, hops| {
            for NextHop { id, cost } in hops.iter().filter(|_| prefix.starts_with(under)) {
                let hop = texts.entry(*id).or_insert_with(|| json!(self.hops.text(Face(*id))).to_string());
                // A URI has nothing that JSON would escape.
                _ = write!(out, r#"{comma}{{"prefix":"{prefix}","nexthop":{hop},"cost":{cost}}}"#);
                comma = ",";
            }
        });
        out.push(b']');
        Ok(())
    }
}

//! `nfx route`

use std::io::{BufWriter, Write, stdout};
use std::path::{Path, PathBuf};

use anyhow::{Result, bail, ensure};
use clap::{Args, Subcommand};
use nfx_wire::NameBuf;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::Control;
use crate::control::client::{Client, items, text};
use crate::routes::RouteList;

#[derive(Args)]
pub(super) struct Route {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    control: Control,
}

#[derive(Subcommand)]
enum Action {
    /// Add a next hop to a prefix, or change its cost
    Add {
        prefix: NameBuf,
        /// eth1 for the multicast group, eth1@02:00:00:00:00:07, or a URI such as udp://host:6363
        #[arg(value_parser = one_word)]
        nexthop: String,
        /// Lower is preferred
        #[arg(default_value_t = 0)]
        cost: u64,
    },
    /// Remove one next hop of a prefix, or all
    Del {
        prefix: NameBuf,
        #[arg(value_parser = one_word)]
        nexthop: Option<String>,
    },
    /// Print the routes as a route file
    List {
        /// Only the routes under this prefix
        #[arg(default_value = "/")]
        prefix: NameBuf,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Add all routes of a file, or none if a line is bad
    Load {
        /// The route file; - for standard input
        file: PathBuf,
    },
    /// Show where a name is forwarded, and by which route
    Lookup {
        name: NameBuf,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
}

fn one_word(text: &str) -> Result<String> {
    ensure!(
        !text.is_empty() && !text.contains(|c: char| c.is_whitespace() || c == '#'),
        "a next hop is one word"
    );
    Ok(text.into())
}

#[derive(Deserialize, Serialize)]
struct Listed {
    prefix: String,
    nexthop: String,
    cost: u64,
    /// Set if the interface is down or absent.
    #[serde(skip_serializing_if = "Option::is_none")]
    down: Option<bool>,
    /// Set for a route that came through NFD's management.
    #[serde(skip_serializing_if = "Option::is_none")]
    origin: Option<u64>,
}

/// A line of a route file. A registered route is not ours to load again, so it is a comment.
impl std::fmt::Display for Listed {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Self { prefix, nexthop, cost, down, origin } = self;
        match (origin, down) {
            (Some(_), _) => write!(out, "# {prefix} {nexthop} {cost} (registered)"),
            (_, Some(_)) => write!(out, "{prefix} {nexthop} {cost} # the interface is down or absent"),
            _ => write!(out, "{prefix} {nexthop} {cost}"),
        }
    }
}

impl Route {
    pub(super) fn run(self) -> Result<()> {
        let (mut client, mut out) = (self.control.connect()?, BufWriter::new(stdout().lock()));
        match self.action {
            Action::Add { prefix, nexthop, cost } => {
                _ = client.ask(&format!("add {prefix} {nexthop} {cost}"))?
            }
            Action::Del { prefix, nexthop } => {
                _ = client.ask(&format!("del {prefix} {}", nexthop.unwrap_or_default()))?
            }
            Action::List { prefix, json } => {
                let mut routes: Vec<Listed> = client.ask_json(&format!("list {prefix}"))?;
                routes.sort_by(|a, b| a.prefix.cmp(&b.prefix));
                if json {
                    writeln!(out, "{}", serde_json::to_string(&routes)?)?;
                } else {
                    routes.iter().try_for_each(|route| writeln!(out, "{route}"))?;
                }
            }
            Action::Load { file } => writeln!(out, "loaded {} routes", load(&mut client, &file)?)?,
            Action::Lookup { name, json } => {
                let found: Value = client.ask_json(&format!("explain {name}"))?;
                writeln!(out, "{}", if json { found.to_string() } else { explanation(&found) })?;
            }
        }
        Ok(out.flush()?)
    }
}

fn load(client: &mut Client, file: &Path) -> Result<usize> {
    let (list, mut commands) = (RouteList::read(file)?, Vec::new());
    list.resolve(|hop| one_word(hop).map(|_| 0))?;
    let numbers: Vec<_> = (0..list.labels.texts.len() as u64).collect();
    for (prefix, hop) in (0..list.len()).map(|index| list.route(index, &numbers)) {
        writeln!(commands, "stage {prefix} {} {}", list.labels.texts[hop.id as usize], hop.cost)?;
    }
    if let Some((index, cause)) = client.pipeline(&commands, list.len())? {
        bail!("{}: {cause}", list.place(index));
    }
    client.ask("commit").map(|_| list.len())
}

fn explanation(found: &Value) -> String {
    let hops = items(&found["nexthops"]).iter();
    let hops: String = hops
        .map(|hop| {
            format!(
                "\n  {} (cost {}{})",
                text(&hop["nexthop"]),
                hop["cost"],
                if hop["down"] == true { ", down" } else { "" }
            )
        })
        .collect();
    match (text(&found["name"]), found["prefix"].as_str()) {
        (name, Some(prefix)) => format!("{name} matches the route {prefix}{hops}"),
        (name, None) if hops.is_empty() => format!("{name} has no route"),
        (name, None) => format!("{name} has no route, but speculation sends it to{hops}"),
    }
}

//! What `ip route show` prints, and what `ip -batch` reads.
//!
//! A route's next hop is one label of all the words that bear on forwarding, such as
//! `via 192.0.2.1 dev eth0`, so routes merge only if the kernel treats them alike.

use std::io::Write;
use std::net::IpAddr;

use anyhow::{Context, Result, bail, ensure};

use super::{Builder, Prefix, Space, Table, words};
use crate::routes::{Text, parse_cost, quoted};

/// Kinds of route that need no interface.
const REJECTS: [&str; 3] = ["blackhole", "unreachable", "prohibit"];
const KINDS: [&str; 6] = ["throw", "unicast", "local", "broadcast", "multicast", "anycast"];
/// What the kernel reports but does not take back, or what does not bear on forwarding.
const IDLE_FLAGS: [&str; 9] =
    ["linkdown", "dead", "offload", "trap", "notify", "rt_offload", "rt_trap", "rt_offload_failed", "\\"];
const IDLE_SETTINGS: [&str; 5] = ["proto", "pref", "expires", "error", "nhid"];

fn is_kind(word: &str) -> bool {
    REJECTS.contains(&word) || KINDS.contains(&word)
}

/// Whether only `ip route show` would print `line`.
pub(super) fn is_its_line(line: &str) -> bool {
    let mut words = words(line);
    match words.next() {
        None => false,
        Some(first) if first.starts_with('/') => false,
        Some(first) if is_kind(first) || first == "nexthop" => words
            .next()
            .is_some_and(|word| ["default", "via", "dev"].contains(&word) || Prefix::parse_ip(word).is_ok()),
        Some(_) => words.skip_while(|word| !["via", "dev"].contains(word)).nth(1).is_some(),
    }
}

struct Route {
    /// `None` for a default route.
    prefix: Option<Prefix>,
    /// What the rest of the line tells of the address family.
    family: Option<Space>,
    metric: u64,
    /// Empty for a hole.
    label: String,
}

fn parse_route<'a>(mut words: impl Iterator<Item = &'a str>) -> Result<Route> {
    let first = words.next().unwrap_or_default();
    let kind = is_kind(first).then_some(first);
    let prefix = if kind.is_some() { words.next().context("the prefix is missing")? } else { first };
    let prefix = (prefix != "default").then(|| Prefix::parse_ip(prefix)).transpose()?;
    let (mut route, mut label) =
        (Route { prefix, family: None, metric: 0, label: String::new() }, Vec::new());
    while let Some(word) = words.next() {
        let mut value = || words.next().with_context(|| format!("{word} needs a value"));
        match word {
            "metric" => route.metric = parse_cost(Some(value()?))?,
            "from" | "tos" | "dsfield" => bail!("a route with `{word}` depends on more than its prefix"),
            "table" => bail!("give the routes of one table, as `ip route show table ID` prints them"),
            "scope" => {
                label.extend(Some(["scope", value()?]).filter(|[_, scope]| *scope != "link").iter().flatten())
            }
            "dev" => label.extend([word, value()?]),
            "via" | "src" => {
                let address = value()?;
                route.family = route.family.or(Prefix::parse_ip(address).ok().map(|address| address.space));
                // Only an IPv4 route names the family of its gateway.
                route.family = if address == "inet6" { Some(Space::Ipv4) } else { route.family };
                label.extend([word, address]);
            }
            _ if IDLE_SETTINGS.contains(&word) => {
                value()?;
                route.family = if word == "pref" { Some(Space::Ipv6) } else { route.family };
            }
            _ if IDLE_FLAGS.contains(&word) => {}
            _ => label.push(word),
        }
    }
    route.label = match kind {
        Some("throw") => String::new(),
        Some(kind) if REJECTS.contains(&kind) => kind.into(),
        _ if label == ["drop"] => String::new(),
        _ if label.is_empty() => bail!("the route has no next hop"),
        _ => kind.filter(|kind| *kind != "unicast").into_iter().chain(label).collect::<Vec<_>>().join(" "),
    };
    Ok(route)
}

/// Of the routes for one prefix, the first with the lowest metric counts, as in the kernel.
pub(super) fn parse(text: &Text, builder: &mut Builder) -> Result<()> {
    let mut lines = text.lines().zip(1..).filter(|(line, _)| words(line).next().is_some()).peekable();
    let mut routes = Vec::new();
    while let Some((line, number)) = lines.next() {
        let paths = std::iter::from_fn(|| lines.next_if(|(line, _)| words(line).next() == Some("nexthop")));
        let route = parse_route(words(line).chain(paths.flat_map(|(line, _)| words(line))));
        routes.push((route.with_context(|| format!("{}: line {number}", text.source))?, number));
    }
    let usual = routes.iter().filter_map(|(route, _)| Some(route.prefix.as_ref()?.space)).min();
    routes.sort_by_key(|(route, _)| route.metric);
    let mut seen = hashbrown::HashSet::new();
    for (Route { prefix, family, label, .. }, number) in routes {
        let prefix = prefix.unwrap_or(Prefix::whole(family.or(usual).unwrap_or(Space::Ipv4), &[]));
        if seen.insert(prefix.clone()) {
            builder.push(prefix, Some(&label[..]).filter(|label| !label.is_empty()), 0, number);
        }
    }
    Ok(())
}

/// A route as `ip` spells it. `settings` follow the prefix, because nothing may follow a `nexthop`.
pub(super) fn spell(prefix: &Prefix, settings: &str, label: &str) -> String {
    match label.split_once(' ').unwrap_or((label, "")) {
        (kind, rest) if is_kind(kind) => format!("{kind} {prefix}{settings} {rest}").trim_end().into(),
        _ => format!("{prefix}{settings} {label}"),
    }
}

/// A label of a route file is a gateway's address or an interface.
fn way(label: &str, space: Space) -> Result<String> {
    ensure!(!label.contains(['"', '\'', '\\', ' ']), "ip cannot take {} as an interface", quoted(label));
    Ok(match label.parse::<IpAddr>() {
        Ok(IpAddr::V6(_)) if space == Space::Ipv4 => format!("via inet6 {label}"),
        Ok(_) => format!("via {label}"),
        Err(_) if REJECTS.contains(&label) => label.into(),
        Err(_) => format!("dev {label}"),
    })
}

impl Table {
    fn ip_label(&self, space: Space, set: u32) -> Result<String> {
        let hops = self.hops.get(set);
        let cheapest = hops.iter().filter(|hop| hop.cost == hops[0].cost).map(|hop| self.hops.label(hop));
        Ok(match cheapest.collect::<Vec<_>>()[..] {
            [] => "throw".into(),
            [label] if self.from_ip_route => label.into(),
            [label] => way(label, space)?,
            ref labels => {
                let paths = labels.iter().map(|label| Ok(format!("nexthop {}", way(label, space)?)));
                paths.collect::<Result<Vec<_>>>()?.join(" ")
            }
        })
    }

    /// Commands that put the routes into an empty kernel table, by default the main one.
    pub fn write_ip_batch(&self, table: Option<u32>, out: &mut impl Write) -> Result<()> {
        ensure!(
            self.routes.is_empty() || self.is_ip(),
            "only IPv4 and IPv6 routes can be written for ip -batch"
        );
        let settings = table.map(|table| format!(" table {table}")).unwrap_or_default();
        let lines = self
            .routes
            .iter()
            .map(|(prefix, set)| Ok(spell(prefix, &settings, &self.ip_label(prefix.space, *set)?)));
        let mut lines = lines.collect::<Result<Vec<_>>>()?;
        // The kernel takes a gateway only if it has a route to it.
        lines.sort_by_key(|line| line.contains(" via "));
        lines.iter().try_for_each(|line| Ok(writeln!(out, "route replace {line}")?))
    }
}

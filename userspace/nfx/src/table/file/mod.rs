//! Table files: routes for names or addresses, before or after compression.

mod hops;
mod iproute;
mod prefix;

use std::io::Write;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use nfx_compress::DROP;
use nfx_fib::NextHop;

pub use self::hops::HopSets;
pub use self::prefix::{Prefix, Space};
use crate::routes::{Text, for_each_line, parse_cost, quoted, read_text};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Syntax {
    /// A route file of names.
    Names,
    /// A route file of IPv4 and IPv6 prefixes.
    Addresses,
    IpRoute,
    /// Starts with `format consert`.
    Consert,
    /// Starts with `format bits`.
    Bits,
}

/// The words of a line, up to a comment.
pub fn words(line: &str) -> impl Iterator<Item = &str> {
    line.split('#').next().unwrap_or_default().split_ascii_whitespace()
}

/// Calls `visit` with the words of each line that has some. An error gets the line's number.
pub fn for_each_statement(text: &Text, mut visit: impl FnMut(&[&str], usize) -> Result<()>) -> Result<()> {
    let mut list = Vec::new();
    for (line, number) in text.lines().zip(1..) {
        list.clear();
        list.extend(words(line));
        if !list.is_empty() {
            visit(&list, number).with_context(|| format!("{}: line {number}", text.source))?;
        }
    }
    Ok(())
}

impl Syntax {
    pub fn of(text: &Text) -> Self {
        let first =
            text.lines().map(|line| words(line).take(3).collect::<Vec<_>>()).find(|words| !words.is_empty());
        match first.as_deref() {
            Some(["format", "consert"]) => return Self::Consert,
            Some(["format", "bits"]) => return Self::Bits,
            _ => {}
        }
        // The first prefix that tells decides. Errors are for the reader of that syntax to report.
        let mut is_address = None;
        _ = for_each_line(text, |line| {
            let start = line.prefix.split('/').next().unwrap_or_default();
            if !["/", "default"].contains(&line.prefix) {
                is_address = Some(start.contains(['.', ':']) && !start.starts_with("ndn:"));
                bail!("found");
            }
            Ok(())
        });
        match is_address {
            Some(false) => Self::Names,
            _ if text.lines().any(iproute::is_its_line) => Self::IpRoute,
            Some(true) => Self::Addresses,
            None if first.is_some_and(|words| words[0] == "default") => Self::Addresses,
            None => Self::Names,
        }
    }
}

/// Each prefix once, with the number of its set of next hops.
#[derive(Default)]
pub struct Table {
    pub routes: Vec<(Prefix, u32)>,
    pub hops: HopSets,
    /// Whether the labels are in the words of `ip route`.
    pub from_ip_route: bool,
}

/// The lines of a table, each a prefix, its next hop unless it is a hole, and its number.
#[derive(Default)]
struct Builder {
    lines: Vec<(Prefix, Option<NextHop>, usize)>,
    hops: HopSets,
}

impl Builder {
    fn push(&mut self, prefix: Prefix, label: Option<&str>, cost: u64, line: usize) {
        self.lines.push((prefix, label.map(|label| self.hops.hop(label, cost)), line));
    }

    fn addresses(&mut self, text: &Text) -> Result<()> {
        let mut defaults = Vec::new();
        for_each_line(text, |line| {
            let label = Some(line.hop).filter(|label| *label != "drop");
            match line.prefix {
                "/" | "default" => defaults.push((label.map(String::from), line.cost, line.number)),
                prefix => self.push(Prefix::parse_ip(prefix)?, label, line.cost, line.number),
            }
            Ok(())
        })?;
        let has = |space| self.lines.iter().any(|(prefix, ..)| prefix.space == space);
        let spaces = [
            (has(Space::Ipv4) || !has(Space::Ipv6)).then_some(Space::Ipv4),
            has(Space::Ipv6).then_some(Space::Ipv6),
        ];
        for (label, cost, line) in defaults {
            spaces
                .iter()
                .flatten()
                .for_each(|&space| self.push(Prefix::whole(space, &[]), label.as_deref(), cost, line));
        }
        Ok(())
    }

    /// A line of a table that starts with `format`.
    fn statement(&mut self, syntax: Syntax, words: &[&str], line: usize) -> Result<()> {
        let (prefix, rest) = match (syntax, words) {
            (_, ["format", _]) if self.lines.is_empty() => return Ok(()),
            (Syntax::Bits, [prefix, rest @ ..]) => (Prefix::parse_bits(prefix)?, rest),
            (_, ["member", name]) => (Prefix::parse_name(Space::Member, name)?, &["-"][..]),
            (_, ["else", name, rest @ ..]) => (Prefix::parse_name(Space::Other, name)?, rest),
            _ => (Prefix::parse_name(Space::Name, words[0])?, &words[1..]),
        };
        match rest {
            ["-"] => self.push(prefix, None, 0, line),
            [label] | [label, _] => self.push(prefix, Some(label), parse_cost(rest.get(1).copied())?, line),
            _ => bail!("expected PREFIX NEXTHOP [COST], found {}", quoted(&words.join(" "))),
        }
        Ok(())
    }

    fn finish(mut self, source: &str, from_ip_route: bool) -> Result<Table> {
        self.lines.sort_unstable_by(|one, other| (&one.0, one.2).cmp(&(&other.0, other.2)));
        let mut routes = Vec::with_capacity(self.lines.len());
        for lines in self.lines.chunk_by(|one, other| one.0 == other.0) {
            let (prefix, _, last) = &lines[lines.len() - 1];
            let place = || format!("{source}: line {last}");
            let is_mixed = lines.iter().any(|line| line.1.is_some() != lines[0].1.is_some());
            ensure!(!is_mixed, "{}: {prefix} is both a hole and a route", place());
            routes.push((
                prefix.clone(),
                self.hops.number(lines.iter().filter_map(|line| line.1)).with_context(place)?,
            ));
        }
        Ok(Table { routes, hops: self.hops, from_ip_route })
    }
}

impl Table {
    pub fn read(path: &Path) -> Result<Self> {
        Self::parse(&read_text(path)?)
    }

    pub fn parse(text: &Text) -> Result<Self> {
        let (syntax, mut builder) = (Syntax::of(text), Builder::default());
        match syntax {
            Syntax::Names => for_each_line(text, |line| {
                let prefix = Prefix::parse_name(Space::Name, line.prefix)?;
                builder.push(prefix, Some(line.hop), line.cost, line.number);
                Ok(())
            }),
            Syntax::Addresses => builder.addresses(text),
            Syntax::IpRoute => iproute::parse(text, &mut builder),
            _ => for_each_statement(text, |words, line| builder.statement(syntax, words, line)),
        }?;
        builder.finish(&text.source, syntax == Syntax::IpRoute)
    }

    pub fn count(&self, space: Space) -> usize {
        self.routes.iter().filter(|(prefix, _)| prefix.space == space).count()
    }

    pub fn is_ip(&self) -> bool {
        self.routes.first().is_some_and(|(prefix, _)| prefix.space.is_ip())
    }

    /// The syntax that the table needs.
    pub fn syntax(&self) -> Syntax {
        let is_plain = |(prefix, set): &(Prefix, u32)| prefix.space == Space::Name && *set != DROP;
        match self.routes.iter().find(|route| !is_plain(route)).map(|(prefix, _)| prefix.space) {
            None => Syntax::Names,
            Some(Space::Ipv4 | Space::Ipv6) if self.from_ip_route => Syntax::IpRoute,
            Some(Space::Ipv4 | Space::Ipv6) => Syntax::Addresses,
            Some(Space::Bits) => Syntax::Bits,
            Some(_) => Syntax::Consert,
        }
    }

    /// Writes what [`Table::parse`] reads.
    pub fn write(&self, out: &mut impl Write) -> Result<()> {
        let syntax = self.syntax();
        let mut labels = (0..self.hops.limit()).flat_map(|set| self.hops.labels(set));
        if let Some(label) = labels.find(|label| !self.from_ip_route && label.contains(char::is_whitespace)) {
            bail!("the next hop {} has white space, so it could not be read back", quoted(label));
        }
        match syntax {
            Syntax::Consert => writeln!(out, "format consert")?,
            Syntax::Bits => writeln!(out, "format bits")?,
            _ => {}
        }
        for (prefix, set) in &self.routes {
            if prefix.space == Space::Member {
                writeln!(out, "{prefix}")?;
            } else if *set == DROP {
                writeln!(out, "{prefix} {}", if prefix.space.is_ip() { "drop" } else { "-" })?;
            }
            for hop in self.hops.get(*set) {
                match (self.hops.label(hop), hop.cost) {
                    (label, _) if syntax == Syntax::IpRoute => {
                        writeln!(out, "{}", iproute::spell(prefix, "", label))
                    }
                    (label, 0) if label != "-" => writeln!(out, "{prefix} {label}"),
                    (label, cost) => writeln!(out, "{prefix} {label} {cost}"),
                }?;
            }
        }
        Ok(())
    }
}

//! Routes as text: the route file, and the fields that the control socket shares with it.

mod fields;
mod input;

use std::path::Path;

use anyhow::{Context, Result, anyhow, bail, ensure};
use hashbrown::HashMap;
use nfx_fib::{Fib, NextHop};
use nfx_wire::{Name, NameBuf, NameList};

use self::fields::Layout;
pub use self::input::{Text, read_text};

/// The longest line, in a file or on the control socket. The longest name, all escaped, fits twice.
pub const MAX_LINE: usize = 64 << 10;
/// How many updates are fetched into the cache together.
pub const WARM: usize = 32;

/// `text` for an error message: escaped, and cut if it is long.
pub fn quoted(text: &str) -> String {
    let start: String = text.chars().take(60).collect();
    format!("{start:?}{}", if start.len() < text.len() { "..." } else { "" })
}

pub fn parse_name(uri: &str, name: &mut NameBuf) -> Result<()> {
    name.set_uri(uri).map_err(|error| anyhow!("bad name {}: {error}", quoted(uri)))
}

pub fn parse_cost(text: Option<&str>) -> Result<u64> {
    let parse = |text: &str| {
        text.parse().map_err(|_| anyhow!("the cost {} is not a whole number from 0 up", quoted(text)))
    };
    text.map_or(Ok(0), parse)
}

/// One line of a route file.
pub struct Line<'a> {
    pub number: usize,
    pub prefix: &'a str,
    pub hop: &'a str,
    pub cost: u64,
}

/// Calls `visit` for each route of `text`. An error, its own too, gets the line's number.
pub fn for_each_line(text: &Text, mut visit: impl FnMut(Line<'_>) -> Result<()>) -> Result<()> {
    let mut layout = Layout::default();
    for (line, number) in text.lines().zip(1..) {
        let mut parse = || {
            ensure!(line.len() <= MAX_LINE, "the line is longer than {MAX_LINE} bytes");
            let Some([prefix, hop, cost]) = layout.split(line)? else { return Ok(()) };
            let (Some(prefix), Some(hop)) = (prefix, hop) else {
                bail!("expected PREFIX NEXTHOP [COST], found {}", quoted(line.trim()));
            };
            visit(Line { number, prefix, hop, cost: parse_cost(cost)? })
        };
        parse().with_context(|| format!("{}: line {number}", text.source))?;
    }
    Ok(())
}

/// Next hops as written, numbered as they first appear.
#[derive(Default)]
pub struct Labels {
    numbers: HashMap<String, u32>,
    pub texts: Vec<String>,
    /// The line on which each first appears.
    lines: Vec<usize>,
}

impl Labels {
    /// The labels in alphabetical order, and each one's place there. As ids these break ties between
    /// equal costs in the same way whatever the order of the lines.
    pub fn sorted(&self) -> (Vec<&str>, Vec<u64>) {
        let mut sorted: Vec<_> = self.texts.iter().map(String::as_str).collect();
        sorted.sort_unstable();
        let places =
            self.texts.iter().map(|text| sorted.partition_point(|other| *other < text.as_str()) as u64);
        let places = places.collect();
        (sorted, places)
    }

    pub fn contains(&self, text: &str) -> bool {
        self.numbers.contains_key(text)
    }

    pub fn number(&mut self, text: &str, line: usize) -> u32 {
        *self.numbers.entry_ref(text).or_insert_with(|| {
            self.texts.push(text.into());
            self.lines.push(line);
            self.texts.len() as u32 - 1
        })
    }
}

#[derive(Clone, Copy)]
struct Entry {
    label: u32,
    line: u32,
    cost: u64,
}

/// A whole route file of names, checked and in wire format.
#[derive(Default)]
pub struct RouteList {
    source: String,
    pub prefixes: NameList,
    entries: Vec<Entry>,
    pub labels: Labels,
}

impl RouteList {
    pub fn read(path: &Path) -> Result<Self> {
        Self::parse(&read_text(path)?)
    }

    pub fn parse(text: &Text) -> Result<Self> {
        let (mut list, mut name) =
            (Self { source: text.source.clone(), ..Self::default() }, NameBuf::default());
        for_each_line(text, |line| {
            parse_name(line.prefix, &mut name)?;
            list.push(name.as_name(), line.hop, line.cost, line.number);
            Ok(())
        })?;
        Ok(list)
    }

    pub fn push(&mut self, prefix: Name<'_>, hop: &str, cost: u64, line: usize) {
        self.prefixes.push(prefix);
        self.entries.push(Entry { label: self.labels.number(hop, line), line: line as u32, cost });
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// Says where route number `index` came from.
    pub fn place(&self, index: usize) -> String {
        let line = self.entries[index].line;
        if self.source.is_empty() { format!("route {line}") } else { format!("{}: line {line}", self.source) }
    }

    /// The id that `resolve` gives each label.
    pub fn resolve(&self, mut resolve: impl FnMut(&str) -> Result<u64>) -> Result<Vec<u64>> {
        let labels = self.labels.texts.iter().zip(&self.labels.lines);
        labels
            .map(|(text, line)| resolve(text).with_context(|| format!("{}: line {line}", self.source)))
            .collect()
    }

    /// Route number `index`, with the next hop ids from [`RouteList::resolve`].
    pub fn route(&self, index: usize, ids: &[u64]) -> (Name<'_>, NextHop) {
        let Entry { label, cost, .. } = self.entries[index];
        (self.prefixes.get(index), NextHop { id: ids[label as usize], cost })
    }

    /// Adds every route to `fib`, without publishing.
    pub fn load(&self, ids: &[u64], fib: &mut Fib) -> Result<()> {
        fib.reserve(self.len());
        for start in (0..self.len()).step_by(WARM) {
            let indexes = start..self.len().min(start + WARM);
            fib.warm(indexes.clone().map(|index| self.prefixes.get(index)));
            for index in indexes {
                let (prefix, hop) = self.route(index, ids);
                fib.add(prefix, hop).with_context(|| self.place(index))?;
            }
        }
        Ok(())
    }
}

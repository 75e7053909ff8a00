//! The commands of the control socket.

use anyhow::{Result, bail};
use nfx_wire::NameBuf;

use crate::routes::{parse_cost, parse_name, quoted};

const USAGE: [(&str, &str); 10] = [
    ("add", "add PREFIX NEXTHOP [COST]"),
    ("del", "del PREFIX [NEXTHOP]"),
    ("lookup", "lookup NAME"),
    ("explain", "explain NAME"),
    ("list", "list [PREFIX]"),
    ("stage", "stage PREFIX NEXTHOP [COST]"),
    ("commit", "commit"),
    ("sync", "sync"),
    ("stats", "stats"),
    ("dump", "dump [PREFIX]"),
];

/// A command without its name, which goes to a buffer of the caller's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Command<'a> {
    /// A blank line or a comment.
    Nothing,
    Add {
        hop: &'a str,
        cost: u64,
    },
    Del {
        hop: Option<&'a str>,
    },
    Lookup,
    Explain,
    List,
    Stage {
        hop: &'a str,
        cost: u64,
    },
    Commit,
    Sync,
    Stats,
    Dump,
}

impl<'a> Command<'a> {
    pub fn parse(line: &'a [u8], name: &mut NameBuf) -> Result<Self> {
        name.set(Default::default());
        let line = &line[..memchr::memchr(b'#', line).unwrap_or(line.len())];
        let Ok(line) = str::from_utf8(line) else { bail!("the line is not UTF-8") };
        let mut words = line.split_ascii_whitespace();
        let Some(verb) = words.next() else { return Ok(Self::Nothing) };
        let arguments: [_; 4] = std::array::from_fn(|_| words.next());
        let command = match (verb, arguments) {
            ("add", [_, Some(hop), cost, None]) => Self::Add { hop, cost: parse_cost(cost)? },
            ("del", [Some(_), hop, None, _]) => Self::Del { hop },
            ("lookup", [Some(_), None, ..]) => Self::Lookup,
            ("explain", [Some(_), None, ..]) => Self::Explain,
            ("list", [_, None, ..]) => Self::List,
            ("stage", [_, Some(hop), cost, None]) => Self::Stage { hop, cost: parse_cost(cost)? },
            ("dump", [_, None, ..]) => Self::Dump,
            ("commit", [None, ..]) => Self::Commit,
            ("sync", [None, ..]) => Self::Sync,
            ("stats", [None, ..]) => Self::Stats,
            _ => match USAGE.iter().find(|(known, _)| *known == verb) {
                Some((_, usage)) => bail!("usage: {usage}"),
                None => bail!(
                    "unknown command {}; there are {}",
                    quoted(verb),
                    USAGE.map(|(verb, _)| verb).join(", ")
                ),
            },
        };
        arguments[0].map_or(Ok(()), |uri| parse_name(uri, name))?;
        Ok(command)
    }
}

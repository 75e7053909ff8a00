//! `nfx table lookup`

use std::io::{BufRead, Read, Write};
use std::net::IpAddr;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use nfx_compress::{AdaptedTable, DROP, DefaultRoute, Entry};
use nfx_fib::{Engine, Fib, NextHop};
use nfx_wire::NameBuf;

use super::compress::{Algorithm, BitTables, Filtered, Plan, compressed_fib};
use super::file::{Prefix, Space, Syntax, Table};
use crate::routes::{MAX_LINE, RouteList, parse_name, quoted, read_text};

/// Reads queries from `input`, and writes each with the next hops that `answer` gives it.
pub fn answer_lines<'a>(
    input: impl Read,
    out: &mut impl Write,
    mut answer: impl FnMut(&str, &mut Vec<&'a str>) -> Result<()>,
) -> Result<()> {
    let (mut input, mut line, mut hops) =
        (std::io::BufReader::with_capacity(MAX_LINE, input), String::new(), Vec::new());
    for number in 1.. {
        // A program that waits for each answer gets it at once.
        if input.buffer().is_empty() {
            out.flush()?;
        }
        line.clear();
        hops.clear();
        let place = || format!("standard input: line {number}");
        if (&mut input).take(MAX_LINE as u64 + 1).read_line(&mut line).with_context(place)? == 0 {
            break;
        }
        ensure!(line.len() <= MAX_LINE, "{} is longer than {MAX_LINE} bytes", place());
        let query = line.trim_start_matches('\u{feff}').trim_ascii();
        if !query.is_empty() {
            answer(query, &mut hops).with_context(place)?;
            writeln!(out, "{query}\t{}", if hops.is_empty() { "-".into() } else { hops.join(",") })?;
        }
    }
    Ok(())
}

/// Answers the names or addresses of `input` from the table in `file`, which is compressed first if
/// there is an `algorithm`. Only a route file of names, alone or with CONSERT, goes into `engine`.
pub fn run(
    file: &Path,
    engine: Engine,
    algorithm: Option<Algorithm>,
    input: impl Read,
    out: &mut impl Write,
) -> Result<()> {
    let text = read_text(file)?;
    if algorithm.is_none() && Syntax::of(&text) == Syntax::Names {
        let list = RouteList::parse(&text)?;
        let ((labels, ids), mut fib) = (list.labels.sorted(), Fib::new(engine.into()));
        list.load(&ids, &mut fib)?;
        fib.publish();
        return from_fib(&fib, |hop| labels[hop.id as usize], input, out);
    }
    let mut table = Table::parse(&text)?;
    if algorithm == Some(Algorithm::Consert) && table.syntax() == Syntax::Names {
        return from_fib(compressed_fib(&table, engine)?.fib(), |hop| table.hops.label(&hop), input, out);
    }
    let is_ip = (!table.routes.is_empty()).then(|| table.is_ip());
    let summary = algorithm.map(|algorithm| Plan::from(algorithm).run(&mut table)).transpose()?;
    let find = finder(&table, summary.and_then(|summary| summary.filter));
    answer_lines(input, out, |query, hops| {
        let is_ip = is_ip.unwrap_or_else(|| Prefix::parse_ip(query).is_ok());
        ensure!(!is_ip || !query.contains('/'), "expected an address, found {}", quoted(query));
        let key = if is_ip { Prefix::parse_ip(query) } else { Prefix::parse_name(Space::Name, query) }?;
        hops.extend(table.hops.labels(find(&key)));
        Ok(())
    })
}

/// What finds the set of next hops for a name or an address.
fn finder(table: &Table, filter: Option<Filtered>) -> Box<dyn Fn(&Prefix) -> u32> {
    if let Some(filtered) = filter {
        eprintln!("{filtered}");
        return Box::new(
            move |key| if key.space.is_ip() { DROP } else { filtered.filter.lookup(key.name()) },
        );
    } else if table.syntax() != Syntax::Consert {
        let tables = BitTables::new(nfx_compress::Algorithm::EarFast, DefaultRoute::Merged, &table.routes);
        return Box::new(move |key| tables.lookup(key));
    }
    let mut adapted = AdaptedTable::default();
    for &(ref prefix, set) in &table.routes {
        let entry = match prefix.space {
            Space::Other => Entry::Other(set),
            Space::Member => Entry::Member,
            _ => Entry::Route(set),
        };
        adapted.insert(prefix.name(), entry);
    }
    Box::new(move |key| adapted.lookup(key.name()))
}

fn from_fib<'a>(
    fib: &Fib,
    label: impl Fn(NextHop) -> &'a str,
    input: impl Read,
    out: &mut impl Write,
) -> Result<()> {
    let (mut reader, mut name, mut found) = (fib.reader(), NameBuf::default(), Vec::new());
    let view = reader.view();
    answer_lines(input, out, |query, hops| {
        if fib.is_empty() && query.parse::<IpAddr>().is_ok() {
            // An empty file may as well be a table of addresses.
            return Ok(());
        }
        parse_name(query, &mut name)?;
        found.extend(view.lookup(name.as_name().as_bytes()).map(|hop| (hop.cost, label(hop))));
        found.sort_unstable();
        hops.extend(found.drain(..).map(|(_, label)| label));
        Ok(())
    })
}

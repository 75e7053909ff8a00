//! `nfx table lookup`

use std::io::{BufRead, Read, Write};

use anyhow::{Context, Result, ensure};
use nfx_fib::{Engine, Fib};
use nfx_wire::NameBuf;

use crate::routes::{MAX_LINE, RouteList, parse_name};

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

pub fn names(list: &RouteList, engine: Engine, input: impl Read, out: &mut impl Write) -> Result<()> {
    let ((labels, ids), mut fib) = (list.labels.sorted(), Fib::new(engine.into()));
    list.load(&ids, &mut fib)?;
    fib.publish();
    let (mut reader, mut name) = (fib.reader(), NameBuf::default());
    let view = reader.view();
    answer_lines(input, out, |query, hops| {
        parse_name(query, &mut name)?;
        hops.extend(view.lookup(name.as_name().as_bytes()).map(|hop| labels[hop.id as usize]));
        Ok(())
    })
}

//! Splitting a route file's lines into prefix, next hop and cost.
//!
//! The first line that is not blank settles how: fields are parted by white space, or by commas or
//! semicolons as a spreadsheet writes them, and a header row may give them another order.

use anyhow::{Result, bail, ensure};

use super::quoted;

const COLUMNS: [&[&str]; 3] = [
    &["prefix", "name", "route", "destination"],
    &["nexthop", "hop", "face", "via", "interface"],
    &["cost", "metric"],
];

/// The prefix, the next hop and the cost.
type Fields<'a> = [Option<&'a str>; 3];

#[derive(Default)]
pub(super) struct Layout {
    settled: bool,
    delimiter: Option<char>,
    /// For each column of a header row, which field it is.
    order: Option<Vec<Option<usize>>>,
}

impl Layout {
    /// `None` for a line that holds no route.
    #[inline]
    pub(super) fn split<'a>(&mut self, line: &'a str) -> Result<Option<Fields<'a>>> {
        let line = line[..memchr::memchr(b'#', line.as_bytes()).unwrap_or(line.len())].trim_ascii();
        if line.is_empty() || (!self.settled && !self.settle(line)?) {
            return Ok(None);
        }
        let fields = match self.delimiter {
            None if line.is_ascii() => self.arrange(line.split_ascii_whitespace())?,
            None => self.arrange(line.split(is_blank).filter(|field| !field.is_empty()))?,
            Some(delimiter) => self.arrange(cells(line, delimiter))?,
        };
        Ok(Some(fields).filter(|fields| fields.iter().any(Option::is_some)))
    }

    #[inline]
    fn arrange<'a>(&self, cells: impl Iterator<Item = &'a str>) -> Result<Fields<'a>> {
        let mut fields = [None; 3];
        for (column, cell) in cells.enumerate().filter(|(_, cell)| !cell.is_empty()) {
            match self
                .order
                .as_ref()
                .map_or((column < 3).then_some(Some(column)), |order| order.get(column).copied())
            {
                Some(Some(field)) => fields[field] = Some(cell),
                Some(None) => {}
                None => bail!("expected PREFIX NEXTHOP [COST], but {} follows", quoted(cell)),
            }
        }
        Ok(fields)
    }

    /// Returns whether `line` is a route.
    fn settle(&mut self, line: &str) -> Result<bool> {
        if let Some(&[delimiter @ (b',' | b';' | b'\t')]) = line.strip_prefix("sep=").map(str::as_bytes) {
            self.delimiter = Some(delimiter.into());
            return Ok(false);
        }
        if line.chars().all(|letter| matches!(letter, ',' | ';') || is_blank(letter)) {
            return Ok(false);
        }
        self.settled = true;
        let is_header = !line.contains('/') && !line.starts_with("default");
        // A name may hold a comma, so a comma parts fields only where white space does not.
        let mut words = line.split(is_blank).filter(|word| !word.is_empty());
        let (first, second) = (words.next().unwrap_or_default(), words.next());
        let parts = |delimiter: &char| {
            let touches =
                second.is_some_and(|second| first.ends_with(*delimiter) || second.starts_with(*delimiter));
            line.contains(*delimiter) && (is_header || second.is_none() || touches || first.starts_with('"'))
        };
        self.delimiter = self.delimiter.or([';', ','].into_iter().find(parts));
        if self.delimiter.is_none() && line.contains('\t') && (is_header || first.starts_with('"')) {
            self.delimiter = Some('\t');
        }
        if !is_header {
            return Ok(true);
        }
        let titles: Vec<_> = self
            .delimiter
            .map_or(line.split(is_blank).filter(|word| !word.is_empty()).collect(), |delimiter| {
                cells(line, delimiter).collect()
            });
        let order: Vec<_> = titles.into_iter().map(column).collect();
        if !order.contains(&Some(0)) {
            // Not a header after all: the error about its prefix will say more.
            return Ok(true);
        }
        let count = |field| order.iter().filter(|column| **column == Some(field)).count();
        ensure!(
            (count(0), count(1)) == (1, 1) && count(2) <= 1,
            "a header row needs one column named prefix, one named nexthop, and at most one named cost"
        );
        self.order = Some(order);
        Ok(false)
    }
}

/// White space, with the no-break space that comes along when text is pasted from a page.
fn is_blank(letter: char) -> bool {
    letter.is_ascii_whitespace() || letter == '\u{a0}'
}

fn column(title: &str) -> Option<usize> {
    let title: String = title.chars().filter(char::is_ascii_alphanumeric).collect();
    COLUMNS.iter().position(|names| names.iter().any(|name| name.eq_ignore_ascii_case(&title)))
}

/// The cells of a row, trimmed and without their quotes.
fn cells(line: &str, delimiter: char) -> impl Iterator<Item = &str> {
    let mut in_quotes = false;
    let cells = line.split(move |letter| {
        in_quotes ^= letter == '"';
        letter == delimiter && !in_quotes
    });
    cells.map(|cell| {
        let cell = cell.trim_matches(is_blank);
        cell.strip_prefix('"').and_then(|cell| cell.strip_suffix('"')).unwrap_or(cell).trim_matches(is_blank)
    })
}

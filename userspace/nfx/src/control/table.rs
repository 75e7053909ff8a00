//! The routes as they were given, and the FIB that is made from them.

use std::time::Duration;

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use nfx_compress::{CompressedFib, Status};
use nfx_fib::{Coverage, Error, Fib, NextHop, Options, Stats};
use nfx_wire::Name;
use serde_json::json;

/// How long a recompression may keep the update thread from its sockets.
const SLICE: Duration = Duration::from_millis(1);

/// The methods are those of [`Fib`], and speak of the routes as they were given.
pub struct RouteTable(Form);

enum Form {
    Plain(Box<Fib>),
    Compressed(Box<CompressedFib>),
}

/// Evaluates `$call` with `$table` bound to the table of either form.
macro_rules! either {
    ($form:expr, $table:ident => $call:expr) => {
        match $form {
            Form::Plain($table) => $call,
            Form::Compressed($table) => $call,
        }
    };
}

impl RouteTable {
    pub fn new(options: Options) -> Self {
        Self(Form::Plain(Fib::new(options).into()))
    }

    /// A table that CONSERT keeps compressed.
    pub fn compressed(options: Options) -> Self {
        Self(Form::Compressed(CompressedFib::new(options).into()))
    }

    /// Parses the value of `nfx run --compress`, and accepts only `consert`.
    pub fn compression_parser() -> impl TypedValueParser<Value = String> {
        let filters = ["namefilter", "consert-namefilter"].map(|name| PossibleValue::new(name).hide(true));
        PossibleValuesParser::new([PossibleValue::new("consert")].into_iter().chain(filters)).try_map(
            |name| {
                let reason =
                    "NameFilter is made of Bloom filters and can misroute, so only `nfx table` takes it";
                if name == "consert" { Ok(name) } else { Err(reason) }
            },
        )
    }

    /// What the workers use.
    pub fn fib(&self) -> &Fib {
        match &self.0 {
            Form::Plain(fib) => fib,
            Form::Compressed(table) => table.fib(),
        }
    }

    pub fn reserve(&mut self, routes: usize) {
        either!(&mut self.0, table => table.reserve(routes));
    }

    pub fn warm<'a>(&self, prefixes: impl Iterator<Item = Name<'a>> + Clone) {
        either!(&self.0, table => table.warm(prefixes));
    }

    pub fn get(&self, prefix: Name<'_>) -> &[NextHop] {
        either!(&self.0, table => table.get(prefix))
    }

    pub fn coverage<'a>(&self, name: Name<'a>) -> Coverage<'a> {
        either!(&self.0, table => table.coverage(name))
    }

    pub fn for_each(&self, visit: impl FnMut(Name<'_>, &[NextHop])) {
        either!(&self.0, table => table.for_each(visit));
    }

    pub fn edit(&mut self, prefix: Name<'_>, change: impl FnOnce(&mut Vec<NextHop>)) -> Result<(), Error> {
        either!(&mut self.0, table => table.edit(prefix, change))
    }

    pub fn publish(&mut self) {
        either!(&mut self.0, table => table.publish());
    }

    pub fn stats(&self) -> Stats {
        either!(&self.0, table => table.stats())
    }

    /// Whether a recompression is due or under way.
    pub fn has_background_work(&self) -> bool {
        matches!(&self.0, Form::Compressed(table) if table.has_work())
    }

    /// Does a slice of that work. Publish afterwards.
    pub fn work(&mut self) {
        if let Form::Compressed(table) = &mut self.0 {
            table.work(SLICE);
        }
    }

    pub fn compression_status(&self) -> Option<serde_json::Value> {
        let Form::Compressed(table) = &self.0 else { return None };
        let Status { routes, stored, members, recompressions, .. } = table.status();
        Some(json!({
            "algorithm": "consert",
            "routes": routes,
            "entries": stored - members,
            "set_members": members,
            "recompressions": recompressions,
            "recompressing": table.has_work(),
        }))
    }
}

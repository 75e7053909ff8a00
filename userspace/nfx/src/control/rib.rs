//! The routes as they were given, and their way into the FIB.

use anyhow::{Context, Result};
use nfx_fib::{Fib, NextHop};
use nfx_forward::Face;
use nfx_wire::Name;

use super::RouteTable;
use crate::routes::{RouteList, WARM};

pub struct Rib {
    table: RouteTable,
    /// Routes added or removed since the start.
    pub updates: u64,
}

impl Rib {
    pub fn new(table: RouteTable) -> Self {
        Self { table, updates: 0 }
    }

    pub fn fib(&self) -> &Fib {
        self.table.fib()
    }

    pub fn table(&self) -> &RouteTable {
        &self.table
    }

    /// Returns the cost that the next hop had before.
    pub fn add(&mut self, prefix: Name<'_>, hop: NextHop) -> Result<Option<u64>> {
        let mut before = None;
        self.table.edit(prefix, |hops| {
            before = hops.extract_if(.., |other| other.id == hop.id).next().map(|old| old.cost);
            hops.push(hop);
        })?;
        self.updates += 1;
        Ok(before)
    }

    pub fn remove(&mut self, prefix: Name<'_>, face: Option<Face>) -> bool {
        let mut removed = false;
        // Only a change that adds next hops can be refused.
        _ = self.table.edit(prefix, |hops| {
            removed = hops.extract_if(.., |hop| face.is_none_or(|face| face.0 == hop.id)).count() > 0
        });
        self.updates += u64::from(removed);
        removed
    }

    /// Adds all routes of `list`, or none. `ids` are its resolved labels.
    pub fn add_all(&mut self, list: &RouteList, ids: &[u64]) -> Result<()> {
        self.table.reserve(list.len());
        let mut replaced = Vec::new();
        for index in 0..list.len() {
            if index % WARM == 0 {
                self.table.warm((index..list.len().min(index + WARM)).map(|ahead| list.prefixes.get(ahead)));
            }
            let (prefix, hop) = list.route(index, ids);
            match self.add(prefix, hop) {
                Ok(before) => replaced.extend(before.map(|cost| (index, cost))),
                Err(error) => {
                    self.undo(list, ids, index, replaced);
                    return Err(error).with_context(|| format!("{} ({prefix})", list.place(index)));
                }
            }
        }
        Ok(())
    }

    fn undo(&mut self, list: &RouteList, ids: &[u64], count: usize, mut replaced: Vec<(usize, u64)>) {
        for index in (0..count).rev() {
            let (prefix, hop) = list.route(index, ids);
            match replaced.pop_if(|(other, _)| *other == index) {
                // Changing a cost is never refused.
                Some((_, cost)) => _ = self.add(prefix, NextHop { cost, ..hop }),
                None => _ = self.remove(prefix, Some(Face(hop.id))),
            }
        }
    }

    pub fn publish(&mut self) {
        self.table.publish();
    }
}

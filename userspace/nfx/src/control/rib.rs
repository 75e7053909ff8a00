//! The routes, and their way into the tables that the workers read.
//!
//! *Plain* routes come from the route file and the control socket. They inherit nothing, and the
//! route table is their only copy. *Registered* routes come through NFD's management, and have an
//! origin, flags and an expiry. A prefix that has any is kept here in full, its plain routes too,
//! and the route table holds what that comes to.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Result, ensure};
use hashbrown::HashMap;
use nfx_fib::{Engine, Fib, MAX_HOPS, NextHop};
use nfx_forward::{Face, Nanos, Readers, Strategy};
use nfx_wire::{Name, NameBuf};

use super::RouteTable;

pub const CHILD_INHERIT: u64 = 1;
pub const CAPTURE: u64 = 2;
/// What NFD's management calls the origin of a plain route.
pub const STATIC: u64 = 255;
/// The origin of a next hop that was put straight into the FIB. It is no route to NFD's management.
pub const FIB_ONLY: u64 = u64::MAX;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Registered {
    pub face: Face,
    pub origin: u64,
    pub cost: u64,
    pub flags: u64,
    pub expiry: Option<Nanos>,
}

#[derive(Default)]
struct Entry {
    plain: Vec<NextHop>,
    registered: Vec<Registered>,
}

impl Entry {
    fn captures(&self) -> bool {
        self.registered.iter().any(|route| route.flags & CAPTURE != 0)
    }
}

pub struct Rib {
    table: RouteTable,
    entries: BTreeMap<NameBuf, Entry>,
    /// The prefixes at which each face has registered routes, once for each origin.
    by_face: HashMap<Face, BTreeSet<(NameBuf, u64)>>,
    expiries: BTreeSet<(Nanos, Face, NameBuf, u64)>,
    /// See [`Readers`].
    local: Fib,
    strategies: Fib,
    /// Routes added, changed or removed since the start.
    pub updates: u64,
}

fn set_cost(hops: &mut Vec<NextHop>, face: Face, cost: Option<u64>) -> Option<u64> {
    let before = hops.iter().position(|hop| hop.id == face.0).map(|at| hops.swap_remove(at).cost);
    hops.extend(cost.map(|cost| NextHop { id: face.0, cost }));
    before
}

impl Rib {
    pub fn new(table: RouteTable) -> Self {
        let ([local, strategies], (entries, by_face, expiries)) =
            ([(); 2].map(|()| Fib::new(Engine::Patricia.into())), Default::default());
        Self { table, entries, by_face, expiries, local, strategies, updates: 0 }
    }

    pub fn table(&self) -> &RouteTable {
        &self.table
    }

    pub fn table_mut(&mut self) -> &mut RouteTable {
        &mut self.table
    }

    pub fn readers(&self) -> Readers {
        Readers {
            routes: self.table.fib().reader(),
            local: self.local.reader(),
            strategies: self.strategies.reader(),
        }
    }

    pub fn publish(&mut self) {
        // A route to an application must be confirmed by the time that a worker can find it.
        self.local.publish();
        self.strategies.publish();
        self.table.publish();
    }

    pub fn plain(&self, prefix: Name<'_>) -> &[NextHop] {
        self.entries.get(prefix.as_bytes()).map_or_else(|| self.table.get(prefix), |entry| &entry.plain)
    }

    /// Visits each prefix with its plain and its registered routes.
    pub fn for_each(&self, mut visit: impl FnMut(Name<'_>, &[NextHop], &[Registered])) {
        self.table.for_each(|prefix, hops| match self.entries.get(prefix.as_bytes()) {
            Some(entry) => visit(prefix, &entry.plain, &entry.registered),
            None => visit(prefix, hops, &[]),
        });
    }

    /// Gives a plain route a cost, or removes it. Returns the cost that it had.
    pub fn set_plain(&mut self, prefix: Name<'_>, face: Face, cost: Option<u64>) -> Result<Option<u64>> {
        let mut before = None;
        if let Some(entry) = self.entries.get_mut(prefix.as_bytes()) {
            let is_new = cost.is_some() && entry.plain.iter().all(|hop| hop.id != face.0);
            ensure!(
                !is_new || entry.plain.len() + entry.registered.len() < MAX_HOPS,
                nfx_fib::Error::TooManyHops
            );
            before = set_cost(&mut entry.plain, face, cost);
            self.derive(prefix)?;
        } else {
            self.table.edit(prefix, |hops| before = set_cost(hops, face, cost))?;
        }
        self.updates += u64::from(before != cost);
        Ok(before)
    }

    /// Removes the plain routes of `prefix`, and passes each to `removed`.
    pub fn clear_plain(&mut self, prefix: Name<'_>, mut removed: impl FnMut(NextHop)) -> Result<()> {
        let mut clear = |hops: &mut Vec<NextHop>| {
            self.updates += hops.len() as u64;
            hops.drain(..).for_each(&mut removed);
        };
        let Some(entry) = self.entries.get_mut(prefix.as_bytes()) else {
            return Ok(self.table.edit(prefix, clear)?);
        };
        clear(&mut entry.plain);
        self.derive(prefix)
    }

    pub fn registered_count(&self, face: Face) -> usize {
        self.by_face.get(&face).map_or(0, BTreeSet::len)
    }

    /// Adds a route, in the place of the one with the same face and origin.
    pub fn register(&mut self, prefix: Name<'_>, route: Registered) -> Result<()> {
        let replaced = self.take(prefix, route.face, route.origin);
        let count = self.plain(prefix).len()
            + self.entries.get(prefix.as_bytes()).map_or(0, |entry| entry.registered.len());
        ensure!(count < MAX_HOPS, nfx_fib::Error::TooManyHops);
        let plain = || Entry { plain: self.table.get(prefix).to_vec(), registered: Vec::new() };
        self.entries.entry(prefix.to_buf()).or_insert_with(plain).registered.push(route);
        self.by_face.entry(route.face).or_default().insert((prefix.to_buf(), route.origin));
        self.expiries.extend(route.expiry.map(|expiry| (expiry, route.face, prefix.to_buf(), route.origin)));
        self.updates += 1;
        let derived = self.derive_below(prefix, route.flags | replaced.map_or(0, |old| old.flags));
        derived.inspect_err(|_| _ = self.unregister(prefix, route.face, route.origin))
    }

    /// Returns whether there was such a route.
    pub fn unregister(&mut self, prefix: Name<'_>, face: Face, origin: u64) -> bool {
        let Some(route) = self.take(prefix, face, origin) else { return false };
        self.updates += 1;
        if let Err(error) = self.derive_below(prefix, route.flags) {
            tracing::error!("routes under {prefix} are out of date: {error}");
        }
        if self.entries.get(prefix.as_bytes()).is_some_and(|entry| entry.registered.is_empty()) {
            self.entries.remove(prefix.as_bytes());
        }
        true
    }

    pub fn unregister_all(&mut self, face: Face) {
        // Those further down go first, so that they need not inherit anew.
        for (prefix, origin) in self.by_face.remove(&face).unwrap_or_default().into_iter().rev() {
            self.unregister(prefix.as_name(), face, origin);
        }
    }

    pub fn next_expiry(&self) -> Option<Nanos> {
        self.expiries.first().map(|(expiry, ..)| *expiry)
    }

    pub fn expire(&mut self, now: Nanos) {
        while let Some((_, face, prefix, origin)) =
            self.expiries.first().filter(|(expiry, ..)| *expiry <= now).cloned()
        {
            self.unregister(prefix.as_name(), face, origin);
        }
    }

    fn take(&mut self, prefix: Name<'_>, face: Face, origin: u64) -> Option<Registered> {
        let routes = &mut self.entries.get_mut(prefix.as_bytes())?.registered;
        let route =
            routes.remove(routes.iter().position(|route| (route.face, route.origin) == (face, origin))?);
        self.by_face.entry(face).and_modify(|prefixes| _ = prefixes.remove(&(prefix.to_buf(), origin)));
        route.expiry.map(|expiry| self.expiries.remove(&(expiry, face, prefix.to_buf(), origin)));
        Some(route)
    }

    /// After a route with `flags` has come or gone at `prefix`.
    fn derive_below(&mut self, prefix: Name<'_>, flags: u64) -> Result<()> {
        let below = self
            .entries
            .range(prefix.to_buf()..)
            .map(|(name, _)| name)
            .take_while(|name| name.as_name().starts_with(prefix));
        let below: Vec<_> = below
            .take(if flags & (CHILD_INHERIT | CAPTURE) == 0 { 1 } else { usize::MAX })
            .cloned()
            .collect();
        below.iter().try_for_each(|name| self.derive(name.as_name()))
    }

    /// Puts the next hops that the entry of `prefix` comes to into the tables.
    fn derive(&mut self, prefix: Name<'_>) -> Result<()> {
        let entry = &self.entries[prefix.as_bytes()];
        let as_hop = |route: &Registered| NextHop { id: route.face.0, cost: route.cost };
        let mut hops = Vec::new();
        add_cheapest(&mut hops, entry.plain.iter().copied().chain(entry.registered.iter().map(as_hop)));
        if !entry.captures() && entry.registered.iter().any(|route| route.origin != FIB_ONLY) {
            let above: Vec<_> = std::iter::once(Name::default())
                .chain(prefix.prefixes())
                .filter(|above| *above != prefix)
                .collect();
            for ancestor in above.iter().rev().filter_map(|above| self.entries.get(above.as_bytes())) {
                add_cheapest(
                    &mut hops,
                    ancestor.registered.iter().filter(|route| route.flags & CHILD_INHERIT != 0).map(as_hop),
                );
                if ancestor.captures() {
                    break;
                }
            }
        }
        hops.truncate(MAX_HOPS);
        self.local.edit(prefix, |local| {
            *local = hops.iter().copied().filter(|hop| Face(hop.id).is_local()).take(1).collect()
        })?;
        Ok(self.table.edit(prefix, |all| *all = hops)?)
    }

    /// Chooses the strategy for a prefix, or lets it follow its parent's again.
    pub fn choose(&mut self, prefix: Name<'_>, strategy: Option<Strategy>) -> Result<()> {
        let choice = strategy.map(|strategy| NextHop { id: strategy as u64, cost: 0 });
        Ok(self.strategies.edit(prefix, |hops| *hops = choice.into_iter().collect())?)
    }

    /// The prefixes with a choice; `/` always has one.
    pub fn choices(&self) -> BTreeMap<NameBuf, Strategy> {
        let mut choices = BTreeMap::from([Default::default()]);
        self.strategies
            .for_each(|prefix, hops| _ = choices.insert(prefix.to_buf(), Strategy::ALL[hops[0].id as usize]));
        choices
    }
}

/// Adds the cheapest of `more` for each face that `hops` lacks.
fn add_cheapest(hops: &mut Vec<NextHop>, more: impl Iterator<Item = NextHop>) {
    for hop in more.collect::<BTreeSet<_>>() {
        if hops.iter().all(|other| other.id != hop.id) {
            hops.push(hop);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What NFD's RIB makes of `routes` at `prefix`, written out plainly. Origin 9 stands for a plain route.
    fn expected(routes: &BTreeMap<(String, Face, u64), Registered>, prefix: &str) -> Vec<NextHop> {
        let at = |name: String| routes.iter().filter(move |(key, _)| key.0 == name).map(|(_, route)| *route);
        let inherits = at(prefix.into()).any(|route| route.origin != 9);
        let mut costs = BTreeMap::new();
        for length in (0..=prefix.len()).rev().step_by(2) {
            let counts =
                |route: &Registered| length == prefix.len() || (inherits && route.flags & CHILD_INHERIT != 0);
            let mut level: Vec<_> = at(prefix[..length].into()).filter(counts).collect();
            level.sort_by_key(|route| route.cost);
            level.iter().for_each(|route| _ = costs.entry(route.face.0).or_insert(route.cost));
            if at(prefix[..length].into()).any(|route| route.flags & CAPTURE != 0) {
                break;
            }
        }
        costs
            .into_iter()
            .map(|(id, cost)| NextHop { id, cost })
            .collect::<BTreeSet<_>>()
            .into_iter()
            .collect()
    }

    #[test]
    fn the_table_follows_inheritance_capture_expiry_and_closing_faces() {
        let (mut rng, mut rib) =
            (fastrand::Rng::with_seed(1), Rib::new(RouteTable::new(Engine::DualPatricia.into())));
        let mut routes = BTreeMap::<(String, Face, u64), Registered>::new();
        let prefixes = ["", "/a", "/b", "/a/a", "/a/b", "/a/a/a", "/a/a/b", "/b/a/a"];
        let name = |uri: &str| format!("{uri}/").parse::<NameBuf>().unwrap();
        for now in 0..4000 {
            let (uri, face, origin) =
                (prefixes[rng.usize(..8)], Face(rng.u64(256..260)), [0, 128, 9][rng.usize(..3)]);
            let expiry = rng.bool().then(|| now + rng.u64(1..50));
            let mut route = Registered {
                face,
                origin,
                cost: rng.u64(..4),
                flags: [0, 1, 1, 1, 2, 3][rng.usize(..6)],
                expiry,
            };
            match (origin, rng.u8(..20)) {
                (9, _) if face.is_local() => {}
                (9, choice) => {
                    (route.flags, route.expiry) = (0, None);
                    let before = if choice < 6 {
                        routes.insert((uri.into(), face, 9), route)
                    } else {
                        routes.remove(&(uri.into(), face, 9))
                    };
                    let cost = (choice < 6).then_some(route.cost);
                    assert_eq!(
                        rib.set_plain(name(uri).as_name(), face, cost).unwrap(),
                        before.map(|route| route.cost)
                    );
                }
                (_, 0) => {
                    rib.unregister_all(face);
                    routes.retain(|key, _| key.1 != face || key.2 == 9);
                }
                (_, 1..10) => assert_eq!(
                    rib.unregister(name(uri).as_name(), face, origin),
                    routes.remove(&(uri.into(), face, origin)).is_some()
                ),
                _ => {
                    rib.register(name(uri).as_name(), route).unwrap();
                    routes.insert((uri.into(), face, origin), route);
                }
            }
            rib.expire(now);
            routes.retain(|_, route| route.expiry.is_none_or(|expiry| expiry > now));
            for uri in prefixes {
                let hops = expected(&routes, uri);
                assert_eq!(rib.table.get(name(uri).as_name()), hops, "{uri} at {now}");
                assert_eq!(
                    rib.local.get(name(uri).as_name()).is_empty(),
                    hops.iter().all(|hop| !Face(hop.id).is_local())
                );
            }
        }
    }
}

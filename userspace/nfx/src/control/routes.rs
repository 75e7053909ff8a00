//! Plain routes as a transaction: a change reaches the workers only once the journal has it.

use std::hash::BuildHasher;
use std::path::PathBuf;

use anyhow::{Context, Result};
use hashbrown::{DefaultHashBuilder, HashMap, HashSet};
use nfx_fib::{Engine, Fib, NextHop};
use nfx_forward::Face;
use nfx_wire::{Name, NameList};

use super::{Faces, Rib};
use crate::routes::{RouteList, WARM};
use crate::store::{Change, Store, Stored};

pub struct Routes {
    pub rib: Rib,
    pub faces: Faces,
    pub store: Store,
    file: Option<PathBuf>,
    /// The hashes of the route file's routes. A false match only makes the store remember a deletion.
    in_file: HashSet<u32>,
    hasher: DefaultHashBuilder,
    /// The changes since the last `settle`: their prefixes, and the rest.
    changed: NameList,
    edits: Vec<Edit>,
}

/// A route's cost before and after a change. `None` is no route.
#[derive(Clone, Copy)]
struct Edit {
    face: Face,
    before: Option<u64>,
    after: Option<u64>,
}

/// The route file and the stored changes on top of it, with their faces open.
struct Desired<'a> {
    list: RouteList,
    ids: Vec<u64>,
    overrides: Vec<(Name<'a>, Face, Option<u64>)>,
}

impl Desired<'_> {
    fn len(&self) -> usize {
        self.list.len() + self.overrides.len()
    }

    fn get(&self, index: usize) -> (Name<'_>, Face, Option<u64>) {
        let in_file = || {
            let (prefix, hop) = self.list.route(index, &self.ids);
            (prefix, Face(hop.id), Some(hop.cost))
        };
        index.checked_sub(self.list.len()).map_or_else(in_file, |stored| self.overrides[stored])
    }

    fn place(&self, index: usize) -> String {
        if index < self.list.len() {
            self.list.place(index)
        } else {
            format!("the stored route {}", self.get(index).0)
        }
    }
}

/// The indexes below `count`, in the runs that are fetched into the cache together.
fn runs(count: usize) -> impl Iterator<Item = std::ops::Range<usize>> {
    (0..count).step_by(WARM).map(move |start| start..count.min(start + WARM))
}

impl Routes {
    /// Loads the route file, if there is one, and what is stored.
    pub fn new(
        rib: Rib,
        faces: Faces,
        (store, stored): (Store, Stored),
        file: Option<(PathBuf, RouteList)>,
    ) -> Result<Self> {
        let ((file, list), (in_file, hasher, changed, edits)) = (file.unzip(), Default::default());
        let mut routes = Self { rib, faces, store, file, in_file, hasher, changed, edits };
        let desired = routes.desired(list.unwrap_or_default(), &stored)?;
        routes.rib.table_mut().reserve(desired.len());
        for run in runs(desired.len()) {
            routes.rib.table().warm(run.clone().map(|index| desired.get(index).0));
            for (index, (prefix, face, cost)) in run.map(|index| (index, desired.get(index))) {
                routes.rib.set_plain(prefix, face, cost).with_context(|| desired.place(index))?;
            }
        }
        routes.note_file(&desired);
        routes.rib.publish();
        Ok(routes)
    }

    /// Opens the faces of `list`, or none if a next hop is bad.
    fn open_faces(&mut self, list: &RouteList) -> Result<Vec<u64>> {
        list.resolve(|hop| self.faces.parse(hop).map(|_| 0))?;
        list.resolve(|hop| Ok(self.faces.open(hop)?.0))
    }

    fn desired<'a>(&mut self, list: RouteList, stored: &'a Stored) -> Result<Desired<'a>> {
        let (ids, mut faces, mut overrides) = (self.open_faces(&list)?, HashMap::new(), Vec::new());
        for (prefix, hop, cost) in stored.overrides() {
            // What a deletion hides is in the file, so its face is open already.
            let face = faces.entry((hop, cost.is_some())).or_insert_with(|| {
                let face =
                    if cost.is_some() { self.faces.open_stored(hop).map(Some) } else { self.faces.find(hop) };
                face.inspect_err(|error| {
                    if cost.is_some() {
                        tracing::warn!("stored routes via {hop} are kept but not loaded: {error:#}")
                    }
                })
                .ok()
                .flatten()
            });
            overrides.extend(face.map(|face| (prefix, face, cost)));
        }
        // Deletions go first, so that a prefix never has more next hops than it ends up with.
        overrides.sort_by_key(|(_, _, cost)| cost.is_some());
        Ok(Desired { list, ids, overrides })
    }

    fn key(&self, prefix: Name<'_>, face: Face) -> u32 {
        self.hasher.hash_one((prefix, face)) as u32
    }

    fn note_file(&mut self, desired: &Desired<'_>) {
        let routes = (0..desired.list.len()).map(|index| desired.get(index));
        let keys: Vec<_> = routes.map(|(prefix, face, _)| self.key(prefix, face)).collect();
        self.in_file = keys.into_iter().collect();
    }

    /// Gives a route a cost, or removes it. Returns whether it existed. Follow with `settle`.
    pub fn set(&mut self, prefix: Name<'_>, face: Face, cost: Option<u64>) -> Result<bool> {
        let before = self.rib.set_plain(prefix, face, cost)?;
        if before.or(cost).is_some() {
            self.changed.push(prefix);
            self.edits.push(Edit { face, before, after: cost });
        }
        Ok(before.is_some())
    }

    /// Removes all routes of `prefix`. Returns whether there was one. Follow with `settle`.
    pub fn clear(&mut self, prefix: Name<'_>) -> Result<bool> {
        let count = self.edits.len();
        self.rib.clear_plain(prefix, |hop| {
            self.changed.push(prefix);
            self.edits.push(Edit { face: Face(hop.id), before: Some(hop.cost), after: None });
        })?;
        Ok(self.edits.len() > count)
    }

    /// Writes the changes to the journal and publishes them, or else undoes them.
    pub fn settle(&mut self) -> Result<()> {
        let written = self.write();
        self.finish(written)
    }

    fn write(&mut self) -> Result<()> {
        let edits = || self.changed.iter().zip(&self.edits);
        let deletions = edits().filter(|(_, edit)| edit.after.is_none());
        let keys: Vec<_> = deletions.map(|(prefix, edit)| self.key(prefix, edit.face)).collect();
        // In a loop of their own, the cache misses of these lookups overlap.
        let mut in_file = keys.iter().map(|key| self.in_file.contains(key)).collect::<Vec<_>>().into_iter();
        for (prefix, edit) in edits() {
            let change = match edit.after {
                Some(cost) => Change::Add(cost),
                None if in_file.next() == Some(true) => Change::Hide,
                None => Change::Forget,
            };
            self.store.record(prefix, self.faces.cached_text(edit.face), change);
        }
        self.store.write()
    }

    fn finish(&mut self, outcome: Result<()>) -> Result<()> {
        if outcome.is_err() {
            for (index, &Edit { face, before, .. }) in self.edits.iter().enumerate().rev() {
                // Each step back gives a table that there was room for.
                _ = self.rib.set_plain(self.changed.get(index), face, before);
            }
        }
        if self.edits.len() > 1 << 16 {
            (self.changed, self.edits) = Default::default();
        }
        self.changed.clear();
        self.edits.clear();
        self.rib.publish();
        outcome
    }

    /// Adds and settles all routes of `list`, or none.
    pub fn add_all(&mut self, list: &RouteList) -> Result<()> {
        let ids = self.open_faces(list)?;
        self.rib.table_mut().reserve(list.len());
        let added = runs(list.len()).try_for_each(|mut run| {
            self.rib.table().warm(run.clone().map(|index| list.prefixes.get(index)));
            run.try_for_each(|index| {
                let (prefix, hop) = list.route(index, &ids);
                self.set(prefix, Face(hop.id), Some(hop.cost))
                    .map(drop)
                    .with_context(|| format!("{} ({prefix})", list.place(index)))
            })
        });
        let written = added.and_then(|()| self.write());
        self.finish(written)
    }

    /// Removes every route to a face that is gone.
    pub fn remove_face(&mut self, face: Face) -> Result<()> {
        self.rib.unregister_all(face);
        let mut prefixes = NameList::default();
        if face.as_ethernet().is_some() || self.faces.named.contains(&face) {
            self.rib.for_each(|prefix, plain, _| {
                plain.iter().filter(|hop| hop.id == face.0).for_each(|_| prefixes.push(prefix))
            });
        }
        let removed = prefixes
            .iter()
            .try_for_each(|prefix| self.set(prefix, face, None).map(drop))
            .and_then(|()| self.write());
        self.faces.forget(face);
        // Even if the journal cannot note it, no route may lead to the face.
        self.finish(Ok(())).and(removed)
    }

    /// Reads the route file again, and changes all that differs or nothing. Returns the number of changes.
    pub fn reload(&mut self) -> Result<usize> {
        let file = self
            .file
            .as_ref()
            .filter(|file| *file != "-")
            .context("there is no route file that could be read again")?;
        let (list, stored) = (RouteList::read(file)?, self.store.stored()?);
        let (desired, mut wanted) = (self.desired(list, &stored)?, Fib::new(Engine::Patricia.into()));
        wanted.reserve(desired.len());
        for (index, (prefix, face, cost)) in (0..desired.len()).map(|index| (index, desired.get(index))) {
            match cost {
                Some(cost) => {
                    wanted.add(prefix, NextHop { id: face.0, cost }).with_context(|| desired.place(index))?
                }
                None => _ = wanted.remove(prefix, Some(face.0)),
            }
        }
        let (mut prefixes, mut changes) = (NameList::default(), Vec::new());
        self.rib.for_each(|prefix, plain, _| {
            for hop in plain.iter().filter(|hop| wanted.get(prefix).iter().all(|other| other.id != hop.id)) {
                prefixes.push(prefix);
                changes.push((Face(hop.id), None));
            }
        });
        wanted.for_each(|prefix, hops| {
            for hop in hops.iter().filter(|hop| !self.rib.plain(prefix).contains(hop)) {
                prefixes.push(prefix);
                changes.push((Face(hop.id), Some(hop.cost)));
            }
        });
        let changed = prefixes
            .iter()
            .zip(changes)
            .try_for_each(|(prefix, (face, cost))| self.set(prefix, face, cost).map(drop));
        self.finish(changed)?;
        self.note_file(&desired);
        Ok(prefixes.len())
    }
}

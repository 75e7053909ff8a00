//! The writer: where each route goes, and how branches come and go.

use super::branches::{Branch, Branches, Id};
use super::{CROWD, Root, Side};
use crate::bucket::{Hasher, Leaf, NONE, Position, Table};
use crate::shortcuts::Shortcuts;
use crate::store::Arena;

pub(crate) struct Trie {
    hasher: Hasher,
    /// The table for keys below the root while there is no default route.
    top: Side,
    root: Id,
    tables: [Table; 2],
    branches: Branches,
    shortcuts: Shortcuts,
}

/// Where a walk down the branches ended.
#[derive(Clone, Copy)]
struct Spot<'a> {
    parent: Id,
    /// The rest of the prefix; empty if the prefix is `parent` itself.
    key: &'a [u8],
    component: &'a [u8],
    home: u32,
}

impl Trie {
    pub(crate) fn new(hasher: Hasher, speculative: bool) -> Self {
        let top = if speculative { Side::Flat } else { Side::Exact };
        let tables = [Table::new(false), Table::new(true)];
        Self {
            hasher,
            top,
            root: Id { side: top, number: 0 },
            tables,
            branches: Branches::new(),
            shortcuts: Shortcuts::default(),
        }
    }

    fn table(&self, parent: Id) -> &Table {
        &self.tables[parent.side as usize]
    }

    fn table_mut(&mut self, parent: Id) -> &mut Table {
        &mut self.tables[parent.side as usize]
    }

    fn make_room(&mut self, side: Side, more: usize) {
        self.tables[side as usize].make_room(more, self.branches.id_limit(side));
    }

    pub(crate) fn reserve(&mut self, routes: usize) {
        self.make_room(self.root.side, routes);
    }

    fn spot<'a>(&self, parent: Id, key: &'a [u8]) -> Spot<'a> {
        let (component, home) = self.hasher.home(key, parent.number);
        Spot { parent, key, component, home }
    }

    fn walk<'a>(&self, prefix: &'a [u8]) -> Spot<'a> {
        self.walk_with(prefix, |_| {})
    }

    /// Calls `pass` for each branch on the way, but not for the root.
    fn walk_with<'a>(&self, prefix: &'a [u8], mut pass: impl FnMut(Id)) -> Spot<'a> {
        let mut spot = self.spot(self.root, prefix);
        while let Some(child) = self.branches.child(spot.parent, spot.component, spot.home) {
            pass(child);
            spot = self.spot(child, &spot.key[spot.component.len()..]);
        }
        spot
    }

    fn value(&self, spot: Spot<'_>) -> u32 {
        if spot.key.is_empty() {
            return self.branches[spot.parent].value;
        }
        self.table(spot.parent).find(spot.home, spot.key).1.map_or(NONE, |leaf| leaf.value)
    }

    pub(crate) fn get(&self, prefix: &[u8]) -> u32 {
        self.value(self.walk(prefix))
    }

    pub(crate) fn leads_to_routes(&self, prefix: &[u8]) -> bool {
        let spot = self.walk(prefix);
        spot.key.is_empty() || self.group(spot).any(|leaf| leaf.key.starts_with(spot.key))
    }

    /// Loads what updating `prefixes` will touch, all at once instead of one miss after another.
    pub(crate) fn warm<'a>(&self, prefixes: impl Iterator<Item = &'a [u8]>) {
        let mut walking: Vec<_> = prefixes.map(|prefix| self.spot(self.root, prefix)).collect();
        let (mut spots, mut children) =
            (Vec::with_capacity(walking.len()), Vec::with_capacity(walking.len()));
        // All walks go down a level together. A wrong guess at a child only loads the wrong lines.
        while !walking.is_empty() {
            children.clear();
            children.extend(walking.iter().map(|spot| self.branches.likely_child(spot.home)));
            self.branches.warm(children.iter().copied().flatten());
            let mut children = children.iter();
            walking.retain_mut(|spot| {
                let child = children.next().copied().flatten().filter(|_| !spot.key.is_empty());
                match child {
                    Some(child) => *spot = self.spot(child, &spot.key[spot.component.len()..]),
                    None => spots.push(*spot),
                }
                child.is_some()
            });
        }
        std::hint::black_box(spots.iter().filter(|spot| self.branches[spot.parent].has(spot.home)).count());
        for side in [Side::Flat, Side::Exact] {
            self.tables[side as usize]
                .warm(spots.iter().filter(|spot| spot.parent.side == side).map(|spot| spot.home));
        }
    }

    /// Replaces the value of `prefix` by what `change` makes of it. [`NONE`] means no route.
    pub(crate) fn update(&mut self, prefix: &[u8], change: impl FnOnce(u32) -> u32) {
        self.update_at(self.walk(prefix), prefix, change);
    }

    /// The same, but only if no route other than the default lies above or below `prefix`.
    pub(crate) fn update_lone(&mut self, prefix: &[u8], change: impl FnOnce(u32) -> u32) {
        let mut is_covered = false;
        let spot = self.walk_with(prefix, |branch| is_covered |= self.branches[branch].value != NONE);
        let is_nested = |leaf: Leaf<'_>| leaf.key.starts_with(spot.key) != spot.key.starts_with(leaf.key);
        if !is_covered && !spot.key.is_empty() && !self.group(spot).any(is_nested) {
            self.update_at(spot, prefix, change);
        }
    }

    fn update_at(&mut self, spot: Spot<'_>, prefix: &[u8], change: impl FnOnce(u32) -> u32) {
        if spot.key.is_empty() {
            let value = change(self.branches[spot.parent].value);
            return self.update_branch(spot.parent, prefix, value);
        }
        let (position, leaf) = self.table(spot.parent).find(spot.home, spot.key);
        let old = leaf.map_or(NONE, |leaf| leaf.value);
        match change(old) {
            new if new == old => {}
            NONE => {
                self.table_mut(spot.parent).remove(position);
                self.branches[spot.parent].forget(spot.home);
                self.prune(spot.parent);
            }
            new if old == NONE && self.group(spot).next().is_none() => self.put_at(position, spot, new, NONE),
            new if old == NONE => self.insert(spot, new),
            new => self.table_mut(spot.parent).update(position, new, NONE),
        }
    }

    fn set(&mut self, prefix: &[u8], value: u32) {
        self.update(prefix, |_| value);
    }

    /// The leaves that share the first component of `spot`.
    fn group(&self, spot: Spot<'_>) -> impl Iterator<Item = Leaf<'_>> {
        self.table(spot.parent).at(spot.home).filter(move |leaf| leaf.key.starts_with(spot.component))
    }

    fn insert(&mut self, mut spot: Spot<'_>, value: u32) {
        loop {
            let nested = |leaf: &Leaf<'_>| leaf.key.starts_with(spot.key) || spot.key.starts_with(leaf.key);
            if self.group(spot).enumerate().all(|(index, leaf)| index + 1 < CROWD && !nested(&leaf)) {
                return self.put(spot, value, NONE);
            }
            let rest = &spot.key[spot.component.len()..];
            let branch = self.split(spot, if rest.is_empty() { value } else { NONE });
            if rest.is_empty() {
                return;
            }
            spot = self.spot(branch, rest);
        }
    }

    fn put(&mut self, spot: Spot<'_>, value: u32, link: u32) {
        self.put_at(self.table(spot.parent).find(spot.home, spot.key).0, spot, value, link);
    }

    fn put_at(&mut self, position: Position, spot: Spot<'_>, value: u32, link: u32) {
        self.table_mut(spot.parent).insert(position, Leaf { key: spot.key, home: spot.home, value, link });
        self.branches[spot.parent].note(spot.home);
        self.make_room(spot.parent.side, 0);
        let branch = &self.branches[spot.parent];
        if Shortcuts::is_due(branch.keys()) && branch.value == NONE && self.is_near_root(spot.parent) {
            self.shortcuts.offer(branch.parent.number, &branch.component, spot.parent.number, branch.keys());
        }
    }

    /// Whether `id` is one or two components below the root, and in the same table.
    fn is_near_root(&self, id: Id) -> bool {
        id.number != 0
            && id.side == self.root.side
            && self.branches[self.branches[id].parent].parent == self.root
    }

    fn withdraw_shortcut(&mut self, id: Id) {
        if self.is_near_root(id) {
            self.shortcuts.withdraw(self.branches[id].parent.number, &self.branches[id].component);
        }
    }

    fn take(&mut self, parent: Id, home: u32, key: &[u8]) {
        let table = self.table_mut(parent);
        table.remove(table.find(home, key).0);
        self.branches[parent].forget(home);
    }

    /// Makes a branch of the first component of `spot`, and moves that component's leaves below it.
    fn split(&mut self, spot: Spot<'_>, value: u32) -> Id {
        let mut group: Vec<_> = self.group(spot).map(|leaf| (leaf.key.to_vec(), leaf.value)).collect();
        group.iter().for_each(|(key, _)| self.take(spot.parent, spot.home, key));
        let value = group.pop_if(|(key, _)| key == spot.component).map_or(value, |(_, value)| value);
        let branch = self.branches.insert(Branch::new(spot.parent, spot.component, spot.home, value));
        self.make_room(branch.side, 0);
        self.put(Spot { key: spot.component, ..spot }, value, branch.number);
        for (key, value) in &group {
            self.put(self.spot(branch, &key[spot.component.len()..]), *value, NONE);
        }
        branch
    }

    /// Removes `id` and the branches above it for as long as they have nothing below them.
    fn prune(&mut self, mut id: Id) {
        while id.number != 0 && self.branches[id].keys() == 0 {
            self.withdraw_shortcut(id);
            let branch = self.branches.remove(id);
            id = branch.parent;
            if branch.value == NONE {
                self.take(id, branch.home, &branch.component);
            } else {
                let table = self.table_mut(id);
                table.update(table.find(branch.home, &branch.component).0, branch.value, NONE);
            }
        }
    }

    fn update_branch(&mut self, id: Id, prefix: &[u8], value: u32) {
        let above = if id.number == 0 { self.top } else { self.branches[id].parent.side };
        if above.below(value) != id.side {
            return self.move_subtree(id, prefix, value);
        }
        self.branches[id].value = value;
        if value != NONE {
            self.withdraw_shortcut(id);
        }
        if id.number != 0 {
            let branch = &self.branches[id];
            let table = &mut self.tables[above as usize];
            table.update(table.find(branch.home, &branch.component).0, value, id.number);
        }
    }

    /// Gives a branch its first covering route or takes its last, so that all below changes table.
    fn move_subtree(&mut self, id: Id, prefix: &[u8], value: u32) {
        let (mut names, mut routes) = (Vec::new(), Vec::new());
        self.visit_below(id, prefix, &mut |name, value| {
            routes.push((names.len()..names.len() + name.len(), value));
            names.extend_from_slice(name);
        });
        // Taking children before parents, and putting parents before children, moves nothing twice.
        routes.iter().rev().for_each(|(name, _)| self.set(&names[name.clone()], NONE));
        if id.number == 0 {
            self.root.side = self.top.below(value);
            self.branches[self.root].value = value;
            self.reserve(routes.len());
        } else {
            self.set(prefix, value);
        }
        routes.into_iter().for_each(|(name, value)| self.set(&names[name], value));
    }

    /// Visits the routes below the branch `id`, whose name is `prefix`, parents before children.
    fn visit_below(&self, id: Id, prefix: &[u8], visit: &mut dyn FnMut(&[u8], u32)) {
        let mut name = prefix.to_vec();
        let mut pending = vec![(id, prefix.len(), &[][..])];
        while let Some((parent, above, component)) = pending.pop() {
            name.truncate(above);
            name.extend_from_slice(component);
            let length = name.len();
            for home in self.branches[parent].distinct_homes() {
                let is_own = |leaf: &Leaf<'_>| self.spot(parent, leaf.key).home == home;
                for leaf in self.table(parent).at(home).filter(is_own) {
                    name.truncate(length);
                    name.extend_from_slice(leaf.key);
                    if leaf.value != NONE {
                        visit(&name, leaf.value);
                    }
                    if leaf.link != NONE {
                        pending.push((
                            Id { side: parent.side.below(leaf.value), number: leaf.link },
                            length,
                            leaf.key,
                        ));
                    }
                }
            }
        }
    }

    /// Visits the routes that are longer than `prefix` and start with it.
    pub(crate) fn for_each_below(&self, prefix: &[u8], visit: &mut dyn FnMut(&[u8], u32)) {
        let spot = self.walk(prefix);
        if spot.key.is_empty() {
            return self.visit_below(spot.parent, prefix, visit);
        }
        for leaf in self.group(spot) {
            if let Some(rest @ [_, ..]) = leaf.key.strip_prefix(spot.key) {
                visit(&[prefix, rest].concat(), leaf.value);
            }
        }
    }

    pub(crate) fn for_each(&self, visit: &mut dyn FnMut(&[u8], u32)) {
        let default = self.branches[self.root].value;
        if default != NONE {
            visit(&[], default);
        }
        self.visit_below(self.root, &[], visit);
    }

    pub(crate) fn keep_up(&mut self, arena: &mut Arena) {
        self.tables.iter_mut().for_each(|table| table.keep_up(arena));
    }

    pub(crate) fn commit(&mut self, arena: &mut Arena) -> Root {
        let tables = [Side::Flat, Side::Exact]
            .map(|side| self.tables[side as usize].commit(self.branches.id_limit(side), arena));
        Root {
            hasher: self.hasher,
            side: self.root.side,
            default: self.branches[self.root].value,
            tables,
            shortcuts: self.shortcuts.commit(arena),
        }
    }

    pub(crate) fn record_bytes(&self) -> usize {
        self.tables.iter().map(Table::record_bytes).sum()
    }

    pub(crate) fn flat_bytes(&self) -> usize {
        if self.top == Side::Flat { self.tables[Side::Flat as usize].published_bytes() } else { 0 }
    }

    pub(crate) fn heap_bytes(&self) -> usize {
        self.branches.heap_bytes() + self.tables.iter().map(Table::heap_bytes).sum::<usize>()
    }
}

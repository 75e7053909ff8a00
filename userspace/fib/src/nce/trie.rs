//! The writer: code allocation, and incremental insertion and deletion.

use hashbrown::HashMap;

use super::codes::Codes;
use super::members::Members;
use super::transitions::Transitions;
use super::{EXCLUSIVE, Root, Target};
use crate::bucket::{Hasher, Leaf, NONE, Table, first_component};
use crate::shortcuts::{self, Shortcuts};
use crate::slab::Slab;
use crate::store::{Arena, Directory};

const ROOT: u32 = 0;

pub(crate) struct Trie {
    hasher: Hasher,
    /// A leaf's value is the code, and its link is the one state of a shared code.
    dictionary: Table,
    /// For each level, how many states use each exclusive code.
    levels: Vec<Slab<u32>>,
    codes: Codes,
    transitions: Transitions,
    /// How many transitions leave each state.
    states: Slab<u32>,
    /// The value of each state's route plus one, so that [`NONE`] is zero.
    base: Directory,
    members: Members,
    shortcuts: Shortcuts,
    /// The steps of the prefix being updated.
    path: Vec<Step>,
}

/// One transition on a prefix's path.
#[derive(Clone, Copy)]
struct Step {
    state: u32,
    code: u32,
    /// For a member, the leaf that it stands for.
    target: Target,
    is_member: bool,
    /// Where the component starts in the prefix.
    start: usize,
}

impl Step {
    fn component(self, prefix: &[u8]) -> &[u8] {
        &prefix[self.start..][..first_component(&prefix[self.start..])]
    }
}

impl Trie {
    pub(crate) fn new(hasher: Hasher) -> Self {
        let mut states = Slab::default();
        states.insert(0);
        let (dictionary, transitions) = (Table::new(true), Transitions::new(hasher));
        Self {
            hasher,
            dictionary,
            levels: Vec::new(),
            codes: Codes::default(),
            transitions,
            states,
            base: Directory::default(),
            members: Members::default(),
            shortcuts: Shortcuts::default(),
            path: Vec::new(),
        }
    }

    pub(crate) fn reserve(&mut self, routes: usize, arena: &mut Arena) {
        self.dictionary.make_room(routes - routes / 8, self.levels.len());
        self.transitions.make_room(routes, self.states.limit() + routes * 2 / 5, arena);
    }

    /// The transitions that exist along `prefix`, from the root on.
    fn steps(&self, prefix: &[u8], arena: &Arena) -> impl Iterator<Item = Step> {
        let (mut next, mut start) = (Some(ROOT), 0);
        (0..self.levels.len() as u32).map_while(move |level| {
            let state = next.filter(|_| start < prefix.len())?;
            let (component, home) = self.hasher.home(&prefix[start..], level);
            let entry = self
                .dictionary
                .find(home, component)
                .1
                .filter(|entry| [NONE, state].contains(&entry.link))?;
            let stored = self.transitions.get(state, entry.value, arena);
            let (target, is_member) = (self.members.resolve(state, stored), stored == Target::MEMBER);
            let step = Step { state, code: entry.value, target, is_member, start };
            next = step.target.is_state().then(|| step.target.number());
            start += component.len();
            (step.target != Target::default()).then_some(step)
        })
    }

    /// Where a walk whose last step is `last` stands, and the rest of the prefix.
    fn reached<'a>(&self, prefix: &'a [u8], last: Option<Step>) -> (Target, &'a [u8]) {
        last.map_or((Target::state(ROOT, true), prefix), |step| {
            (step.target, &prefix[step.start + step.component(prefix).len()..])
        })
    }

    fn value(&self, target: Target) -> u32 {
        if target.is_state() {
            self.base.get(target.number() as usize).wrapping_sub(1)
        } else {
            target.number()
        }
    }

    fn set_value(&mut self, state: u32, value: u32) {
        if self.base.get(state as usize) != value.wrapping_add(1) {
            self.base.set(state as usize, value.wrapping_add(1));
        }
    }

    pub(crate) fn get(&self, prefix: &[u8], arena: &Arena) -> u32 {
        let (target, rest) = self.reached(prefix, self.steps(prefix, arena).last());
        if rest.is_empty() { self.value(target) } else { NONE }
    }

    pub(crate) fn leads_to_routes(&self, prefix: &[u8], arena: &Arena) -> bool {
        self.reached(prefix, self.steps(prefix, arena).last()).1.is_empty()
    }

    /// Loads what updating `prefixes` will touch, a level at a time for all of them.
    pub(crate) fn warm<'a>(&self, prefixes: impl Iterator<Item = &'a [u8]>, arena: &Arena) {
        let mut lanes: Vec<_> = prefixes.map(|prefix| (prefix, Some(ROOT))).collect();
        for level in 0.. {
            lanes.retain(|(rest, _)| !rest.is_empty());
            if lanes.is_empty() {
                return;
            }
            let homes: Vec<_> = lanes.iter().map(|(rest, _)| self.hasher.home(rest, level)).collect();
            self.dictionary.warm(homes.iter().map(|&(_, home)| home));
            let mut pairs = Vec::with_capacity(lanes.len());
            for ((rest, state), (component, home)) in lanes.iter_mut().zip(homes) {
                let entry = state.and_then(|_| self.dictionary.find(home, component).1);
                // A shared code is in the state that the entry names, whether or not that is this one.
                let pair = entry
                    .zip(*state)
                    .map(|(entry, own)| (if entry.link == NONE { own } else { entry.link }, entry.value));
                pairs.extend(pair);
                (*rest, *state) = (&rest[component.len()..], state.filter(|_| pair.is_some()));
            }
            self.transitions.warm(&pairs, arena);
            for ((_, state), (from, code)) in lanes.iter_mut().filter(|(_, state)| state.is_some()).zip(pairs)
            {
                let target = self.transitions.get(from, code, arena);
                *state = (*state == Some(from) && target.is_state()).then(|| target.number());
            }
        }
    }

    /// Replaces the value of `prefix` by what `change` makes of it. [`NONE`] means no route.
    pub(crate) fn update(
        &mut self,
        prefix: &[u8],
        arena: &mut Arena,
        change: impl FnOnce(u32, &mut Arena) -> u32,
    ) {
        let mut path = std::mem::take(&mut self.path);
        path.clear();
        path.extend(self.steps(prefix, arena));
        let last = path.last().copied();
        let (target, rest) = self.reached(prefix, last);
        let old = if rest.is_empty() { self.value(target) } else { NONE };
        let new = change(old, arena);
        if let Some(step) = last.filter(|step| step.is_member && new != old) {
            // Each of the cases below gives the step another target.
            self.members.leave(step.state);
        }
        match new {
            new if new == old => {}
            new if !rest.is_empty() => {
                let state =
                    if target.is_state() { target.number() } else { self.open_leaf(last, target, arena) };
                self.extend(state, path.len(), rest, new, arena);
                let weight = self.states[state] as usize;
                if let Some(step) = last.filter(|_| {
                    path.len() <= shortcuts::DEPTH && !target.is_routed() && Shortcuts::is_due(weight)
                }) {
                    self.shortcuts.offer(step.state, step.component(prefix), state, weight);
                }
            }
            new if target.is_state() => {
                self.set_value(target.number(), new);
                last.inspect(|step| self.shortcuts.withdraw(step.state, step.component(prefix)));
                self.redirect(last, Target::state(target.number(), new != NONE), arena);
            }
            NONE => self.cut(prefix, &path, arena),
            new => self.redirect(last, Target::leaf(new), arena),
        }
        self.path = path;
    }

    /// Moves the leaf `prefix` into or out of its state's members. Returns whether it is one now.
    pub(crate) fn share(&mut self, prefix: &[u8], wanted: bool, arena: &mut Arena) -> bool {
        let last = self.steps(prefix, arena).last();
        let (target, rest) = self.reached(prefix, last);
        let Some(step) = last.filter(|_| rest.is_empty() && !target.is_state()) else { return false };
        if step.is_member && !wanted {
            self.members.leave(step.state);
            self.transitions.set(step.state, step.code, target, arena);
        } else if !step.is_member && wanted {
            if !self.members.join(step.state, target.number()) {
                return false;
            }
            self.transitions.set(step.state, step.code, Target::MEMBER, arena);
        }
        wanted
    }

    pub(crate) fn members(&self) -> usize {
        self.members.total()
    }

    /// Points `step` elsewhere. The root has no step into it.
    fn redirect(&mut self, step: Option<Step>, target: Target, arena: &mut Arena) {
        if let Some(step) = step.filter(|step| step.target != target) {
            self.transitions.set(step.state, step.code, target, arena);
        }
    }

    fn new_state(&mut self, arena: &mut Arena) -> u32 {
        let state = self.states.insert(0);
        self.transitions.make_room(1, self.states.limit(), arena);
        state
    }

    /// Turns the leaf that `step` leads to into a state with the same route.
    fn open_leaf(&mut self, step: Option<Step>, leaf: Target, arena: &mut Arena) -> u32 {
        let state = self.new_state(arena);
        self.set_value(state, leaf.number());
        self.redirect(step, Target::state(state, true), arena);
        state
    }

    /// Adds a chain of transitions for `rest`, from `state` on `level` to a leaf with `value`.
    fn extend(&mut self, mut state: u32, mut level: usize, mut rest: &[u8], value: u32, arena: &mut Arena) {
        while !rest.is_empty() {
            let (component, home) = self.hasher.home(rest, level as u32);
            rest = &rest[component.len()..];
            let code = self.allocate(state, level, component, home, arena);
            let target = if rest.is_empty() {
                Target::leaf(value)
            } else {
                Target::state(self.new_state(arena), false)
            };
            self.transitions.set(state, code, target, arena);
            self.states[state] += 1;
            (state, level) = (target.number(), level + 1);
        }
        self.transitions.make_room(0, self.states.limit(), arena);
    }

    /// The code with which `component` can leave `state`, which it does not leave yet.
    fn allocate(&mut self, state: u32, level: usize, component: &[u8], home: u32, arena: &mut Arena) -> u32 {
        if level == self.levels.len() {
            self.levels.push(Slab::default());
        }
        self.dictionary.make_room(1, self.levels.len());
        let (position, entry) = self.dictionary.find(home, component);
        match entry.map(|entry| (entry.value, entry.link)) {
            None => {
                let code = self.free_shared_code(state, arena);
                self.dictionary.insert(position, Leaf { key: component, home, value: code, link: state });
                code
            }
            Some((code, NONE)) => {
                self.levels[level][code >> 1] += 1;
                code
            }
            Some((shared, first_state)) => {
                let code = self.levels[level].insert(2) << 1 | EXCLUSIVE;
                let target = self.transitions.get(first_state, shared, arena);
                self.transitions.set(first_state, shared, Target::default(), arena);
                self.transitions.set(first_state, code, target, arena);
                self.dictionary.update(position, code, NONE);
                code
            }
        }
    }

    fn free_shared_code(&mut self, state: u32, arena: &Arena) -> u32 {
        let used = self.states[state];
        (0..)
            .map(|attempt| self.codes.guess(state, used, attempt))
            .find(|&code| used == 0 || self.transitions.get(state, code, arena) == Target::default())
            .unwrap_or(0)
    }

    /// Removes the leaf at the end of `path`, then each state that is left without transitions.
    fn cut(&mut self, prefix: &[u8], path: &[Step], arena: &mut Arena) {
        for (level, step) in path.iter().enumerate().rev() {
            self.transitions.set(step.state, step.code, Target::default(), arena);
            self.release(level, step.component(prefix), step.code);
            if step.code & EXCLUSIVE == 0 {
                self.codes.free(step.state, self.states[step.state], step.code);
            }
            self.states[step.state] -= 1;
            self.codes.shrink(step.state, self.states[step.state]);
            if step.state == ROOT || self.states[step.state] > 0 {
                return;
            }
            self.states.remove(step.state);
            let above = path[level - 1];
            self.shortcuts.withdraw(above.state, above.component(prefix));
            let value = self.value(Target::state(step.state, true));
            if value != NONE {
                self.set_value(step.state, NONE);
                return self.redirect(Some(above), Target::leaf(value), arena);
            }
        }
    }

    /// Takes one state off the list of `component`, and drops an empty entry.
    fn release(&mut self, level: usize, component: &[u8], code: u32) {
        if code & EXCLUSIVE != 0 {
            let users = &mut self.levels[level][code >> 1];
            *users -= 1;
            if *users > 0 {
                return;
            }
            self.levels[level].remove(code >> 1);
        }
        let home = self.hasher.home(component, level as u32).1;
        self.dictionary.remove(self.dictionary.find(home, component).0);
    }

    /// Decodes the trie, which takes memory for every transition while it runs.
    pub(crate) fn for_each(&self, arena: &Arena, visit: &mut dyn FnMut(&[u8], u32)) {
        // A shared code is explained by its state, an exclusive one by its level.
        let owner = |entry: &Leaf<'_>| match entry.link {
            NONE => entry.home.wrapping_sub(self.hasher.home(entry.key, 0).1),
            state => state,
        };
        let components: HashMap<_, _> =
            self.dictionary.leaves().map(|entry| ((owner(&entry), entry.value), entry.key)).collect();
        let mut edges: Vec<_> = self.transitions.all(arena).collect();
        edges.sort_unstable_by_key(|&(state, ..)| state);
        let mut name = Vec::new();
        let mut pending = vec![(Target::state(ROOT, true), 0, 0, &[][..])];
        while let Some((target, level, above, component)) = pending.pop() {
            name.truncate(above);
            name.extend_from_slice(component);
            if self.value(target) != NONE {
                visit(&name, self.value(target));
            }
            if target.is_state() {
                let state = target.number();
                let own =
                    &edges[edges.partition_point(|edge| edge.0 < state)..][..self.states[state] as usize];
                pending.extend(own.iter().map(|&(_, code, target)| {
                    let owner = if code & EXCLUSIVE == 0 { state } else { level };
                    (self.members.resolve(state, target), level + 1, name.len(), components[&(owner, code)])
                }));
            }
        }
    }

    pub(crate) fn keep_up(&mut self, arena: &mut Arena) {
        self.dictionary.keep_up(arena);
    }

    pub(crate) fn commit(&mut self, arena: &mut Arena) -> Root {
        Root {
            hasher: self.hasher,
            dictionary: self.dictionary.commit(self.levels.len(), arena),
            shortcuts: self.shortcuts.commit(arena),
            transitions: self.transitions.commit(self.states.limit(), arena),
            base: self.base.commit(self.states.limit(), arena),
            elected: self.members.commit(self.states.limit(), arena),
        }
    }

    pub(crate) fn record_bytes(&self) -> usize {
        self.dictionary.record_bytes()
    }

    pub(crate) fn heap_bytes(&self) -> usize {
        let codes: usize = self.levels.iter().map(Slab::heap_bytes).sum();
        codes
            + self.codes.heap_bytes()
            + self.dictionary.heap_bytes()
            + self.transitions.heap_bytes()
            + self.states.heap_bytes()
            + self.base.heap_bytes()
            + self.members.heap_bytes()
    }
}

#[cfg(test)]
mod tests;

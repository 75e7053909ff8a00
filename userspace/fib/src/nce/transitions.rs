//! The state transition arrays.
//!
//! A transition lies in the array at `hash(code) + state`. As in [`crate::bucket`] there are more
//! arrays than states, so an array never has one code twice and need not name states. A wide state
//! such as `/com` thus costs one probe, not a binary search.
//!
//! An array is a 2-byte header (7 bits for the members, 7 for the count, 2 for the codes' width),
//! the codes, padding to a word, and a word for each target. Members come last and have no target.
//! The writer keeps no copy: it reads the arena.

use std::hint::select_unpredictable as select;

use super::Target;
use crate::bucket::{Hasher, Size, TableRoot};
use crate::simd::{Kernel, LANES, low_bits};
use crate::store::{Arena, Block, Directory, Words};

const LOAD: usize = 4;
const HEADER: u16 = 2;

/// The shape of one array.
#[derive(Clone, Copy)]
struct Shape {
    count: u16,
    members: u16,
    /// Codes have `1 << width` bytes.
    width: u16,
}

impl Shape {
    #[inline(always)]
    fn read<const MEMBERS: bool>(words: Words<'_>, array: u32) -> Self {
        let header = words.get(array as usize) as u16;
        Self { count: header >> 2 & if MEMBERS { 0x7f } else { !0 }, members: header >> 9, width: header & 3 }
    }

    /// The word at which the targets start.
    #[inline(always)]
    fn targets(self) -> u32 {
        (u32::from(HEADER) + (u32::from(self.count) << self.width)).div_ceil(4)
    }

    /// How many codes have a target.
    #[inline(always)]
    fn valued(self) -> u32 {
        u32::from(self.count.wrapping_sub(self.members))
    }
}

/// Where the transitions on `code` start. Four codes in turn land side by side, so that filling a wide
/// state stays in the cache. Neighbouring states stack such a run in one array, so it must be short.
#[inline(always)]
pub(super) fn offset(hasher: &Hasher, code: u32) -> u32 {
    hasher.hash_number(code & !0b110).wrapping_add(code >> 1 & 0b11)
}

/// The target of `code` in `array`, which has no members unless `MEMBERS`.
#[inline(always)]
pub(super) fn search<K: Kernel, const MEMBERS: bool>(
    kernel: K,
    words: Words<'_>,
    array: u32,
    code: u32,
) -> Target {
    let (shape, place) = (Shape::read::<MEMBERS>(words, array), words.place(array as usize));
    let (repeat, starts, most): (u32, u32, u32) = [
        (0x0101_0101, 0xffff_ffff, 0xff),
        (0x0001_0001, 0x5555_5555, 0xffff),
        (1, 0x1111_1111, u32::MAX),
        (0, 0, 0),
    ][usize::from(shape.width)];
    let (wanted, bytes) = (kernel.splat(code.wrapping_mul(repeat)), u32::from(shape.count) << shape.width);
    let mut done = 0;
    loop {
        // A code matches where all its bytes do.
        let mut equal = kernel.equal(kernel.load(place, HEADER.wrapping_add(done as u16)), wanted);
        equal &= equal >> shape.width.min(1);
        equal &= equal >> (shape.width & 2);
        equal &= starts & low_bits((bytes - done).min(LANES as u32));
        if (bytes - done <= LANES as u32) | (equal != 0) {
            let index = (done + equal.trailing_zeros()) >> shape.width;
            let target = words.get(array as usize + (shape.targets() + index) as usize);
            let target = select(MEMBERS && index >= shape.valued(), Target::MEMBER.0, target);
            return Target(select((equal != 0) & (code <= most), target, 0));
        }
        done += LANES as u32;
    }
}

fn entries(words: Words<'_>, array: u32) -> impl Iterator<Item = (u32, Target)> {
    let (shape, place) = (Shape::read::<true>(words, array), words.place(array as usize));
    (0..shape.count).map(move |index| {
        let code = place.u32(HEADER + (index << shape.width)) & low_bits(8 << shape.width);
        let target = || Target(words.get((array + shape.targets()) as usize + usize::from(index)));
        (code, if u32::from(index) < shape.valued() { target() } else { Target::MEMBER })
    })
}

#[derive(Default)]
pub(super) struct Transitions {
    hasher: Hasher,
    size: Size,
    directory: Directory,
    count: usize,
    /// Whether each array was written since the last commit, and which those are.
    fresh: Vec<bool>,
    touched: Vec<u32>,
    edited: Vec<(u32, Target)>,
    bytes: Vec<u8>,
}

impl Transitions {
    pub(super) fn new(hasher: Hasher) -> Self {
        Self { hasher, fresh: vec![false], ..Self::default() }
    }

    fn index(&self, state: u32, code: u32) -> usize {
        self.size.bucket(offset(&self.hasher, code).wrapping_add(state)) as usize
    }

    /// The state of the transition on `code` in array `index`. States are below half the size.
    fn state(&self, index: usize, code: u32) -> u32 {
        (index as u32).wrapping_sub(offset(&self.hasher, code)) & low_bits(self.size.buckets().ilog2())
    }

    pub(super) fn get(&self, state: u32, code: u32, arena: &Arena) -> Target {
        let mut entries = entries(arena.words(), self.directory.get(self.index(state, code)));
        entries.find(|&(other, _)| other == code).map_or(Target::default(), |(_, target)| target)
    }

    /// Loads the arrays of some (state, code) pairs into the cache, all at once.
    pub(super) fn warm(&self, pairs: &[(u32, u32)], arena: &Arena) {
        let indexes: Vec<_> = pairs.iter().map(|&(state, code)| self.index(state, code)).collect();
        let arrays: Vec<_> = indexes.iter().map(|&index| self.directory.get(index)).collect();
        std::hint::black_box(arrays.iter().fold(0, |sum, &array| sum ^ arena.words().get(array as usize)));
    }

    /// Adds, changes or, with the default target, removes a transition.
    pub(super) fn set(&mut self, state: u32, code: u32, target: Target, arena: &mut Arena) {
        let index = self.index(state, code);
        self.take(index, arena);
        self.edited.retain(|&(other, _)| other != code);
        if target != Target::default() {
            self.edited.push((code, target));
        }
        self.put(index, arena);
    }

    /// Moves the entries of array `index` into `edited`.
    fn take(&mut self, index: usize, arena: &mut Arena) {
        let at = self.directory.get(index);
        if at == 0 {
            return;
        }
        let shape = Shape::read::<true>(arena.words(), at);
        self.edited.extend(entries(arena.words(), at));
        self.count -= usize::from(shape.count);
        let block = Block { at, words: shape.targets() + shape.valued() };
        if self.fresh[index] {
            arena.discard(block)
        } else {
            arena.retire(block)
        }
        self.directory.set(index, 0);
    }

    /// Moves `edited` into array `index`, which is empty.
    fn put(&mut self, index: usize, arena: &mut Arena) {
        let Some(largest) = self.edited.iter().map(|&(code, _)| code).max() else { return };
        let width = u16::from(largest > 0xff) + u16::from(largest > 0xffff);
        assert!(self.edited.len() <= 0x7f, "a keyed hash spreads the transitions");
        let members = self.edited.iter().filter(|(_, target)| *target == Target::MEMBER).count();
        if members > 0 {
            self.edited.sort_unstable_by_key(|(_, target)| *target == Target::MEMBER);
        }
        let count = (members << 9 | self.edited.len() << 2) as u16;
        self.bytes.clear();
        self.bytes.extend_from_slice(&(count | width).to_le_bytes());
        for (code, _) in &self.edited {
            self.bytes.extend_from_slice(&code.to_le_bytes());
            self.bytes.truncate(self.bytes.len() - 4 + (1 << width));
        }
        self.bytes.resize(self.bytes.len().next_multiple_of(4), 0);
        self.count += self.edited.len();
        self.edited.truncate(self.edited.len() - members);
        self.edited.drain(..).for_each(|(_, target)| self.bytes.extend_from_slice(&target.0.to_le_bytes()));
        self.directory.set(index, arena.store_exact(&self.bytes).at);
        if !std::mem::replace(&mut self.fresh[index], true) {
            self.touched.push(index as u32);
        }
    }

    /// Grows for `more` transitions and for states below `states`, before a state's first use.
    pub(super) fn make_room(&mut self, more: usize, states: usize, arena: &mut Arena) {
        while self.size.buckets() < Size::needed(self.count + more, LOAD, states) {
            let (last, grown) = (self.size.buckets(), Size::new(self.size.buckets() + 1));
            let buddy = grown.buddy_of_last();
            self.fresh.resize(self.fresh.len().max(last + 1), false);
            self.take(buddy, arena);
            let mut entries = std::mem::take(&mut self.edited);
            let home = |code| offset(&self.hasher, code).wrapping_add(self.state(buddy, code));
            let moved: Vec<_> =
                entries.extract_if(.., |(code, _)| grown.bucket(home(*code)) as usize == last).collect();
            self.size = grown;
            self.edited = entries;
            self.put(buddy, arena);
            self.edited.extend(moved);
            self.put(last, arena);
        }
    }

    /// Every transition as (state, code, target).
    pub(super) fn all<'a>(&'a self, arena: &'a Arena) -> impl Iterator<Item = (u32, u32, Target)> + 'a {
        (0..self.size.buckets()).flat_map(move |index| {
            let entries = entries(arena.words(), self.directory.get(index));
            entries.map(move |(code, target)| (self.state(index, code), code, target))
        })
    }

    pub(super) fn commit(&mut self, states: usize, arena: &mut Arena) -> TableRoot {
        while self.size.exceeds(Size::needed(self.count, LOAD, states)) {
            let (last, buddy) = (self.size.buckets() - 1, self.size.buddy_of_last());
            self.size = Size::new(last);
            if self.directory.get(last) != 0 {
                self.take(last, arena);
                self.take(buddy, arena);
                self.put(buddy, arena);
            }
        }
        std::mem::take(&mut self.touched).into_iter().for_each(|index| self.fresh[index as usize] = false);
        TableRoot { size: self.size, directory: self.directory.commit(self.size.buckets(), arena) }
    }

    pub(super) fn heap_bytes(&self) -> usize {
        self.directory.heap_bytes() + self.fresh.capacity()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Pages;

    #[test]
    fn neighbouring_wide_states_do_not_pile_up_in_one_array() {
        let (mut transitions, mut arena) = (Transitions::new(Hasher::new(Some(1))), Arena::new(Pages::Plain));
        for (state, code) in (0..30_000).map(|number| (number % 100, (number / 100) << 1)) {
            transitions.make_room(1, 100, &mut arena);
            transitions.set(state, code, Target::leaf(0), &mut arena);
        }
        let length = |index| entries(arena.words(), transitions.directory.get(index)).count();
        let lengths: Vec<_> = (0..transitions.size.buckets()).map(length).collect();
        assert_eq!(lengths.iter().sum::<usize>(), 30_000);
        assert!(lengths.iter().max() < Some(&48), "{:?}", lengths.iter().max());
    }
}

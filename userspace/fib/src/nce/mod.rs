//! Name Component Encoding: components become small codes, and a trie of states runs on the codes.
//!
//! - The **dictionary** maps a level and a component to its code and its state list. It is a
//!   [`crate::bucket`] table whose parent id is the level.
//! - A component that leaves one state has a **shared** code, which is unique only in that state,
//!   and the dictionary names the state. Once it leaves a second state it gets an **exclusive**
//!   code that no other component of the level has. A transition on that code then proves that the
//!   component belongs to the state, so no lookup ever searches a long state list.
//! - The **transitions** are in arrays with 1-, 2- or 4-byte codes, spread by hash.
//! - A state without transitions is not stored: the transition into it holds the route's value.
//! - A state may have an **elected** value and a set of leaves that take it, which are CONSERT's
//!   S_v. Such a member is a code without a target. The state's own route is then CONSERT's `#`.

mod codes;
mod lookup;
mod members;
mod transitions;
mod trie;

pub(crate) use lookup::Root;
pub(crate) use trie::Trie;

/// The low bit of a code.
const EXCLUSIVE: u32 = 1;

/// What a transition leads to. The default leads nowhere.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct Target(u32);

impl Target {
    const STATE: u32 = 1;
    const ROUTE: u32 = 2;
    /// A leaf that takes the elected value of the state that it leaves.
    const MEMBER: Self = Self(!Self::STATE);

    /// A route with nothing below it.
    fn leaf(value: u32) -> Self {
        Self(value << 2 | Self::ROUTE)
    }

    /// A state. If it has a route, the value is in the base array.
    fn state(id: u32, routed: bool) -> Self {
        Self(id << 2 | Self::STATE | if routed { Self::ROUTE } else { 0 })
    }

    #[inline(always)]
    fn is_state(self) -> bool {
        self.0 & Self::STATE != 0
    }

    #[inline(always)]
    fn is_routed(self) -> bool {
        self.0 & Self::ROUTE != 0
    }

    /// The state's id or the leaf's value.
    #[inline(always)]
    fn number(self) -> u32 {
        self.0 >> 2
    }
}

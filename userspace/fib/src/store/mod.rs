//! The memory that lookups read, and the means to change it under them.

mod arena;
mod directory;
mod memory;
mod pool;
mod private;
mod space;

pub(crate) use arena::Arena;
pub(crate) use directory::{Directory, DirectoryRoot};
pub use memory::Pages;
pub(crate) use memory::{Memory, Place, Words};
pub(crate) use pool::Pool;
pub(crate) use space::Block;

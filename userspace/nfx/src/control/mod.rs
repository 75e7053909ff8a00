//! The control plane: the update thread, which owns the RIB and serves the control socket.

pub mod client;
mod command;
mod connection;
mod faces;
mod listener;
pub mod metrics;
mod rib;
mod router;
mod routes;
mod server;
mod status;
mod table;

pub use self::command::Command;
pub use self::faces::Faces;
pub use self::listener::SocketFile;
pub use self::rib::{CHILD_INHERIT, FIB_ONLY, Registered, Rib, STATIC};
pub use self::router::Router;
pub use self::routes::Routes;
pub use self::server::Server;
pub use self::table::*;

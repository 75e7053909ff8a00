//! The control plane: the update thread, which owns the RIB and serves the control socket.

pub mod client;
mod command;
mod connection;
mod hops;
mod listener;
mod rib;
mod router;
mod server;
mod status;
mod table;

pub use self::hops::HopNames;
pub use self::listener::SocketFile;
pub use self::rib::Rib;
pub use self::router::Router;
pub use self::server::Server;
pub use self::table::RouteTable;

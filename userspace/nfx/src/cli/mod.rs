//! The command line.

mod pktgen;
mod route;
mod run;
mod status;
mod table;

use std::io::{ErrorKind, IsTerminal};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, Parser, Subcommand};
use nfx_fib::Engine;

use crate::control::client::Client;

/// A fast Named Data Networking forwarder on XDP
#[derive(Parser)]
#[command(name = "nfx", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// How much to log: error, warn, info or debug
    #[arg(long, global = true, env = "NFX_LOG", default_value = "info", value_name = "LEVEL")]
    log: tracing::Level,
}

#[derive(Subcommand)]
enum Command {
    /// Forward NDN packets
    Run(run::Run),
    /// Show or change the routes of a running nfx
    Route(route::Route),
    /// Show the state and counters of a running nfx
    Status(status::Status),
    /// Load a forwarder with Interests, and answer them
    Pktgen(pktgen::Pktgen),
    /// Work on route files, without root or a running nfx
    #[command(subcommand)]
    Table(table::Table),
}

const DEFAULT_CONTROL: &str = "/run/nfx/control.sock";

#[derive(Args)]
struct Control {
    /// The control socket
    #[arg(long, global = true, env = "NFX_CONTROL", default_value = DEFAULT_CONTROL, value_name = "PATH")]
    control: PathBuf,
}

impl Control {
    fn connect(&self) -> Result<Client> {
        Client::connect(&self.control)
    }
}

fn engine_parser() -> impl TypedValueParser<Value = Engine> {
    PossibleValuesParser::new(Engine::ALL.iter().map(|engine| engine.name()))
        .try_map(|name| name.parse::<Engine>())
}

/// `bytes` as people read it.
fn size(bytes: u64) -> String {
    indicatif::BinaryBytes(bytes).to_string()
}

pub fn main() -> ExitCode {
    let cli = Cli::parse();
    let logs =
        tracing_subscriber::fmt().with_writer(std::io::stderr).with_ansi(std::io::stderr().is_terminal());
    logs.with_max_level(cli.log).with_target(false).init();
    let outcome = match cli.command {
        Command::Run(run) => run.run(),
        Command::Route(route) => route.run(),
        Command::Status(status) => status.run(),
        Command::Pktgen(pktgen) => pktgen.run(),
        Command::Table(table) => table.run(),
    };
    let Err(error) = outcome else { return ExitCode::SUCCESS };
    let kind = error.chain().find_map(|cause| Some(cause.downcast_ref::<std::io::Error>()?.kind()));
    // Whoever read our output has seen enough.
    if kind == Some(ErrorKind::BrokenPipe) {
        return ExitCode::SUCCESS;
    }
    eprintln!("nfx: {error:#}");
    if kind == Some(ErrorKind::PermissionDenied) && !rustix::process::geteuid().is_root() {
        eprintln!("nfx: this may need root: try sudo");
    }
    ExitCode::FAILURE
}

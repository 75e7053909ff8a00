//! The command line.

mod config;
mod doctor;
mod dump;
mod pktgen;
mod route;
mod run;
mod status;
mod table;
mod top;

use std::io::ErrorKind;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, CommandFactory, FromArgMatches, Parser, Subcommand};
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
    Run(Box<run::Run>),
    /// Show or change the routes of a running nfx
    Route(route::Route),
    /// Show the state and counters of a running nfx
    Status(status::Status),
    /// Watch the rates and drops of a running nfx
    Top(top::Top),
    /// Show the frames that nfx handles, or those of a capture file
    Dump(dump::Dump),
    /// Check that the machine is ready for nfx
    Doctor(doctor::Doctor),
    /// Load a forwarder with Interests, and answer them
    Pktgen(pktgen::Pktgen),
    /// Work on route files, without root or a running nfx
    #[command(subcommand)]
    Table(table::Table),
    /// Print the completion script for a shell
    Completions { shell: clap_complete::Shell },
    /// Write the manual pages into a folder
    #[command(hide = true)]
    Manual { folder: PathBuf },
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

fn run() -> Result<()> {
    let mut cli = Cli::parse();
    if let Command::Run(run) = &cli.command
        && let Some(path) = &run.config
    {
        let mut command = Cli::command();
        let configured = command.find_subcommand_mut("run").context("the run command is missing")?;
        *configured = config::apply(configured.clone(), path)?;
        cli = Cli::from_arg_matches(&command.get_matches())?;
    }
    crate::logging::init(cli.log);
    match cli.command {
        Command::Run(run) => run.run(),
        Command::Route(route) => route.run(),
        Command::Status(status) => status.run(),
        Command::Top(top) => top.run(),
        Command::Dump(dump) => dump.run(),
        Command::Doctor(doctor) => doctor.run(),
        Command::Pktgen(pktgen) => pktgen.run(),
        Command::Table(table) => table.run(),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "nfx", &mut script);
            Ok(std::io::Write::write_all(&mut std::io::stdout(), &script)?)
        }
        Command::Manual { folder } => Ok(clap_mangen::generate_to(Cli::command(), folder)?),
    }
}

pub fn main() -> ExitCode {
    let outcome = run();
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

//! Private networks for tests and benchmarks. Whatever goes wrong here is a panic.
#![allow(missing_docs, reason = "only the project's own tests and benchmarks use this")]

mod app;
mod daemon;
mod neighbour;
pub mod node;
pub mod packets;
mod tether;

use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};
use std::time::{Duration, Instant};

use nfx_forward::Mac;
use nix::sched::{CloneFlags, unshare};
pub use nix::sys::signal::Signal;
use tempfile::TempDir;

pub use self::app::{App, Fields, management_uri};
pub use self::daemon::{Daemon, Process};
pub use self::neighbour::{Heard, Neighbour};

/// How long to wait for something that should happen at once.
pub const PATIENCE: Duration = Duration::from_secs(20);

/// A scratch folder, and an empty network namespace for the calling thread and all that it starts.
/// No frame can leave it, and it goes with its last user.
pub struct Lab {
    folder: TempDir,
    nfx: PathBuf,
}

/// The address that [`Lab::veth`] gives the interface `name`.
pub fn mac(name: &str) -> Mac {
    let mut address = [2, 0, 0, 0, 0, 0];
    address[1..=name.len()].copy_from_slice(name.as_bytes());
    Mac(address)
}

/// The next hop for the neighbour `peer` behind `interface`.
pub fn via(interface: &str, peer: &str) -> String {
    format!("{interface}@{}", mac(peer))
}

/// Runs a command that must succeed, and returns what it printed.
pub fn succeed(command: &mut Command) -> String {
    let Output { status, stdout, stderr } =
        command.output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
    let [stdout, stderr] = [stdout, stderr].map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
    assert!(status.success(), "{command:?}: {status}\n{stdout}{stderr}");
    stdout
}

/// Runs a command that must fail with status 1 or 2, and returns its message.
pub fn fail(command: &mut Command) -> String {
    let output = command.output().unwrap();
    let message = String::from_utf8_lossy(&output.stderr).into_owned();
    assert!(matches!(output.status.code(), Some(1 | 2)), "{command:?}: {}\n{message}", output.status);
    message
}

pub fn ip(arguments: &str) -> String {
    succeed(Command::new("ip").args(arguments.split_whitespace()))
}

/// Waits until `condition` holds.
pub fn eventually(what: &str, mut condition: impl FnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !condition() {
        assert!(Instant::now() < deadline, "timed out waiting until {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}

impl Lab {
    pub fn new(nfx: impl AsRef<Path>) -> Self {
        unshare(CloneFlags::CLONE_NEWNET)
            .expect("a network namespace NEEDS ROOT: use scripts/test or scripts/bench");
        ip("link set lo up");
        // Some tests connect, or run nfx, as another user.
        let folder =
            tempfile::Builder::new().permissions(PermissionsExt::from_mode(0o755)).tempdir().unwrap();
        Self { folder, nfx: nfx.as_ref().into() }
    }

    /// Makes a veth pair whose ends have names of up to five bytes.
    pub fn veth(&self, near: &str, far: &str, queues: u32) {
        let end =
            |name| format!("name {name} address {} numrxqueues {queues} numtxqueues {queues}", mac(name));
        ip(&format!("link add {} type veth peer {}", end(near), end(far)));
        ip(&format!("link set {near} up"));
        ip(&format!("link set {far} up"));
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> PathBuf {
        std::fs::write(self.path(name), contents).unwrap();
        self.path(name)
    }

    /// `program`, run in the scratch folder, with the sockets and state of the forwarder `instance`.
    pub fn command(&self, instance: &str, program: impl AsRef<std::ffi::OsStr>) -> Command {
        let (mut command, path) = (Command::new(program), |part| self.path(&format!("{instance}.{part}")));
        command.current_dir(self.folder.path()).env("NFX_CONTROL", path("control"));
        command.env("NFX_APP_SOCKET", path("app")).env("NFX_STATE_DIR", path("state"));
        command.env("NDN_CLIENT_TRANSPORT", format!("unix://{}", path("app").display()));
        command
    }

    /// An `nfx` command for the forwarder `instance`.
    pub fn nfx_for(&self, instance: &str, arguments: &str) -> Command {
        let mut command = self.command(instance, &self.nfx);
        command.args(arguments.split_whitespace());
        command
    }

    pub fn nfx(&self, arguments: &str) -> Command {
        self.nfx_for("nfx", arguments)
    }

    /// An application of the forwarder `instance`.
    pub fn app(&self, instance: &str) -> App {
        App::connect(&self.path(&format!("{instance}.app")))
    }

    /// Starts `nfx run` with `arguments`, and waits until it answers.
    pub fn run(&self, arguments: &str) -> Daemon {
        self.run_as("nfx", arguments)
    }

    pub fn run_as(&self, instance: &str, arguments: &str) -> Daemon {
        self.start(instance, &mut self.nfx_for(instance, &format!("run {arguments}")))
    }

    /// Starts a `command` that ends up as the forwarder `instance`.
    pub fn start(&self, instance: &str, command: &mut Command) -> Daemon {
        let process = Process::start(command, self.path(&format!("{instance}.log")));
        Daemon::connect(process, self.path(&format!("{instance}.control")))
    }
}

//! Processes that end with the test that started them.

use std::fs::File;
use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;

use crate::{PATIENCE, eventually};

/// A process whose output goes to a file. It is killed when dropped.
pub struct Process {
    child: Child,
    log: PathBuf,
}

impl Process {
    pub fn start(command: &mut Command, log: PathBuf) -> Self {
        let file = File::create(&log).unwrap();
        let child = crate::tether::tether(command).stdout(file.try_clone().unwrap()).stderr(file).spawn();
        Self { child: child.unwrap_or_else(|error| panic!("{command:?}: {error}")), log }
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn log(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(&self.log).unwrap_or_default()).into_owned()
    }

    pub fn assert_running(&mut self) {
        assert_eq!(self.child.try_wait().unwrap(), None, "the process has ended");
    }

    pub fn wait_for_log(&mut self, text: &str) {
        eventually(text, || {
            let ended = self.child.try_wait().unwrap();
            let found = self.log().contains(text);
            assert!(found || ended.is_none(), "the process has ended without saying {text}");
            found
        });
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.id() as i32), signal).unwrap();
    }

    pub fn wait(&mut self) -> ExitStatus {
        eventually("the process ends", || self.child.try_wait().unwrap().is_some());
        self.child.wait().unwrap()
    }

    pub fn stop(&mut self, signal: Signal) -> ExitStatus {
        self.signal(signal);
        self.wait()
    }

    /// A line of `/proc/PID/status`.
    pub fn status(&self, field: &str) -> String {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.id())).unwrap();
        status.lines().find_map(|line| line.strip_prefix(field)?.strip_prefix(':')).unwrap().trim().into()
    }

    pub fn resident_kib(&self) -> u64 {
        self.status("VmRSS").trim_end_matches(" kB").parse().unwrap()
    }

    /// The file `name` of each thread, from `/proc/PID/task`.
    pub fn of_threads(&self, name: &str) -> impl Iterator<Item = String> {
        let threads = std::fs::read_dir(format!("/proc/{}/task", self.id())).unwrap().flatten();
        threads.filter_map(move |thread| std::fs::read_to_string(thread.path().join(name)).ok())
    }

    /// The time that all its threads have run.
    pub fn cpu_seconds(&self) -> f64 {
        let stats = self.of_threads("schedstat");
        stats.filter_map(|line| line.split(' ').next()?.parse::<f64>().ok()).sum::<f64>() / 1e9
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
        if std::thread::panicking() {
            eprintln!("--- {}\n{}", self.log.display(), self.log());
        }
    }
}

/// A running nfx, with a connection to its control socket.
pub struct Daemon {
    pub process: Process,
    pub socket: PathBuf,
    control: BufReader<UnixStream>,
}

impl Daemon {
    pub(crate) fn connect(mut process: Process, socket: PathBuf) -> Self {
        let mut control = None;
        eventually("nfx listens", || {
            process.assert_running();
            control = UnixStream::connect(&socket).ok();
            control.is_some()
        });
        let control = control.unwrap();
        control.set_read_timeout(Some(3 * PATIENCE)).unwrap();
        let mut daemon = Self { process, socket, control: BufReader::new(control) };
        daemon.ok("sync");
        daemon
    }

    /// Another connection.
    pub fn client(&self) -> UnixStream {
        let stream = UnixStream::connect(&self.socket).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream
    }

    /// Sends lines, and returns the reply to each.
    pub fn pipeline(&mut self, commands: &str) -> Vec<String> {
        let mut stream = self.control.get_ref().try_clone().unwrap();
        std::thread::scope(|scope| {
            scope.spawn(move || stream.write_all(commands.as_bytes()));
            (&mut self.control).lines().take(commands.lines().count()).map(Result::unwrap).collect()
        })
    }

    pub fn ask(&mut self, command: &str) -> String {
        self.control.get_ref().write_all(format!("{command}\n").as_bytes()).unwrap();
        (&mut self.control).lines().next().expect("nfx hung up").unwrap()
    }

    /// What follows the `ok`.
    pub fn ok(&mut self, command: &str) -> String {
        let reply = self.ask(command);
        reply.strip_prefix("ok").unwrap_or_else(|| panic!("{command}: {reply}")).trim().into()
    }

    pub fn stats(&mut self) -> Value {
        serde_json::from_str(&self.ok("stats")).unwrap()
    }

    /// The number at a JSON pointer into `stats`.
    pub fn stat(&mut self, pointer: &str) -> u64 {
        self.stats()
            .pointer(pointer)
            .and_then(Value::as_u64)
            .unwrap_or_else(|| panic!("stats has no number {pointer}"))
    }
}

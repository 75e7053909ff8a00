//! `nfx run`

use std::net::{SocketAddr, TcpListener};
use std::os::unix::fs::chown;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use clap::{Args, value_parser};
use nfx_fib::Engine;
use nfx_forward::{Config, MAX_WORKERS, Shared};
use nfx_wire::NameBuf;
use nix::unistd::User;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use rustix::thread::CapabilitySet;

use super::{Control, doctor, engine_parser, size};
use crate::control::{Faces, Rib, RouteTable, Router, Routes, Server, SocketFile, metrics};
use crate::dataplane::{Crew, DataPlane, cores};
use crate::gateway::{Endpoint, Gateway, Listeners};
use crate::management::Management;
use crate::privileges;
use crate::routes::RouteList;
use crate::store::Store;
use crate::xdp::Interface;

#[derive(Args)]
pub(super) struct Run {
    /// The Ethernet interfaces to forward on; with none, nfx needs no root
    #[arg(value_name = "IFACE")]
    interfaces: Vec<String>,
    /// A TOML file whose keys are these flags and `interfaces`; flags override it
    #[arg(long, value_name = "FILE")]
    pub(super) config: Option<PathBuf>,
    /// A file of PREFIX NEXTHOP [COST] lines, loaded at start-up and again on SIGHUP
    #[arg(long, value_name = "FILE")]
    routes: Option<PathBuf>,
    /// The FIB's lookup structure; dual-patricia may forward names that have no route
    #[arg(long, default_value = "patricia", value_parser = engine_parser())]
    engine: Engine,
    /// Keep the FIB compressed; forwarding does not change
    #[arg(long, value_name = "ALGORITHM", value_parser = RouteTable::compression_parser())]
    compress: Option<String>,
    /// The number of workers [default: one for each of --cores, or 1]
    #[arg(long, value_name = "N", value_parser = value_parser!(u8).range(1..=MAX_WORKERS as i64))]
    workers: Option<u8>,
    /// The cores to pin workers to, such as 2,4-7 [default: the last ones near the NIC]
    #[arg(long, value_name = "LIST")]
    cores: Option<String>,
    /// The most pending Interests
    #[arg(long, value_name = "N", default_value_t = 1 << 18, value_parser = value_parser!(u32).range(64..=1 << 26))]
    pit_entries: u32,
    /// The size of the cache in MiB; 0 turns it off
    #[arg(long, value_name = "MIB", default_value_t = 64, value_parser = value_parser!(u32).range(..=1 << 20))]
    cache_mib: u32,
    /// A producer region that this forwarder is in, where forwarding hints end; may be repeated
    #[arg(long, value_name = "NAME")]
    region: Vec<NameBuf>,
    /// Run the NIC's driver from the workers, in the place of its interrupts
    #[arg(long)]
    busy_poll: bool,
    /// Accept neighbours here, such as udp://0.0.0.0:6363 or tcp://[::]:6363; may be repeated
    #[arg(long, value_name = "URI")]
    listen: Vec<Endpoint>,
    /// Serve Prometheus metrics here, such as 127.0.0.1:9363
    #[arg(long, value_name = "ADDRESS")]
    metrics: Option<SocketAddr>,
    /// Become this user after set-up
    #[arg(long, value_name = "NAME")]
    user: Option<String>,
    /// The group that may use the control socket and every management command
    #[arg(long, value_name = "NAME")]
    group: Option<String>,
    /// Where applications connect
    #[arg(long, env = "NFX_APP_SOCKET", default_value = "/run/nfd/nfd.sock", value_name = "PATH")]
    app_socket: PathBuf,
    /// Where routes from the control socket are kept
    #[arg(long, env = "NFX_STATE_DIR", default_value = "/var/lib/nfx", value_name = "PATH")]
    state_dir: PathBuf,
    #[command(flatten)]
    control: Control,
}

impl Run {
    pub(super) fn run(self) -> Result<()> {
        let started = Instant::now();
        die_on_panic();
        let group = self.group.as_deref().map(privileges::find_group).transpose()?;
        let (mut server, mut router) =
            self.start(group, started).map_err(|error| doctor::advise(error, &self.interfaces))?;
        let fib = router.routes.rib.table().stats();
        tracing::info!(
            "{}: {} routes in {} on {} pages",
            self.engine,
            fib.routes,
            size(fib.bytes as u64),
            fib.pages
        );
        tracing::info!(
            "ready after {:.2?}, with workers on cores {:?}",
            started.elapsed(),
            router.plane.cores
        );
        server.run(&mut router, &mut Management::new(group))?;
        tracing::info!("stopped");
        Ok(())
    }

    fn start(&self, group: Option<u32>, started: Instant) -> Result<(Server, Router)> {
        let user = self.user.as_deref().map(privileges::find_user).transpose()?;
        let interfaces =
            self.interfaces.iter().map(|name| Interface::find(name)).collect::<Result<Vec<_>>>()?;
        let worker_cores = self.place_threads(&interfaces)?;
        // Each application takes a descriptor.
        let most = getrlimit(Resource::Nofile).maximum;
        _ = setrlimit(Resource::Nofile, Rlimit { current: most, maximum: most });
        let server = Server::new(SocketFile::bind(&self.control.control, 0o660).context("--control")?)?;
        let listeners = Listeners::bind(
            SocketFile::bind(&self.app_socket, 0o666).context("--app-socket")?,
            &self.listen,
        )?;
        let scrapes = self
            .metrics
            .map(|address| TcpListener::bind(address).with_context(|| format!("cannot listen on {address}")))
            .transpose()?;
        // Naming a program that is in the way takes a capability that is about to go.
        interfaces.iter().try_for_each(crate::xdp::wait_until_free)?;
        let store = Store::open(&self.state_dir)?;
        let file = self
            .routes
            .as_ref()
            .map(|path| RouteList::read(path).map(|list| (path.clone(), list)))
            .transpose()?;
        self.hand_over_files(user.as_ref(), group)
            .context("cannot give nfx's files to --user and --group")?;
        let reserve = if interfaces.is_empty() { CapabilitySet::empty() } else { privileges::FOR_XDP };
        privileges::reduce(user.as_ref(), reserve, &self.state_dir, self.routes.as_deref())?;

        let table = if self.compress.is_some() { RouteTable::compressed } else { RouteTable::new };
        let rib = Rib::new(table(self.engine.into()));
        let shared = Arc::new(Shared::new(Config {
            workers: worker_cores.len(),
            pit_entries: self.pit_entries as usize,
            cache_bytes: (self.cache_mib as usize) << 20,
            regions: self.region.clone(),
            seed: None,
        }));
        let mut crew = Crew::new(shared.clone(), rib.readers())?;
        crew.busy_poll = self.busy_poll;
        let gateway = Gateway::start(listeners, crew.lobby.clone(), shared, server.waker()?)?;
        let routes = Routes::new(rib, Faces::new(self.interfaces.clone(), gateway), store, file)?;
        let plane = DataPlane::start(crew, worker_cores, self.interfaces.clone())?;
        scrapes.map(|listener| metrics::serve(listener, self.control.control.clone())).transpose()?;
        Ok((server, Router::new(plane, routes, started)))
    }

    fn hand_over_files(&self, user: Option<&User>, group: Option<u32>) -> Result<()> {
        chown(&self.control.control, user.map(|user| user.uid.as_raw()), group)?;
        if let Some(user) = user {
            let own = self
                .state_dir
                .read_dir()?
                .flatten()
                .filter(|entry| entry.file_name().as_encoded_bytes().starts_with(b"routes."));
            own.into_iter().try_for_each(|entry| {
                std::os::unix::fs::lchown(entry.path(), Some(user.uid.as_raw()), None)
            })?;
            chown(&self.state_dir, Some(user.uid.as_raw()), None)?;
        }
        Ok(())
    }

    /// Returns a core for each worker, and keeps this thread off them if other cores are left.
    fn place_threads(&self, interfaces: &[Interface]) -> Result<Vec<usize>> {
        let given = self.cores.as_deref().map(cores::parse_list).transpose()?;
        let count = self.workers.map_or(given.as_ref().map_or(1, Vec::len), usize::from);
        ensure!(
            count <= MAX_WORKERS,
            "--cores names {count} cores, but there can be at most {MAX_WORKERS} workers"
        );
        let near = interfaces.iter().find_map(|interface| cores::parse_list(&interface.local_cores()?).ok());
        let mut allowed = cores::allowed();
        let chosen = cores::choose(count, given.as_deref(), &allowed, &near.unwrap_or_default())?;
        if chosen[1..].contains(&chosen[0]) {
            tracing::warn!("there are more workers than cores, so some will take turns");
        }
        allowed.retain(|core| !chosen.contains(core));
        if !allowed.is_empty() {
            cores::confine(&allowed)?;
        }
        Ok(chosen)
    }
}

/// A forwarder that has lost a worker would silently drop a share of all names.
fn die_on_panic() {
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        report(panic);
        eprintln!("nfx: thread {} died, so nfx stops", std::thread::current().name().unwrap_or("?"));
        std::process::abort();
    }));
}

#[cfg(test)]
mod tests {
    use std::os::unix::process::ExitStatusExt;

    /// Runs itself again, as the process in which a worker dies.
    #[test]
    fn a_thread_that_dies_takes_the_process_down() {
        if std::env::var_os("NFX_TEST_VICTIM").is_some() {
            super::die_on_panic();
            _ = std::thread::Builder::new()
                .name("nfx-worker-0".into())
                .spawn(|| panic!("a bug"))
                .unwrap()
                .join();
            return;
        }
        let mut victim = std::process::Command::new(std::env::current_exe().unwrap());
        let output =
            victim.args(["a_thread_that_dies", "--nocapture"]).env("NFX_TEST_VICTIM", "1").output().unwrap();
        assert_eq!(output.status.signal(), Some(libc::SIGABRT));
        assert!(String::from_utf8_lossy(&output.stderr).contains("thread nfx-worker-0 died, so nfx stops"));
    }
}

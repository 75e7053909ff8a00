//! `nfx run`

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Instant;

use anyhow::{Result, ensure};
use clap::{Args, value_parser};
use nfx_fib::Engine;
use nfx_forward::{Config, MAX_WORKERS, Shared};
use nfx_wire::NameBuf;

use super::{Control, engine_parser, size};
use crate::control::{HopNames, Rib, RouteTable, Router, Server, SocketFile};
use crate::dataplane::{Crew, DataPlane, cores};
use crate::routes::RouteList;
use crate::xdp::Interface;

#[derive(Args)]
pub(super) struct Run {
    /// The Ethernet interfaces to forward on
    #[arg(value_name = "IFACE", required = true)]
    interfaces: Vec<String>,
    /// A file of PREFIX NEXTHOP [COST] lines to load at start-up
    #[arg(long, value_name = "FILE")]
    routes: Option<PathBuf>,
    /// The FIB's lookup structure; dual-patricia may forward names that have no route
    #[arg(long, default_value = "patricia", value_parser = engine_parser())]
    engine: Engine,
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
    #[arg(long = "region", value_name = "NAME")]
    regions: Vec<NameBuf>,
    /// Run the NIC's driver from the workers, in the place of its interrupts
    #[arg(long)]
    busy_poll: bool,
    #[command(flatten)]
    control: Control,
}

impl Run {
    pub(super) fn run(self) -> Result<()> {
        let started = Instant::now();
        die_on_panic();
        let interfaces =
            self.interfaces.iter().map(|name| Interface::find(name)).collect::<Result<Vec<_>>>()?;
        let worker_cores = self.place_threads(&interfaces)?;
        let mut server = Server::new(SocketFile::bind(&self.control.control, 0o660)?)?;
        let (hops, mut rib) =
            (HopNames::new(self.interfaces.clone()), Rib::new(RouteTable::new(self.engine.into())));
        if let Some(path) = &self.routes {
            let list = RouteList::read(path)?;
            rib.add_all(&list, &list.resolve(|hop| Ok(hops.face(hop)?.0))?)?;
            rib.publish();
        }
        let shared = Shared::new(Config {
            workers: worker_cores.len(),
            pit_entries: self.pit_entries as usize,
            cache_bytes: (self.cache_mib as usize) << 20,
            regions: self.regions,
            seed: None,
        });
        let mut crew = Crew::new(Arc::new(shared), rib.fib().reader());
        crew.busy_poll = self.busy_poll;
        let plane = DataPlane::start(crew, worker_cores, self.interfaces)?;
        let fib = rib.table().stats();
        tracing::info!(
            "{}: {} routes in {} on {} pages",
            self.engine,
            fib.routes,
            size(fib.bytes as u64),
            fib.pages
        );
        tracing::info!("ready after {:.2?}, with workers on cores {:?}", started.elapsed(), plane.cores);
        server.run(&mut Router { rib, hops, plane, started })?;
        tracing::info!("stopped");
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

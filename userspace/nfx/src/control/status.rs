//! The reply to `stats`.

use nfx_forward::{Counter, Dropped, Event, Gauge};
use serde_json::{Map, Value, json};

use super::Router;
use crate::xdp::Port;

impl Router {
    pub(super) fn status(&self) -> Value {
        let (shared, fib) = (&self.plane.crew.shared, self.rib.table().stats());
        let mut counters: Map<_, _> =
            Event::ALL.iter().map(|&event| (event.name().into(), shared.total(event).into())).collect();
        counters.insert("wasted_forwards".into(), shared.wasted_forwards().into());
        let drops: Map<_, _> =
            Dropped::ALL.iter().map(|&drop| (drop.name().into(), shared.total(drop).into())).collect();
        let mut frames = json!(self.plane.ledger());
        frames["pages"] = if self.plane.umem_is_hugetlb() { "hugetlb" } else { "plain" }.into();
        json!({
            "version": env!("CARGO_PKG_VERSION"),
            "uptime_seconds": self.started.elapsed().as_secs_f64(),
            "fib": {
                "engine": self.rib.fib().engine().name(),
                "routes": fib.routes,
                "bytes": fib.bytes,
                "arena_bytes": fib.arena_bytes,
                "rib_bytes": fib.rib_bytes,
                "pages": fib.pages.to_string(),
                "instructions": fib.instructions,
                "updates": self.rib.updates,
            },
            "pit": {"entries": shared.total(Gauge::PitEntries), "capacity": shared.config().pit_entries},
            "cache": {
                "entries": shared.total(Gauge::CacheEntries),
                "bytes": shared.total(Gauge::CacheBytes),
                "capacity_bytes": shared.config().cache_bytes,
            },
            "frames": frames,
            "counters": counters,
            "drops": drops,
            "interfaces": self.plane.ports().iter().map(Port::status).collect::<Vec<_>>(),
            "workers": self.workers(),
            "faces": self.faces(),
        })
    }

    fn workers(&self) -> Vec<Value> {
        let worker = |(number, core): (usize, &usize)| {
            let counters = self.plane.crew.shared.counters(number);
            let mut worker = json!({"core": core, "pit_entries": counters[Gauge::PitEntries].get()});
            Event::ALL.iter().for_each(|&event| worker[event.name()] = counters[event].get().into());
            worker["drops"] =
                Dropped::ALL.iter().map(|&drop| &counters[drop]).map(Counter::get).sum::<u64>().into();
            worker
        };
        self.plane.cores.iter().enumerate().map(worker).collect()
    }

    fn faces(&self) -> Vec<Value> {
        let faces = self.plane.crew.shared.traffic().into_iter().map(|(face, traffic)| {
            let mut entry = json!({"id": face.0, "name": self.hops.text(face)});
            Event::ALL
                .iter()
                .zip(traffic.packets)
                .for_each(|(event, count)| entry[event.name()] = count.into());
            [entry["bytes_in"], entry["bytes_out"]] = traffic.bytes.map(Value::from);
            entry
        });
        faces.collect()
    }
}

//! The reply to `stats`.

use nfx_forward::{Counter, Dropped, Event, Face, Gauge, Mac};
use serde_json::{Map, Value, json};

use super::Router;
use crate::xdp::Port;

impl Router {
    pub(super) fn status(&self) -> Value {
        let (shared, fib) = (&self.plane.crew.shared, self.routes.rib.table().stats());
        let mut counters: Map<_, _> =
            Event::ALL.iter().map(|&event| (event.name().into(), shared.total(event).into())).collect();
        counters.insert("wasted_forwards".into(), shared.wasted_forwards().into());
        let drops: Map<_, _> =
            Dropped::ALL.iter().map(|&drop| (drop.name().into(), shared.total(drop).into())).collect();
        let ports = self.routes.faces.ports().iter().zip(0..);
        let down: Vec<_> = ports
            .filter(|&(_, port)| shared.is_down(Face::ethernet(port, Mac::GROUP)))
            .map(|(name, _)| name)
            .collect();
        let mut frames = json!(self.plane.ledger());
        frames["pages"] = if self.plane.umem_is_hugetlb() { "hugetlb" } else { "plain" }.into();
        json!({
            "version": env!("CARGO_PKG_VERSION"),
            "uptime_seconds": self.started.elapsed().as_secs_f64(),
            "fib": {
                "engine": self.routes.rib.table().fib().engine().name(),
                "routes": fib.routes,
                "bytes": fib.bytes,
                "arena_bytes": fib.arena_bytes,
                "rib_bytes": fib.rib_bytes,
                "pages": fib.pages.to_string(),
                "instructions": fib.instructions,
                "updates": self.routes.rib.updates,
                "compression": self.routes.rib.table().compression_status(),
            },
            "pit": {"entries": shared.total(Gauge::PitEntries), "capacity": shared.config().pit_entries},
            "cache": {
                "entries": shared.total(Gauge::CacheEntries),
                "bytes": shared.total(Gauge::CacheBytes),
                "capacity_bytes": shared.config().cache_bytes,
            },
            "frames": frames,
            "store": {"bytes": self.routes.store.bytes(), "absent_interfaces": self.routes.faces.absent_ports()},
            "interfaces_down": down,
            "listening": self.routes.faces.gateway.channels,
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
        let mut all = self.plane.crew.shared.traffic();
        let open: Vec<_> = self.routes.faces.gateway.registry().faces.keys().copied().collect();
        all.retain(|face, _| {
            face.as_ethernet().is_some() || *face == Face::default() || open.binary_search(face).is_ok()
        });
        open.into_iter().for_each(|face| _ = all.entry(face).or_default());
        let faces = all.into_iter().map(|(face, traffic)| {
            let mut entry = json!({"id": face.0, "name": self.routes.faces.text(face)});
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

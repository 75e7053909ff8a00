//! The compressors that take updates, behind one interface.

use std::sync::Arc;

use nfx_compress::{Algorithm, BitTable, Consert, DROP, DefaultRoute, Entry};

use crate::routes::WARM;
use crate::table::file::{Prefix, Space};

pub trait Compressor {
    fn set(&mut self, prefix: &Prefix, hop: Option<u32>);
    fn compress(&mut self);
    fn routes(&self) -> usize;
    fn entries(&self) -> usize;
    fn heap_bytes(&self) -> usize;
    /// The compressed table.
    fn export(&self) -> Vec<(Prefix, u32)>;
}

/// A CONSERT table of `routes`, which are names. It is not compressed yet.
pub fn consert(routes: &[(Prefix, u32)], default: DefaultRoute) -> Consert {
    let mut table = Consert::new(default);
    table.reserve(routes.len());
    for routes in routes.chunks(WARM) {
        table.warm(routes.iter().map(|(prefix, _)| prefix.name()));
        routes.iter().for_each(|(prefix, hop)| _ = table.set(prefix.name(), Some(*hop)));
    }
    table
}

impl Compressor for Consert {
    fn set(&mut self, prefix: &Prefix, hop: Option<u32>) {
        self.set(prefix.name(), hop);
    }

    fn compress(&mut self) {
        self.compress();
    }

    fn routes(&self) -> usize {
        self.routes()
    }

    fn entries(&self) -> usize {
        self.entries()
    }

    fn heap_bytes(&self) -> usize {
        self.heap_bytes()
    }

    fn export(&self) -> Vec<(Prefix, u32)> {
        let mut routes = Vec::new();
        self.for_each_entry(|name, entry| {
            let (space, hop) = match entry {
                Entry::Route(hop) => (Space::Name, hop),
                Entry::Other(hop) => (Space::Other, hop),
                Entry::Member => (Space::Member, DROP),
                Entry::Implied => return,
            };
            routes.push((Prefix::whole(space, name.as_bytes()), hop));
        });
        routes
    }
}

/// A table for each space of bit prefixes.
pub struct BitTables {
    ipv4: BitTable<[u8; 4]>,
    ipv6: BitTable<[u8; 16]>,
    names: BitTable<Arc<[u8]>>,
}

impl BitTables {
    pub fn new(algorithm: Algorithm, default: DefaultRoute, routes: &[(Prefix, u32)]) -> Self {
        let those = |space| {
            routes.iter().filter(move |(prefix, _)| Some(prefix.space).filter(|space| space.is_ip()) == space)
        };
        let ipv4 = those(Some(Space::Ipv4)).map(|(prefix, hop)| (prefix.octets(), prefix.bits, *hop));
        let ipv6 = those(Some(Space::Ipv6)).map(|(prefix, hop)| (prefix.octets(), prefix.bits, *hop));
        let names = those(None).map(|(prefix, hop)| (prefix.bytes[..].into(), prefix.bits, *hop));
        Self {
            ipv4: BitTable::new(algorithm, default, ipv4),
            ipv6: BitTable::new(algorithm, default, ipv6),
            names: BitTable::new(algorithm, default, names),
        }
    }

    pub fn lookup(&self, key: &Prefix) -> u32 {
        match key.space {
            Space::Ipv4 => self.ipv4.lookup(&key.bytes),
            Space::Ipv6 => self.ipv6.lookup(&key.bytes),
            _ => self.names.lookup(&key.bytes),
        }
    }
}

impl Compressor for BitTables {
    fn set(&mut self, prefix: &Prefix, hop: Option<u32>) {
        match prefix.space {
            Space::Ipv4 => self.ipv4.set(&prefix.octets(), prefix.bits, hop),
            Space::Ipv6 => self.ipv6.set(&prefix.octets(), prefix.bits, hop),
            _ => self.names.set(&prefix.bytes[..].into(), prefix.bits, hop),
        };
    }

    fn compress(&mut self) {
        self.ipv4.compress();
        self.ipv6.compress();
        self.names.compress();
    }

    fn routes(&self) -> usize {
        self.ipv4.routes() + self.ipv6.routes() + self.names.routes()
    }

    fn entries(&self) -> usize {
        self.ipv4.entries() + self.ipv6.entries() + self.names.entries()
    }

    fn heap_bytes(&self) -> usize {
        self.ipv4.heap_bytes() + self.ipv6.heap_bytes() + self.names.heap_bytes()
    }

    fn export(&self) -> Vec<(Prefix, u32)> {
        let mut routes = Vec::with_capacity(self.entries());
        let mut add =
            |space, bytes: &[u8], bits, hop| routes.push((Prefix { space, bytes: bytes.into(), bits }, hop));
        self.ipv4.for_each_entry(|bytes, bits, hop| add(Space::Ipv4, bytes, bits, hop));
        self.ipv6.for_each_entry(|bytes, bits, hop| add(Space::Ipv6, bytes, bits, hop));
        self.names.for_each_entry(|bytes, bits, hop| add(Space::Bits, bytes, bits, hop));
        routes.sort_unstable();
        routes
    }
}

//! Next hops as text.

use anyhow::{Context, Result, ensure};
use nfx_forward::{Face, Mac};

use crate::routes::quoted;

/// Translates between faces and what routes call them.
pub struct HopNames {
    /// The interfaces, by port number.
    ports: Vec<String>,
}

impl HopNames {
    pub fn new(ports: Vec<String>) -> Self {
        Self { ports }
    }

    /// Reads `eth1` or `eth1@02:00:00:00:00:07`.
    pub fn face(&self, text: &str) -> Result<Face> {
        let (interface, address) = text.split_once('@').map_or((text, None), |(name, mac)| (name, Some(mac)));
        let port = self.ports.iter().position(|name| name == interface).with_context(|| {
            format!("unknown interface {}: nfx runs on {}", quoted(interface), self.ports.join(", "))
        })?;
        let Some(address) = address else { return Ok(Face::ethernet(port as u8, Mac::GROUP)) };
        let mac = Mac::parse(address)
            .with_context(|| format!("{} is not a MAC address such as 02:00:00:00:00:07", quoted(address)))?;
        ensure!(mac == Mac::GROUP || !mac.is_multicast(), "{mac} is a multicast address, but not NDN's");
        Ok(Face::ethernet(port as u8, mac))
    }

    pub fn text(&self, face: Face) -> String {
        match face.as_ethernet() {
            Some((port, Mac::GROUP)) => self.ports[usize::from(port)].clone(),
            Some((port, address)) => format!("{}@{address}", self.ports[usize::from(port)]),
            None => "others".into(),
        }
    }
}

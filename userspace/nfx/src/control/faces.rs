//! Faces and what routes call them.

use anyhow::{Context, Result, bail, ensure};
use hashbrown::{HashMap, HashSet};
use nfx_forward::{Face, Mac};

use crate::gateway::{Endpoint, Gateway, Persistency, Settings};
use crate::routes::quoted;

/// The caches of texts are emptied when they reach this size.
const MAX_CACHED: usize = 1 << 16;

pub struct Faces {
    pub gateway: Gateway,
    /// The interfaces by port number: those that nfx runs on, then those that only stored routes name.
    ports: Vec<String>,
    given: usize,
    /// The faces on sockets that routes have named, which are the only ones that can have such routes.
    pub(crate) named: HashSet<Face>,
    by_uri: HashMap<String, Face>,
    texts: HashMap<Face, String>,
}

/// A next hop that has been read, but not opened.
#[derive(Clone, Copy)]
pub enum Hop {
    Face(Face),
    Neighbour(Endpoint),
}

impl Faces {
    pub fn new(ports: Vec<String>, gateway: Gateway) -> Self {
        let (named, by_uri, texts) = Default::default();
        Self { gateway, given: ports.len(), ports, named, by_uri, texts }
    }

    pub fn ports(&self) -> &[String] {
        &self.ports[..self.given]
    }

    /// The interfaces that stored routes name, and that nfx does not run on.
    pub fn absent_ports(&self) -> &[String] {
        &self.ports[self.given..]
    }

    fn ethernet(text: &str, ports: &[String]) -> Result<Option<Face>> {
        let (interface, address) = text.split_once('@').map_or((text, None), |(name, mac)| (name, Some(mac)));
        let Some(port) = ports.iter().position(|name| name == interface) else { return Ok(None) };
        let Some(address) = address else { return Ok(Some(Face::ethernet(port as u8, Mac::GROUP))) };
        let mac = Mac::parse(address)
            .with_context(|| format!("{} is not a MAC address such as 02:00:00:00:00:07", quoted(address)))?;
        ensure!(mac == Mac::GROUP || !mac.is_multicast(), "{mac} is a multicast address, but not NDN's");
        Ok(Some(Face::ethernet(port as u8, mac)))
    }

    /// Reads `eth1`, `eth1@02:00:00:00:00:07` or a UDP or TCP URI. A host name is looked up once.
    pub fn parse(&self, text: &str) -> Result<Hop> {
        if let Some(face) = Self::ethernet(text, self.ports())?.or_else(|| self.by_uri.get(text).copied()) {
            return Ok(Hop::Face(face));
        }
        if text.contains("://") {
            return text.parse().map(Hop::Neighbour);
        }
        let ports = if self.given == 0 { "none".into() } else { self.ports().join(", ") };
        bail!("unknown interface {}: nfx runs on {ports}", quoted(text.split('@').next().unwrap_or(text)))
    }

    /// The face for a new route. One on a socket is made, or becomes, permanent.
    pub fn open(&mut self, text: &str) -> Result<Face> {
        let endpoint = match self.parse(text)? {
            Hop::Face(face) => return Ok(face),
            Hop::Neighbour(endpoint) => endpoint,
        };
        let (face, _) = self.gateway.open(endpoint, Settings::new(Persistency::Permanent))?;
        let settings = self.gateway.registry().faces.get(&face).map(|info| info.settings);
        let settings = settings.with_context(|| format!("the face to {endpoint} has just closed"))?;
        self.gateway.configure(face, Settings { persistency: Persistency::Permanent, ..settings });
        if self.by_uri.len() == MAX_CACHED {
            self.by_uri.clear();
        }
        self.by_uri.insert(text.into(), face);
        self.texts.insert(face, endpoint.to_string());
        self.named.insert(face);
        Ok(face)
    }

    /// As `open`, but an interface that nfx does not run on gets a port number too.
    pub fn open_stored(&mut self, text: &str) -> Result<Face> {
        let interface = text.split('@').next().unwrap_or(text);
        if text.contains("://") {
            return self.open(text);
        } else if !self.ports.iter().any(|name| name == interface) {
            ensure!(self.ports.len() <= u8::MAX.into(), "too many interfaces are absent");
            self.ports.push(interface.into());
        }
        Self::ethernet(text, &self.ports)?.context("the interface has no port")
    }

    /// The face of an existing route, if there can be one.
    pub fn find(&self, text: &str) -> Result<Option<Face>> {
        Ok(
            match Self::ethernet(text, &self.ports)?
                .map_or_else(|| self.parse(text), |face| Ok(Hop::Face(face)))?
            {
                Hop::Face(face) => Some(face),
                Hop::Neighbour(endpoint) => self.gateway.registry().find(endpoint),
            },
        )
    }

    pub fn text(&self, face: Face) -> String {
        match face
            .as_ethernet()
            .and_then(|(port, address)| Some((self.ports.get(usize::from(port))?, address)))
        {
            Some((interface, Mac::GROUP)) => interface.clone(),
            Some((interface, address)) => format!("{interface}@{address}"),
            None if face == Face::default() => "others".into(),
            None => {
                let remote = || self.gateway.registry().faces.get(&face).map(|info| info.remote.clone());
                self.texts.get(&face).cloned().or_else(remote).unwrap_or_else(|| format!("face:{}", face.0))
            }
        }
    }

    /// `text`, for a face that will be asked about again.
    pub fn cached_text(&mut self, face: Face) -> &str {
        if !self.texts.contains_key(&face) {
            if self.texts.len() >= MAX_CACHED {
                self.texts.retain(|face, _| self.named.contains(face));
            }
            self.texts.insert(face, self.text(face));
        }
        &self.texts[&face]
    }

    /// Call this when a face has closed and its routes are gone.
    pub fn forget(&mut self, face: Face) {
        self.texts.remove(&face);
        if self.named.remove(&face) {
            self.by_uri.retain(|_, other| *other != face);
        }
    }
}

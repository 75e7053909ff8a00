//! The faces on sockets, as both the gateway and the update thread know them.

use std::collections::{BTreeMap, HashMap};

use anyhow::{Result, ensure};
use nfx_forward::link::Marker;
use nfx_forward::{Face, Nanos};
use nfx_wire::MAX_PACKET;

use super::Endpoint;

/// The most faces of each kind: applications, neighbours that called us, and neighbours that we called.
pub const MAX_FACES: usize = 4096;
/// NFD keeps the ids below 256 for itself.
const FIRST_NUMBER: u64 = 128;

/// The numbers are those of NFD's management.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Persistency {
    Persistent = 0,
    OnDemand = 1,
    Permanent = 2,
}

#[derive(Clone, Copy, Debug)]
pub struct Settings {
    pub persistency: Persistency,
    /// Whether an application may use NextHopFaceId and is told IncomingFaceId.
    pub local_fields: bool,
    pub marking: bool,
    pub marking_interval: Nanos,
    /// A send queue of more bytes than this is long.
    pub marking_threshold: usize,
    /// Counts for UDP only.
    pub mtu: usize,
}

impl Settings {
    pub fn new(persistency: Persistency) -> Self {
        let (marking_interval, marking_threshold) = (Marker::INTERVAL, 64 << 10);
        Self {
            persistency,
            local_fields: false,
            marking: true,
            marking_interval,
            marking_threshold,
            mtu: MAX_PACKET,
        }
    }
}

/// Who is at the other end of a unix socket, by the kernel's word.
#[derive(Clone, Debug)]
pub struct Credentials {
    pub user: u32,
    pub groups: Vec<u32>,
}

#[derive(Clone, Debug)]
pub enum Peer {
    Application(Credentials),
    /// A neighbour that called us.
    Caller(Endpoint),
    /// A neighbour that we called.
    Callee(Endpoint),
}

#[derive(Clone, Debug)]
pub struct FaceInfo {
    pub peer: Peer,
    pub remote: String,
    pub local: String,
    pub settings: Settings,
}

#[derive(Default)]
pub struct Registry {
    pub faces: BTreeMap<Face, FaceInfo>,
    by_endpoint: HashMap<Endpoint, Face>,
    /// By kind of peer.
    counts: [usize; 3],
    made: u64,
}

impl Peer {
    fn kind(&self) -> usize {
        match self {
            Self::Application(_) => 0,
            Self::Caller(_) => 1,
            Self::Callee(_) => 2,
        }
    }

    pub fn endpoint(&self) -> Option<Endpoint> {
        match *self {
            Self::Application(_) => None,
            Self::Caller(endpoint) | Self::Callee(endpoint) => Some(endpoint),
        }
    }
}

impl Registry {
    pub fn find(&self, endpoint: Endpoint) -> Option<Face> {
        self.by_endpoint.get(&endpoint).copied()
    }

    /// Ids are never used twice. Only an application's face is local, even beside TCP on loopback.
    pub(super) fn add(&mut self, info: FaceInfo) -> Result<Face> {
        let kind = info.peer.kind();
        ensure!(self.counts[kind] < MAX_FACES, "there are already {MAX_FACES} faces of this kind");
        let face = Face::socket(FIRST_NUMBER + self.made, info.peer.endpoint().is_none());
        (self.made, self.counts[kind]) = (self.made + 1, self.counts[kind] + 1);
        self.by_endpoint.extend(info.peer.endpoint().map(|endpoint| (endpoint, face)));
        self.faces.insert(face, info);
        Ok(face)
    }

    pub(super) fn remove(&mut self, face: Face) -> Option<FaceInfo> {
        let info = self.faces.remove(&face)?;
        self.counts[info.peer.kind()] -= 1;
        if let Some(endpoint) = info.peer.endpoint().filter(|&endpoint| self.find(endpoint) == Some(face)) {
            self.by_endpoint.remove(&endpoint);
        }
        Some(info)
    }
}

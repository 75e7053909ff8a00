//! Datasets as they were at one moment, kept until their segments have been fetched.

use std::collections::VecDeque;
use std::time::SystemTime;

use nfx_forward::{MILLI, Nanos};
use nfx_wire::{DataBuilder, NameBuf};

use super::Request;
use crate::control::Router;
use crate::dataplane::now;

/// A snapshot goes when none of its segments has been asked for in this time.
const LIFETIME: Nanos = 10_000 * MILLI;
/// Beyond these limits the snapshot that was used longest ago goes sooner.
const MAX_SNAPSHOTS: usize = 256;
const MAX_BYTES: usize = 512 << 20;
const SEGMENT: usize = 8000;

struct Snapshot {
    dataset: NameBuf,
    version: u64,
    /// For a dataset that is costly to make: what it was made from.
    source: Option<u64>,
    content: Vec<u8>,
    used: Nanos,
}

/// The most recently used is last.
#[derive(Default)]
pub(super) struct Snapshots {
    all: VecDeque<Snapshot>,
    last_version: u64,
}

impl Snapshots {
    /// Answers with the first segment of the dataset as it is now. A snapshot with the same `source`
    /// is still that, and spares the call to `make`.
    pub(super) fn begin(
        &mut self,
        router: &Router,
        request: &Request,
        source: Option<u64>,
        make: impl FnOnce() -> Vec<u8>,
    ) {
        let is_current = |snapshot: &Snapshot| {
            source.is_some() && snapshot.source == source && snapshot.dataset == request.name
        };
        let index = self.all.iter().position(is_current).unwrap_or_else(|| {
            let (content, time) =
                (make(), SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis() as u64);
            let bytes =
                |all: &VecDeque<Snapshot>| all.iter().map(|snapshot| snapshot.content.len()).sum::<usize>();
            while self.all.len() >= MAX_SNAPSHOTS
                || (!self.all.is_empty() && bytes(&self.all) + content.len() > MAX_BYTES)
            {
                self.all.pop_front();
            }
            self.last_version = time.max(self.last_version + 1);
            self.all.push_back(Snapshot {
                dataset: request.name.clone(),
                version: self.last_version,
                source,
                content,
                used: 0,
            });
            self.all.len() - 1
        });
        self.send(router, request, index, 0);
    }

    /// Answers with a segment of an earlier snapshot, if that is still there.
    pub(super) fn resume(&mut self, router: &Router, request: &Request, version: u64, segment: u64) {
        let is_it = |snapshot: &Snapshot| {
            snapshot.version == version && request.name.as_name().starts_with(snapshot.dataset.as_name())
        };
        if let Some(index) = self.all.iter().position(is_it) {
            self.send(router, request, index, segment);
        }
    }

    fn send(&mut self, router: &Router, request: &Request, index: usize, segment: u64) {
        let Some(snapshot) = self.all.remove(index) else { return };
        let size = SEGMENT.saturating_sub(snapshot.dataset.as_name().as_bytes().len()).max(1);
        let last = snapshot.content.len().saturating_sub(1) / size;
        if segment <= last as u64 {
            let mut name = snapshot.dataset.clone();
            name.push_version(snapshot.version);
            name.push_segment(segment);
            let content = snapshot.content.chunks(size).nth(segment as usize).unwrap_or_default();
            request.answer(
                router,
                DataBuilder {
                    name: name.as_name(),
                    content,
                    final_segment: Some(last as u64),
                    ..Default::default()
                },
            );
        }
        self.all.push_back(Snapshot { used: now(), ..snapshot });
    }

    pub(super) fn next_expiry(&self) -> Option<Nanos> {
        self.all.front().map(|snapshot| snapshot.used + LIFETIME)
    }

    pub(super) fn expire(&mut self, now: Nanos) {
        while self.next_expiry().is_some_and(|expiry| expiry <= now) {
            self.all.pop_front();
        }
    }
}

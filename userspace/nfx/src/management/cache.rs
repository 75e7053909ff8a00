//! The `cs` commands.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use nfx_forward::{CacheControl, Erasure};
use nfx_wire::NameBuf;

use super::codec::{CAPACITY, COUNT, FLAGS, Fields, Response};
use super::{Call, Management, Outcome, Request};
use crate::control::Router;

const MAX_WAITING: usize = 64;

/// A `cs/erase` that waits for its turn or for the workers.
pub(super) struct Erasing {
    request: Request,
    prefix: NameBuf,
    limit: u64,
    order: Option<Arc<Erasure>>,
}

pub(super) fn settings(cache: &CacheControl) -> Fields {
    let flags = u64::from(cache.admit.load(Relaxed)) | u64::from(cache.serve.load(Relaxed)) << 1;
    Fields::default().number(CAPACITY, cache.capacity.load(Relaxed) as u64).number(FLAGS, flags)
}

impl Call<'_> {
    pub(super) fn configure_cache(self) -> Outcome {
        let (crew, parameters) = (&self.router.plane.crew, &self.parameters);
        let (capacity, admit, serve) =
            (parameters.number(CAPACITY)?, parameters.flag(0)?, parameters.flag(1)?);
        let cache = &crew.shared.cache;
        capacity.inspect(|&capacity| cache.capacity.store(capacity as usize, Relaxed));
        admit.inspect(|&admit| cache.admit.store(admit, Relaxed));
        serve.inspect(|&serve| cache.serve.store(serve, Relaxed));
        crew.lobby.ring_all();
        Ok(Some(settings(cache)))
    }
}

impl Management {
    pub(super) fn erase(&mut self, call: Call<'_>) -> Outcome {
        let (prefix, limit) =
            (call.parameters.name()?.to_buf(), call.parameters.number(COUNT)?.unwrap_or(u64::MAX));
        if limit == 0 {
            return Err(Response::error(400, "the count must be positive"));
        } else if self.erasing.len() == MAX_WAITING {
            return Err(Response::error(429, "too many erasures are waiting"));
        }
        self.erasing.push_back(Erasing { request: call.request.clone(), prefix, limit, order: None });
        Ok(None)
    }

    pub(super) fn go_on_erasing(&mut self, router: &Router) {
        let (Some(first), crew) = (self.erasing.front_mut(), &router.plane.crew) else { return };
        let order =
            first.order.get_or_insert_with(|| crew.shared.cache.erase(first.prefix.clone(), first.limit));
        crew.lobby.ring_all();
        if let Some(count) = order.outcome() {
            first.request.respond(
                router,
                &Response::ok(Fields::default().name(first.prefix.as_name()).number(COUNT, count)),
            );
            self.erasing.pop_front();
        }
    }
}

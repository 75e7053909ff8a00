//! The `rib` and `fib` commands.

use nfx_forward::{Face, MILLI};

use super::codec::{COST, EXPIRATION, FACE_ID, FLAGS, Fields, ORIGIN, Response};
use super::{Call, Outcome, faces, forbidden};
use crate::control::{CHILD_INHERIT, FIB_ONLY, Registered, STATIC};
use crate::dataplane::now;

/// The most routes that an application without privileges can have.
const MAX_OWN_ROUTES: usize = 10_000;
/// NFD's limit for origins; above it lies [`FIB_ONLY`].
const MAX_ORIGIN: u64 = 0xffff;

impl Call<'_> {
    /// The face that the command names. None, or 0, is the caller's own.
    pub(super) fn face(&self) -> Result<Face, Response> {
        let face = self.parameters.number(FACE_ID)?.filter(|&id| id != 0).map_or(self.request.face, Face);
        if face == self.request.face || self.is_admin { Ok(face) } else { Err(forbidden()) }
    }

    fn origin(&self) -> Result<u64, Response> {
        Some(self.parameters.number(ORIGIN)?.unwrap_or(0))
            .filter(|&origin| origin <= MAX_ORIGIN)
            .ok_or(Response::error(400, "the origin is too large"))
    }

    fn add(&mut self, route: Registered) -> Result<Fields, Response> {
        let prefix = self.parameters.name()?;
        faces::require(self.router, route.face)?;
        let rib = &mut self.router.routes.rib;
        if !self.is_admin && rib.registered_count(route.face) >= MAX_OWN_ROUTES {
            return Err(Response::error(
                429,
                format!("an application can have at most {MAX_OWN_ROUTES} routes"),
            ));
        }
        rib.register(prefix, route).map_err(|error| Response::error(507, error))?;
        Ok(Fields::default().name(prefix).number(FACE_ID, route.face.0).number(COST, route.cost))
    }

    pub(super) fn register(mut self) -> Outcome {
        let (cost, flags) = (
            self.parameters.number(COST)?.unwrap_or(0),
            self.parameters.number(FLAGS)?.unwrap_or(CHILD_INHERIT),
        );
        let (origin, period) = (self.origin()?, self.parameters.number(EXPIRATION)?);
        let expiry = period.and_then(|period| period.checked_mul(MILLI)?.checked_add(now()));
        let body = self.add(Registered { face: self.face()?, origin, cost, flags, expiry })?;
        Ok(Some(body.number(ORIGIN, origin).number(FLAGS, flags).numbers([(EXPIRATION, period)])))
    }

    pub(super) fn add_next_hop(mut self) -> Outcome {
        let cost = self.parameters.number(COST)?.unwrap_or(0);
        self.add(Registered { face: self.face()?, origin: FIB_ONLY, cost, flags: 0, expiry: None }).map(Some)
    }

    /// As in NFD, removing what is not there succeeds. The lists show a plain route as static and as a
    /// next hop, so it goes under either name.
    fn remove(&mut self, origin: u64) -> Result<Fields, Response> {
        let (prefix, face) = (self.parameters.name()?, self.face()?);
        let routes = &mut self.router.routes;
        if !routes.rib.unregister(prefix, face, origin) && [STATIC, FIB_ONLY].contains(&origin) {
            let removed = routes.set(prefix, face, None).and_then(|_| routes.settle());
            removed.map_err(|error| Response::error(507, format!("{error:#}")))?;
        }
        Ok(Fields::default().name(prefix).number(FACE_ID, face.0))
    }

    pub(super) fn unregister(mut self) -> Outcome {
        let origin = self.origin()?;
        Ok(Some(self.remove(origin)?.number(ORIGIN, origin)))
    }

    pub(super) fn remove_next_hop(mut self) -> Outcome {
        self.remove(FIB_ONLY).map(Some)
    }
}

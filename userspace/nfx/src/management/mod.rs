//! NFD's management protocol, under `/localhost/nfd`. It runs on the update thread.
//!
//! Signatures on commands are not checked. Who may do what follows from the peer credentials of the
//! application's socket.

mod cache;
pub mod codec;
mod datasets;
mod faces;
mod routes;
mod segments;
mod strategies;

use std::collections::{BTreeMap, VecDeque};

use nfx_forward::{Face, MILLI, Nanos};
use nfx_wire::lp::Token;
use nfx_wire::tlv::Element;
use nfx_wire::{DataBuilder, Interest, MAX_PACKET, Name, NameBuf};

use self::cache::Erasing;
use self::codec::{PARAMETERS, Parameters, Response};
use self::faces::Events;
use self::segments::Snapshots;
use crate::control::Router;
use crate::dataplane::now;
use crate::gateway::{Credentials, MANAGEMENT, Notice, Peer, Persistency};

/// Notices are taken this many at a time, so that the control socket gets its turns.
const NOTICES_A_TURN: usize = 64;
const FRESHNESS_MS: u64 = 1000;

/// An Interest that is owed a reply.
#[derive(Clone)]
struct Request {
    face: Face,
    token: Token,
    name: NameBuf,
    expiry: Nanos,
}

impl Request {
    fn answer(&self, router: &Router, data: DataBuilder<'_>) {
        let mut wire = Vec::new();
        DataBuilder { freshness_ms: FRESHNESS_MS, ..data }.emit(&mut wire);
        if wire.len() <= MAX_PACKET {
            router.routes.faces.gateway.send(self.face, self.token, wire);
        }
    }

    fn respond(&self, router: &Router, response: &Response) {
        self.answer(
            router,
            DataBuilder { name: self.name.as_name(), content: &response.encode(), ..Default::default() },
        );
    }
}

/// `None` if the reply comes later.
type Outcome = Result<Option<codec::Fields>, Response>;

/// One command on its way through.
struct Call<'a> {
    router: &'a mut Router,
    request: &'a Request,
    parameters: Parameters<'a>,
    is_admin: bool,
}

pub struct Management {
    /// Beside root and nfx's own user, the members of this group may use every command.
    admin_group: Option<u32>,
    snapshots: Snapshots,
    events: Events,
    /// The Ethernet faces that were created, as opposed to seen.
    created: BTreeMap<Face, Persistency>,
    /// The requests for TCP faces that have not connected yet.
    connecting: BTreeMap<Face, Request>,
    erasing: VecDeque<Erasing>,
}

impl Management {
    pub fn new(admin_group: Option<u32>) -> Self {
        let (snapshots, events, created, connecting, erasing) = Default::default();
        Self { admin_group, snapshots, events, created, connecting, erasing }
    }

    /// When `turn` should run again even if the gateway says nothing.
    pub fn next_due(&self, router: &Router) -> Option<Nanos> {
        let notices = router.routes.faces.gateway.has_notices().then_some(0);
        let erasing = (!self.erasing.is_empty()).then(|| now() + MILLI);
        [notices, erasing, router.routes.rib.next_expiry(), self.snapshots.next_expiry()]
            .into_iter()
            .flatten()
            .min()
    }

    pub fn turn(&mut self, router: &mut Router) {
        router.routes.rib.expire(now());
        for _ in 0..NOTICES_A_TURN {
            match router.routes.faces.gateway.next_notice() {
                Some(Notice::Request(face, token, wire)) => {
                    self.on_request(router, face, token, &wire);
                    router.routes.faces.gateway.taken(face);
                }
                Some(notice) => self.on_face_notice(router, notice),
                None => break,
            }
        }
        router.routes.rib.publish();
        self.go_on_erasing(router);
        self.snapshots.expire(now());
    }

    fn is_admin(&self, Credentials { user, groups }: &Credentials) -> bool {
        [0, rustix::process::geteuid().as_raw()].contains(user)
            || self.admin_group.is_some_and(|group| groups.contains(&group))
    }

    fn on_request(&mut self, router: &mut Router, face: Face, token: Token, wire: &[u8]) {
        let peer = router.routes.faces.gateway.registry().faces.get(&face).map(|info| info.peer.clone());
        let (Some(Peer::Application(credentials)), Ok(interest)) = (peer, Interest::parse(wire)) else {
            return;
        };
        let expiry = now() + Nanos::from(interest.lifetime_ms()) * MILLI;
        let request = Request { face, token, name: interest.name().to_buf(), expiry };
        let rest =
            interest.name().strip_prefix(Name::parse(MANAGEMENT).unwrap_or_default()).unwrap_or_default();
        let parts: Vec<_> = rest.components().collect();
        let word = |index: usize| {
            parts.get(index).and_then(|part| str::from_utf8(part.value).ok()).unwrap_or_default()
        };
        let (verb, rest) = ((word(0), word(1)), parts.get(2..).unwrap_or_default());
        let outcome = match verb {
            ("faces", "events") => return self.events.subscribe(router, request, rest),
            (_, "list" | "query" | "channels" | "info" | "general") => {
                self.on_dataset(router, &request, verb, rest).map(|()| None)
            }
            _ => self.on_command(router, &request, verb, rest.first(), self.is_admin(&credentials)),
        };
        // The workers must know a route before its owner hears of it.
        router.routes.rib.publish();
        if let Some(response) = outcome.map_or_else(Some, |body| body.map(Response::ok)) {
            tracing::debug!(
                "face {}: {} {}: {} {}",
                face.0,
                verb.0.escape_debug(),
                verb.1.escape_debug(),
                response.code,
                response.text
            );
            request.respond(router, &response);
        }
    }

    fn on_command(
        &mut self,
        router: &mut Router,
        request: &Request,
        verb: (&str, &str),
        argument: Option<&Element<'_>>,
        is_admin: bool,
    ) -> Outcome {
        let run: fn(&mut Self, Call<'_>) -> Outcome = match verb {
            ("rib", "register") => |_, call| call.register(),
            ("rib", "unregister") => |_, call| call.unregister(),
            ("fib", "add-nexthop") => |_, call| call.add_next_hop(),
            ("fib", "remove-nexthop") => |_, call| call.remove_next_hop(),
            ("faces", "create") => Self::create_face,
            ("faces", "update") => Self::update_face,
            ("faces", "destroy") => Self::destroy_face,
            ("strategy-choice", "set") => |_, call| call.set_strategy(),
            ("strategy-choice", "unset") => |_, call| call.unset_strategy(),
            ("cs", "config") => |_, call| call.configure_cache(),
            ("cs", "erase") => Self::erase,
            _ => return Err(unknown_verb()),
        };
        if !is_admin && verb.0 != "rib" {
            return Err(forbidden());
        }
        let parameters = Parameters::parse(argument.map_or(&[], |component| component.value), PARAMETERS)?;
        run(self, Call { router, request, parameters, is_admin })
    }
}

fn unknown_verb() -> Response {
    Response::error(501, "nfx has no such command or dataset")
}

fn forbidden() -> Response {
    Response::error(403, "this needs root, nfx's own user, or a member of its --group")
}

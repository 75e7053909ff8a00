//! The `faces` commands and the stream of face events.

use std::collections::VecDeque;

use nfx_forward::link::MIN_MTU;
use nfx_forward::{Face, Mac};
use nfx_wire::tlv::{Element, Sink};
use nfx_wire::{DataBuilder, MAX_PACKET, Name, kind};

use super::codec::{self, FACE_ID, FLAGS, Fields, LOCAL_URI, PERSISTENCY, Parameters, Response, URI};
use super::{Call, Management, Outcome, Request};
use crate::control::Router;
use crate::dataplane::now;
use crate::gateway::{Endpoint, FaceInfo, MANAGEMENT, Notice, Persistency, Protocol, Settings};

pub(super) const SCOPE: u32 = 132;
pub(super) const LINK_TYPE: u32 = 134;
const EVENT: u32 = 192;
const EVENT_KIND: u32 = 193;
/// A subscriber that falls further behind than this misses events.
const EVENTS_KEPT: usize = 1024;
const MAX_SUBSCRIBERS: usize = 4096;

#[derive(Clone, Copy)]
enum Event {
    Created = 1,
    Destroyed,
    Up,
    Down,
}

/// A face of any kind, as management describes it.
pub(super) struct Description {
    pub(super) face: Face,
    pub(super) remote: String,
    pub(super) local: String,
    pub(super) settings: Settings,
}

impl Description {
    fn of_socket(face: Face, FaceInfo { remote, local, settings, .. }: FaceInfo) -> Self {
        Self { face, remote, local, settings }
    }

    pub(super) fn flags(&self) -> u64 {
        u64::from(self.settings.local_fields) | u64::from(self.settings.marking) << 2
    }

    pub(super) fn identity(&self) -> Fields {
        Fields::default().number(FACE_ID, self.face.0).bytes(URI, &self.remote).bytes(LOCAL_URI, &self.local)
    }

    pub(super) fn kind(&self) -> [(u32, u64); 3] {
        let persistency = self.settings.persistency as u64;
        [
            (SCOPE, self.face.is_local().into()),
            (PERSISTENCY, persistency),
            (LINK_TYPE, self.face.is_multi_access().into()),
        ]
    }

    pub(super) fn tuning(&self) -> [(u32, u64); 3] {
        let Settings { marking_interval, marking_threshold, mtu, .. } = self.settings;
        [
            (codec::MARKING_INTERVAL, marking_interval),
            (codec::MARKING_THRESHOLD, marking_threshold as u64),
            (codec::MTU, mtu as u64),
        ]
    }

    /// What follows the face's id, or its identity, in a reply.
    fn reply(&self, start: Fields) -> Fields {
        start
            .number(PERSISTENCY, self.settings.persistency as u64)
            .number(FLAGS, self.flags())
            .numbers(self.tuning())
    }
}

/// Any address on one of our ports is a face.
pub(super) fn require(router: &Router, face: Face) -> Result<(), Response> {
    let is_ethernet = |(port, address): (u8, Mac)| {
        usize::from(port) < router.routes.faces.ports().len()
            && (address == Mac::GROUP || !address.is_multicast())
    };
    let exists = face
        .as_ethernet()
        .map_or_else(|| router.routes.faces.gateway.registry().faces.contains_key(&face), is_ethernet);
    if exists { Ok(()) } else { Err(Response::error(410, "there is no such face")) }
}

/// `settings` as the request changes them.
fn changed(mut settings: Settings, parameters: &Parameters<'_>, remote: &str) -> Result<Settings, Response> {
    let refuse = |cause: &str| Err(Response::error(406, cause));
    let is_application = remote.starts_with("fd:");
    settings.persistency = match parameters.number(PERSISTENCY)? {
        None => settings.persistency,
        Some(same) if same == settings.persistency as u64 => settings.persistency,
        Some(0) if !is_application => Persistency::Persistent,
        Some(2) if !is_application => Persistency::Permanent,
        Some(_) => return refuse("the face cannot have this persistency"),
    };
    settings.local_fields = parameters.flag(0)?.unwrap_or(settings.local_fields);
    settings.marking = parameters.flag(2)?.unwrap_or(settings.marking);
    settings.marking_interval =
        parameters.number(codec::MARKING_INTERVAL)?.unwrap_or(settings.marking_interval);
    settings.marking_threshold = parameters
        .number(codec::MARKING_THRESHOLD)?
        .map_or(settings.marking_threshold, |bytes| bytes as usize);
    // As in NFD, asking for more than a face can do gives its maximum.
    let mtu = parameters.number(codec::MTU)?.map(|mtu| mtu.min(MAX_PACKET as u64) as usize);
    if settings.local_fields && !is_application {
        refuse("only an application's face can have local fields")
    } else if parameters.flag(1)? == Some(true) {
        refuse("nfx has no link reliability")
    } else if mtu.is_some_and(|mtu| mtu < MIN_MTU || (mtu < settings.mtu && !remote.starts_with("udp"))) {
        refuse("only a UDP face's MTU can be lowered, and not below 128")
    } else if remote.starts_with("ether") && !settings.marking {
        refuse("an Ethernet face always marks congestion")
    } else {
        Ok(Settings { mtu: mtu.filter(|_| remote.starts_with("udp")).unwrap_or(settings.mtu), ..settings })
    }
}

impl Management {
    pub(super) fn describe(&self, router: &Router, face: Face) -> Option<Description> {
        let Some((port, address)) = face.as_ethernet() else {
            return router
                .routes
                .faces
                .gateway
                .registry()
                .faces
                .get(&face)
                .map(|info| Description::of_socket(face, info.clone()));
        };
        let interface =
            require(router, face).ok().map(|()| &router.routes.faces.ports()[usize::from(port)])?;
        let usual = if face.is_multi_access() { Persistency::Permanent } else { Persistency::OnDemand };
        let mut settings = Settings::new(self.created.get(&face).copied().unwrap_or(usual));
        settings.mtu = router
            .plane
            .ports()
            .iter()
            .find(|open| open.interface.name == *interface)
            .map_or(0, |open| open.interface.mtu);
        Some(Description {
            face,
            remote: format!("ether://[{address}]"),
            local: format!("dev://{interface}"),
            settings,
        })
    }

    pub(super) fn create_face(&mut self, call: Call<'_>) -> Outcome {
        let uri = call.parameters.text(URI)?.ok_or(Response::error(400, "the URI is missing"))?;
        let (face, is_new) = if uri.starts_with("ether:") {
            self.create_ethernet(&call, uri)?
        } else {
            create_socket(&call, uri)?
        };
        let description =
            self.describe(call.router, face).ok_or(Response::error(504, "the face has failed at once"))?;
        let body = description.reply(description.identity());
        if !is_new {
            return Err(Response { code: 409, text: "a face with this URI exists".into(), body });
        } else if face.as_ethernet().is_some() {
            self.events.announce(call.router, Event::Created, &description);
        } else if uri.starts_with("tcp") && description.settings.persistency != Persistency::Permanent {
            self.connecting.insert(face, call.request.clone());
            return Ok(None);
        }
        Ok(Some(body))
    }

    fn create_ethernet(&mut self, call: &Call<'_>, uri: &str) -> Result<(Face, bool), Response> {
        let address = uri.strip_prefix("ether://[").and_then(|rest| Mac::parse(rest.strip_suffix(']')?));
        let interface = call.parameters.text(LOCAL_URI)?.and_then(|local| local.strip_prefix("dev://"));
        let port = call.router.routes.faces.ports().iter().position(|name| Some(name.as_str()) == interface);
        let face = port.zip(address).map(|(port, address)| Face::ethernet(port as u8, address));
        let old = face.and_then(|face| self.describe(call.router, face));
        let old = old.ok_or(Response::error(
            406,
            "expected ether://[ADDRESS], with the local URI dev://IFACE of one of nfx's interfaces",
        ))?;
        let is_new = old.settings.persistency == Persistency::OnDemand;
        if is_new {
            let settings = changed(
                Settings { persistency: Persistency::Persistent, ..old.settings },
                &call.parameters,
                uri,
            )?;
            self.created.insert(old.face, settings.persistency);
        }
        Ok((old.face, is_new))
    }

    pub(super) fn update_face(&mut self, call: Call<'_>) -> Outcome {
        let face = call.face()?;
        let mut description =
            self.describe(call.router, face).ok_or(Response::error(404, "there is no such face"))?;
        description.settings = changed(description.settings, &call.parameters, &description.remote)?;
        if face.as_ethernet().is_none() {
            call.router.routes.faces.gateway.configure(face, description.settings);
        } else if description.settings.persistency != Persistency::OnDemand {
            self.created.insert(face, description.settings.persistency);
        }
        Ok(Some(description.reply(Fields::default().number(FACE_ID, face.0))))
    }

    pub(super) fn destroy_face(&mut self, call: Call<'_>) -> Outcome {
        let face = call
            .parameters
            .number(FACE_ID)?
            .filter(|&id| id != 0)
            .map(Face)
            .ok_or(Response::error(400, "the face id is missing"))?;
        if let Some(description) = self.describe(call.router, face) {
            call.router
                .routes
                .remove_face(face)
                .map_err(|error| Response::error(507, format!("{error:#}")))?;
            call.router.routes.faces.gateway.close(face);
            if self.created.remove(&face).is_some() {
                self.events.announce(call.router, Event::Destroyed, &description);
            }
        }
        Ok(Some(Fields::default().number(FACE_ID, face.0)))
    }

    pub(super) fn on_face_notice(&mut self, router: &mut Router, notice: Notice) {
        let (event, description) = match notice {
            Notice::Opened(face, info) => (Event::Created, Description::of_socket(face, info)),
            Notice::State(face, is_up) => {
                let Some(description) = self.describe(router, face) else { return };
                if let Some(request) = self.connecting.remove(&face) {
                    request.respond(router, &Response::ok(description.reply(description.identity())));
                }
                (if is_up { Event::Up } else { Event::Down }, description)
            }
            Notice::Closed(face, info, cause) => {
                tracing::debug!("face {} to {} is closed: {cause}", face.0, info.remote);
                if let Some(request) = self.connecting.remove(&face) {
                    request.respond(router, &Response::error(504, format!("cannot connect: {cause}")));
                }
                if let Err(error) = router.routes.remove_face(face) {
                    tracing::error!("{error:#}");
                }
                (Event::Destroyed, Description::of_socket(face, info))
            }
            Notice::Request(..) => return,
        };
        self.events.announce(router, event, &description);
    }
}

fn create_socket(call: &Call<'_>, uri: &str) -> Result<(Face, bool), Response> {
    let endpoint = Endpoint::literal(uri).map_err(|error| Response::error(406, error))?;
    if call.parameters.text(LOCAL_URI)?.is_some() {
        let kind = if endpoint.protocol == Protocol::Udp { "UDP" } else { "TCP" };
        return Err(Response::error(406, format!("a {kind} face takes no local URI")));
    }
    let settings = changed(Settings::new(Persistency::Persistent), &call.parameters, uri)?;
    call.router
        .routes
        .faces
        .gateway
        .open(endpoint, settings)
        .map_err(|error| Response::error(406, format!("{error:#}")))
}

/// The stream `faces/events`.
#[derive(Default)]
pub(super) struct Events {
    recent: VecDeque<Vec<u8>>,
    next: u64,
    /// Each wants the next event.
    waiting: VecDeque<Request>,
}

fn send_event(router: &Router, request: &Request, sequence: u64, content: &[u8]) {
    let mut name = Fields(MANAGEMENT.into()).bytes(kind::GENERIC, "faces").bytes(kind::GENERIC, "events").0;
    name.number(kind::SEQUENCE_NUMBER, sequence);
    request.answer(
        router,
        DataBuilder { name: Name::parse(&name).unwrap_or_default(), content, ..Default::default() },
    );
}

impl Events {
    /// `rest` is what follows `faces/events` in the name: nothing, or a sequence number.
    pub(super) fn subscribe(&mut self, router: &Router, request: Request, rest: &[Element<'_>]) {
        let wanted = rest.first().map_or(Some(self.next), |sequence| sequence.number().ok());
        let kept = wanted.and_then(|wanted| {
            self.recent.get(wanted.checked_sub(self.next - self.recent.len() as u64)? as usize)
        });
        if let Some((sequence, content)) = wanted.zip(kept) {
            send_event(router, &request, sequence, content);
        } else if wanted == Some(self.next) {
            // A face waits once, so that no application can push out another.
            self.waiting.retain(|other| {
                other.expiry > now() && (other.face, &other.name) != (request.face, &request.name)
            });
            self.waiting.extend(Some(request).filter(|_| self.waiting.len() < 2 * MAX_SUBSCRIBERS));
        }
    }

    fn announce(&mut self, router: &Router, event: Event, face: &Description) {
        let fields =
            Fields([Fields::default().number(EVENT_KIND, event as u64).0, face.identity().0].concat());
        let content =
            Fields::default().nested(EVENT, fields.numbers(face.kind()).number(FLAGS, face.flags())).0;
        self.waiting.drain(..).for_each(|request| send_event(router, &request, self.next, &content));
        if self.recent.len() == EVENTS_KEPT {
            self.recent.pop_front();
        }
        self.recent.push_back(content);
        self.next += 1;
    }
}

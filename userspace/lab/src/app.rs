//! An application on a forwarder's unix socket.

use std::io::{Read, Write};
use std::os::unix::net::UnixStream;
use std::path::Path;

use nfx_wire::tlv::{Element, Elements, Sink, read_header};
use nfx_wire::{Data, lp};
use rustix::thread::{Gid, Uid, set_thread_groups, set_thread_res_gid, set_thread_res_uid};

use crate::packets::{interest, name, prefix_interest};
use crate::{Heard, PATIENCE};

pub struct App<S = UnixStream> {
    pub stream: S,
    unread: Vec<u8>,
}

/// Elements, by type.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Fields(pub Vec<(u32, Vec<u8>)>);

impl Fields {
    pub fn parse(bytes: &[u8]) -> Self {
        Self(Elements::new(bytes).map(Result::unwrap).map(|field| (field.kind, field.value.into())).collect())
    }

    pub fn named(uri: &str) -> Self {
        Self::default().with(7, name(uri).as_name().as_bytes())
    }

    pub fn with(mut self, kind: u32, value: impl AsRef<[u8]>) -> Self {
        self.0.push((kind, value.as_ref().into()));
        self
    }

    pub fn and(self, kind: u32, number: u64) -> Self {
        self.with(kind, number.to_be_bytes())
    }

    pub fn encode(&self) -> Vec<u8> {
        self.0.iter().fold(Vec::new(), |mut wire, (kind, value)| {
            wire.element(*kind, value);
            wire
        })
    }

    pub fn kinds(&self) -> Vec<u32> {
        self.0.iter().map(|(kind, _)| *kind).collect()
    }

    pub fn get(&self, kind: u32) -> &[u8] {
        &self
            .0
            .iter()
            .find(|field| field.0 == kind)
            .unwrap_or_else(|| panic!("no field {kind} in {self:?}"))
            .1
    }

    pub fn number(&self, kind: u32) -> u64 {
        self.get(kind).iter().fold(0, |number, &byte| number << 8 | u64::from(byte))
    }

    pub fn text(&self, kind: u32) -> &str {
        str::from_utf8(self.get(kind)).unwrap()
    }

    /// The contents of each element of type `kind`.
    pub fn all(&self, kind: u32) -> Vec<Self> {
        self.0.iter().filter(|field| field.0 == kind).map(|field| Self::parse(&field.1)).collect()
    }
}

/// `/localhost/nfd/VERB`, then a component that holds `fields` in an element of type `kind`.
pub fn management_uri(verb: &str, kind: u32, fields: &Fields) -> String {
    let mut uri = name(&format!("/localhost/nfd/{verb}"));
    uri.push(&Fields::default().with(kind, fields.encode()).encode());
    uri.to_string()
}

impl App {
    pub fn connect(socket: &Path) -> Self {
        let stream = UnixStream::connect(socket).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        Self::new(stream)
    }

    /// Connects as another user, whose own group has the same number.
    pub fn connect_as(socket: &Path, user: u32, groups: &[u32]) -> Self {
        let connect = || {
            set_thread_groups(&groups.iter().map(|&group| Gid::from_raw(group)).collect::<Vec<_>>()).unwrap();
            set_thread_res_gid(Gid::from_raw(user), Gid::from_raw(user), Gid::from_raw(user)).unwrap();
            set_thread_res_uid(Uid::from_raw(user), Uid::from_raw(user), Uid::from_raw(user)).unwrap();
            Self::connect(socket)
        };
        std::thread::scope(|scope| scope.spawn(connect).join().unwrap())
    }
}

impl<S: Read + Write> App<S> {
    pub fn new(stream: S) -> Self {
        Self { stream, unread: Vec::new() }
    }

    pub fn send(&mut self, packet: &[u8]) {
        self.stream.write_all(packet).unwrap();
    }

    pub fn hear(&mut self) -> Heard {
        loop {
            if let Ok((_, header, length)) = read_header(&self.unread)
                && self.unread.len() >= header + length
            {
                let wire: Vec<_> = self.unread.drain(..header + length).collect();
                let link = lp::Packet::parse(&wire).unwrap();
                assert!(
                    link.part.is_none() && !link.payload.is_empty(),
                    "a stream carries whole packets only"
                );
                return Heard { to: Default::default(), header: link.header, packet: link.payload.into() };
            }
            let mut part = [0; 9000];
            let count = self.stream.read(&mut part).expect("no packet came");
            assert!(count > 0, "the forwarder hung up");
            self.unread.extend_from_slice(&part[..count]);
        }
    }

    /// Returns the status code and the body.
    pub fn command(&mut self, verb: &str, parameters: &Fields) -> (u64, Fields) {
        self.send(&interest(&management_uri(verb, 104, parameters)));
        let response = &Fields::parse(Data::parse(&self.hear().packet).unwrap().content()).all(101)[0];
        (response.number(102), response.all(104).remove(0))
    }

    pub fn ok(&mut self, verb: &str, parameters: &Fields) -> Fields {
        let (code, body) = self.command(verb, parameters);
        assert_eq!(code, 200, "{verb}");
        body
    }

    /// Returns the application's face id.
    pub fn register(&mut self, uri: &str) -> u64 {
        self.ok("rib/register", &Fields::named(uri)).number(105)
    }

    /// Fetches all segments of a dataset, and calls `between` after each.
    pub fn dataset_with(&mut self, uri: &str, mut between: impl FnMut()) -> Fields {
        let (mut request, mut content) = (prefix_interest(uri), Vec::new());
        for segment in 0.. {
            self.send(&request);
            let wire = self.hear().packet;
            let data = Data::parse(&wire).unwrap();
            content.extend_from_slice(data.content());
            between();
            if Fields::parse(Element::split(&wire).unwrap().0.value).all(20)[0].all(26)[0].number(50)
                == segment
            {
                break;
            }
            request = interest(&format!(
                "{}/seg={}",
                data.name().to_string().rsplit_once('/').unwrap().0,
                segment + 1
            ));
        }
        Fields::parse(&content)
    }

    pub fn dataset(&mut self, verb: &str) -> Fields {
        self.dataset_with(&format!("/localhost/nfd/{verb}"), || ())
    }

    /// Asks for `uri`, has `producer` answer with `size` bytes, and checks that both arrive unchanged.
    pub fn fetch(&mut self, producer: &mut App<impl Read + Write>, uri: &str, size: usize) {
        let (interest, data) = (interest(uri), crate::packets::data_with(uri, &vec![7; size], 0));
        self.send(&interest);
        assert_eq!(producer.hear().packet, interest, "{uri}");
        producer.send(&data);
        assert_eq!(self.hear().packet, data, "{uri}");
    }
}

//! What each fuzz target checks, and the inputs that it starts from. `scripts/fuzz` runs them.

use nfx::control::Command;
use nfx::gateway::Endpoint;
use nfx::management::codec::{Fields, PARAMETERS, Parameters, Response};
use nfx::routes::{RouteList, Text};
use nfx::store::Contents;
use nfx_fib::Engine;
use nfx_forward::link::Piece;
use nfx_forward::{Config, Gauge, Strategy};
use nfx_lab::node::{self, A, APP, B, Node, P, Q};
use nfx_wire::lp::NackReason;
use nfx_wire::{Data, Interest, Name, NameBuf, lp};

fn assert_reads_back(name: Name<'_>) {
    let uri = name.to_string();
    assert!(uri.bytes().all(|byte| byte.is_ascii_graphic()));
    assert_eq!(uri.parse::<NameBuf>().unwrap().as_name(), name);
}

/// An Interest or Data that parses has a valid name, and an Interest stays itself when amended.
pub fn packet(input: &[u8]) {
    if let Ok(data) = Data::parse(input) {
        assert_reads_back(data.name());
    }
    let Ok(interest) = Interest::parse(input) else { return };
    interest.hints().chain([interest.name(), interest.stem_and_digest().0]).for_each(assert_reads_back);
    for keep_hint in [false, true] {
        let mut wire = Vec::new();
        interest.emit_amended(7, keep_hint, &mut wire);
        match Interest::parse(&wire) {
            Err(error) => assert_eq!(error, nfx_wire::Error::TooLong),
            Ok(amended) => {
                let fields = |one: &Interest<'_>| {
                    (one.can_be_prefix(), one.must_be_fresh(), one.lifetime_ms(), one.hop_limit())
                };
                assert_eq!((amended.name(), fields(&amended)), (interest.name(), fields(&interest)));
                assert_eq!(
                    (amended.nonce(), amended.has_hint()),
                    (interest.nonce().or(Some(7)), keep_hint && interest.has_hint())
                );
            }
        }
    }
}

/// A link packet that parses can be written and read again, and anything can be described.
pub fn link(input: &[u8]) {
    assert!(nfx::dump::describe(input).contains_key("type"));
    let Ok(packet) = lp::Packet::parse(input) else { return };
    let mut wire = Vec::new();
    packet.header.emit(packet.part, packet.payload.len(), &mut wire);
    wire.extend_from_slice(packet.payload);
    assert_eq!(lp::Packet::parse(&wire), Ok(packet));
}

/// A URI that parses is a valid name, or address, that prints and reads back.
pub fn uri(input: &[u8]) {
    let Ok(text) = str::from_utf8(input) else { return };
    if let Ok(name) = text.parse::<NameBuf>() {
        assert_reads_back(Name::parse(name.as_name().as_bytes()).unwrap());
    }
    if let Ok(endpoint) = Endpoint::literal(text) {
        assert_eq!(Endpoint::literal(&endpoint.to_string()).unwrap(), endpoint);
    }
}

/// Any parameters can be asked for any field, and their name comes back in a reply.
pub fn management(input: &[u8]) {
    let Ok(parameters) = Parameters::parse(input, PARAMETERS) else { return };
    (104..140).for_each(|kind| {
        _ = (parameters.number(kind), parameters.text(kind).map(|text| text.map(Endpoint::literal)))
    });
    _ = (parameters.strategy(), parameters.flag(0));
    let Ok(name) = parameters.name() else { return };
    let reply = Response::ok(Fields::default().number(105, 1).name(name)).encode();
    assert_eq!(nfx_lab::Fields::parse(&reply).all(101)[0].all(PARAMETERS)[0].get(7), name.as_bytes());
}

/// A line gives a valid name, or an error of one line.
pub fn control(input: &[u8]) {
    let mut name = NameBuf::default();
    match Command::parse(input, &mut name) {
        Ok(_) => assert_reads_back(name.as_name()),
        Err(error) => assert!(!format!("{error:#}").contains(char::is_control)),
    }
}

/// A file gives valid names, or an error that names it.
pub fn route_file(input: &[u8]) {
    match Text::decode("file".into(), input.into()).and_then(|text| RouteList::parse(&text)) {
        Ok(list) => list.prefixes.iter().for_each(assert_reads_back),
        Err(error) => assert!(format!("{error:#}").starts_with("file: ")),
    }
}

/// The input as a journal, and as the payload of a block whose checksums are right.
pub fn journal(input: &[u8]) {
    let checked = |bytes: Vec<u8>| [&bytes[..], &crc32fast::hash(&bytes).to_le_bytes()].concat();
    let header = checked([&b"nfx-jrnl\x01"[..], &[0; 11]].concat());
    let block =
        checked([&(input.len() as u64).to_le_bytes()[..], &crc32fast::hash(input).to_le_bytes()].concat());
    for file in [input.into(), [&header, input].concat(), [&header, &block, input].concat()] {
        if let Ok(contents) = Contents::journal(file) {
            contents.records().for_each(|(prefix, ..)| _ = Name::parse(prefix.as_bytes()).unwrap());
        }
    }
}

/// A sequence of steps: a byte for the face and the pause before it, a length byte, a link packet.
/// All that is sent must be valid and in scope, no buffer may be lost, and the PIT must drain.
pub fn forwarder(input: &[u8]) {
    let Some((&setup, mut steps)) = input.split_first() else { return };
    let config = Config {
        pit_entries: 64,
        cache_bytes: 4096,
        regions: vec![node::name("/here")],
        ..node::config(1 + usize::from(setup & 1))
    };
    let mut node = Node::new(config, Engine::ALL[usize::from(setup >> 1) % 3]);
    [("/p", P), ("/p", Q), ("/p/a", APP), ("/q", node::group()), ("/localhost", P)]
        .into_iter()
        .for_each(|(uri, face)| node.route(uri, face, 0));
    node.choose("/p", Strategy::ALL[usize::from(setup >> 4) % 4]);
    while let Some((&[choice, length], rest)) = steps.split_first_chunk() {
        let packet;
        (packet, steps) = rest.split_at(rest.len().min(length.into()));
        node.wait([0, 1, 20, 600][usize::from(choice >> 6)]);
        for (face, sent) in node.hears([A, B, P, Q, APP, node::group()][usize::from(choice & 63) % 6], packet)
        {
            let link = lp::Packet::parse(&sent).unwrap();
            let name = Interest::parse(link.payload)
                .map(|interest| interest.name())
                .or(Data::parse(link.payload).map(|data| data.name()));
            assert!(face.is_local() || !name.unwrap().starts_with(Name::LOCALHOST));
            assert!(link.header.nack.is_none() || !face.is_multi_access());
        }
        node.shared.review_speculation(&node.fib);
    }
    node.wait(3_700_000);
    assert_eq!(node.shared.total(Gauge::PitEntries), 0);
}

/// A target's name, its check, and the inputs that it starts from.
pub type Target = (&'static str, fn(&[u8]), Vec<Vec<u8>>);

/// Every target.
pub fn targets() -> [Target; 8] {
    let texts = |texts: &[&str]| texts.iter().map(|text| text.as_bytes().to_vec()).collect();
    let asked = node::hinted("/p/1", &["/here", "/q"], |interest| {
        (interest.can_be_prefix, interest.hop_limit) = (true, Some(3))
    });
    let (plain, answer) = (node::interest("/p/1"), node::data_with("/p/1", &[1; 90], 9));
    let header = lp::Header::default();
    let parts: Vec<_> = nfx_forward::link::Fragmenter::new(0)
        .split(&header, &answer, 128)
        .map(|piece: Piece<'_>| node::encode(piece))
        .collect();
    let (nack, digest) = (node::nack(&plain, NackReason::NoRoute), node::interest(&node::full_name(&answer)));
    let steps = [
        (0, &asked),
        (129, &plain),
        (2, &nack),
        (4, &digest),
        (3, &parts[1]),
        (3, &parts[0]),
        (1, &node::with_token(&plain, b"t")),
    ];
    let story: Vec<u8> = steps
        .iter()
        .flat_map(|(choice, packet)| [&[*choice, packet.len() as u8], &packet[..]].concat())
        .collect();
    let parameters = Fields::default()
        .name(Name::LOCALHOP)
        .bytes(114, "udp4://192.0.2.1:1")
        .number(108, 1)
        .nested(107, Fields::default().name(Name::LOCALHOST));
    [
        ("packet", packet, vec![asked, answer, digest]),
        ("link", link, [vec![nack], parts].concat()),
        (
            "uri",
            uri,
            texts(&[
                "ndn://x/a%20/.../seg=1/9=b/",
                &format!("/sha256digest={}", "0".repeat(64)),
                "udp6://[fe80::1%2]:1",
            ]),
        ),
        ("management", management, vec![Fields::default().nested(PARAMETERS, parameters).0]),
        ("control", control, texts(&["add /a/v=1 eth0 5 # x", "del /a", "stage /b x", "list", "dump /"])),
        (
            "route_file",
            route_file,
            texts(&["/a x 1\r\n# c\n/é y", "sep=;\nprefix;next hop;cost\n\"/a\";x;1", "\u{feff}/a,x,2"]),
        ),
        ("journal", journal, vec![b"\x01\x03\0\x02\x08\x01af0\x07\0\0\0\0\0\0\0\x02\0\0\x01x".into()]),
        ("forwarder", forwarder, [0, 0x13, 0x24, 0x31].map(|setup| [&[setup], &story[..]].concat()).into()),
    ]
}

#[cfg(test)]
mod tests {
    /// With NFX_FUZZ_CORPUS set, this also writes the seeds there.
    #[test]
    fn the_seeds_and_their_truncations_pass() {
        for (name, check, seeds) in super::targets() {
            for (seed, number) in seeds.iter().zip(0..) {
                (0..=seed.len()).rev().step_by(1 + seed.len() / 20).for_each(|length| check(&seed[..length]));
                if let Some(corpus) = std::env::var_os("NFX_FUZZ_CORPUS") {
                    let folder = std::path::Path::new(&corpus).join(name);
                    std::fs::create_dir_all(&folder).unwrap();
                    std::fs::write(folder.join(format!("seed-{number}")), seed).unwrap();
                }
            }
        }
    }
}

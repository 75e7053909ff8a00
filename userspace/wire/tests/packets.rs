//! Packets as byte literals, against the rules of the specifications.

use nfx_wire::lp::{self, NackReason, Part, Token};
use nfx_wire::tlv::{Cursor, Element, Sink};
use nfx_wire::{Data, DataBuilder, Error, Interest, InterestBuilder, NameBuf};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

const NAME: &[u8] = b"\x07\x03\x08\x01a";
const SIGNATURE: &[u8] = b"\x16\x03\x1b\x01\x00\x17\x01s";

fn tlv(kind: u32, parts: &[&[u8]]) -> Vec<u8> {
    let mut out = Vec::new();
    out.element(kind, &parts.concat());
    out
}

fn name(uri: &str) -> NameBuf {
    uri.parse().unwrap()
}

fn interest_error(parts: &[&[u8]]) -> Option<Error> {
    Interest::parse(&tlv(5, parts)).err()
}

#[test]
fn numbers_must_have_their_shortest_form() {
    assert_eq!(Element::split(b"\x08\xfd\x00\x01a").err(), Some(Error::BadNumber));
    assert_eq!(Element::split(b"\xfe\x00\x00\x04\x00\x00").err(), Some(Error::BadNumber));
    assert_eq!(Element::split(b"\x00\x00").err(), Some(Error::BadNumber));
    assert_eq!(Element::split(b"\x08\xff\xff\xff\xff\xff\xff\xff\xff\xff").err(), Some(Error::TooLong));
    assert_eq!(Element::split(b"\x08\x02a").err(), Some(Error::Truncated));
    let (element, rest) = Element::split(b"\xfd\x04\x00\x01xy").unwrap();
    assert_eq!((element.kind, element.value, rest), (1024, &b"x"[..], &b"y"[..]));
}

#[test]
fn a_cursor_reports_a_buffer_that_is_too_small() {
    let mut buffer = [0; 4];
    let mut cursor = Cursor::new(&mut buffer);
    cursor.number(9, 256);
    assert_eq!(cursor.finish().unwrap(), b"\x09\x02\x01\x00");
    let mut cursor = Cursor::new(&mut buffer);
    cursor.number(9, 65536);
    assert_eq!(cursor.finish(), None);
}

#[test]
fn an_interest_with_every_field_reads_and_writes() {
    let wire = b"\x05\x1d\x07\x03\x08\x01a\x21\x00\x12\x00\x1e\x05\x07\x03\x08\x01h\
                 \x0a\x04\x01\x02\x03\x04\x0c\x02\x03\xe8\x22\x01\x09padding";
    let interest = Interest::parse(wire).unwrap();
    assert_eq!(interest.wire(), &wire[..31]);
    assert_eq!(interest.name().to_string(), "/a");
    assert!(interest.can_be_prefix() && interest.must_be_fresh());
    assert_eq!(
        (interest.nonce(), interest.lifetime_ms(), interest.hop_limit()),
        (Some(0x0102_0304), 1000, Some(9))
    );
    let hints: Vec<_> = interest.hints().collect();
    assert_eq!(hints, [name("/h").as_name()]);
    let mut out = Vec::new();
    InterestBuilder {
        name: interest.name(),
        can_be_prefix: true,
        must_be_fresh: true,
        hints: &hints,
        nonce: interest.nonce(),
        lifetime_ms: Some(1000),
        hop_limit: Some(9),
    }
    .emit(&mut out);
    assert_eq!(out, interest.wire());
}

#[test]
fn a_bare_interest_has_the_defaults() {
    let wire = tlv(5, &[NAME]);
    let interest = Interest::parse(&wire).unwrap();
    assert_eq!((interest.nonce(), interest.lifetime_ms(), interest.hop_limit()), (None, 4000, None));
    assert!(!interest.can_be_prefix() && !interest.must_be_fresh() && !interest.has_hint());
}

#[test]
fn interest_fields_follow_the_evolvability_rule() {
    assert_eq!(interest_error(&[NAME, b"\xc8\x01x"]), None);
    assert_eq!(interest_error(&[NAME, b"\xc9\x01x"]), Some(Error::CriticalField));
    assert_eq!(interest_error(&[NAME, b"\x10\x01x"]), Some(Error::CriticalField));
    assert_eq!(interest_error(&[b"\xc8\x01x", NAME]), Some(Error::WrongType));
    assert_eq!(interest_error(&[NAME, b"\x12\x00", b"\x21\x00"]), Some(Error::CriticalField));
    let two_limits = tlv(5, &[NAME, b"\x22\x01\x05\x22\x01\x06"]);
    assert_eq!(Interest::parse(&two_limits).unwrap().hop_limit(), Some(5));
}

#[test]
fn invalid_interests_name_their_fault() {
    assert_eq!(interest_error(&[]), Some(Error::MissingField));
    assert_eq!(interest_error(&[b"\x07\x00"]), Some(Error::BadName));
    assert_eq!(interest_error(&[b"\x07\x03\x01\x01x"]), Some(Error::BadName));
    assert_eq!(interest_error(&[b"\x07\x06\xfe\x00\x01\x00\x00\x00"]), Some(Error::BadName));
    assert_eq!(interest_error(&[NAME, b"\x0a\x03abc"]), Some(Error::BadLength));
    assert_eq!(interest_error(&[NAME, b"\x21\x01x"]), Some(Error::BadLength));
    assert_eq!(interest_error(&[NAME, b"\x0c\x03abc"]), Some(Error::BadLength));
    assert_eq!(interest_error(&[NAME, b"\x1e\x00"]), Some(Error::MissingField));
    assert_eq!(interest_error(&[NAME, &tlv(200, &[&[0; 8800]])]), Some(Error::TooLong));
    let signed = tlv(7, &[&tlv(2, &[&[7; 32]])]);
    assert_eq!(interest_error(&[NAME, b"\x24\x00"]), Some(Error::BadParameters));
    assert_eq!(interest_error(&[&signed]), Some(Error::BadParameters));
    assert_eq!(interest_error(&[&signed, b"\x24\x00\x2c\x00\x2e\x00"]), None);
}

#[test]
fn amending_adds_a_nonce_in_its_place_and_can_drop_the_hint() {
    let (hint, nonce, limit) = (b"\x1e\x05\x07\x03\x08\x01h", b"\x0a\x04\0\0\0\x07", b"\x22\x01\x09");
    let amended = |parts: &[&[u8]], keep_hint| {
        let mut out = Vec::new();
        Interest::parse(&tlv(5, parts)).unwrap().emit_amended(7, keep_hint, &mut out);
        out
    };
    assert_eq!(amended(&[NAME, b"\x12\x00", limit], true), tlv(5, &[NAME, b"\x12\x00", nonce, limit]));
    assert_eq!(amended(&[NAME, hint, limit], true), tlv(5, &[NAME, hint, nonce, limit]));
    assert_eq!(amended(&[NAME, hint, b"\x0a\x04abcd"], false), tlv(5, &[NAME, b"\x0a\x04abcd"]));
}

#[test]
fn a_final_implicit_digest_is_split_off() {
    let wire = tlv(5, &[&tlv(7, &[b"\x08\x01a", &tlv(1, &[&[7; 32]])])]);
    assert_eq!(Interest::parse(&wire).unwrap().stem_and_digest(), (name("/a").as_name(), Some(&[7; 32])));
}

#[test]
fn data_reads_and_needs_a_signature() {
    let wire = tlv(6, &[NAME, b"\x14\x07\x18\x01\x00\x19\x02\x01\x00", b"\x15\x02hi", SIGNATURE]);
    let data = Data::parse(&wire).unwrap();
    assert_eq!((data.name(), data.freshness_ms(), data.content()), (name("/a").as_name(), 256, &b"hi"[..]));
    assert_eq!(Data::parse(&tlv(6, &[NAME, b"\x15\x02hi"])).err(), Some(Error::MissingField));
    assert_eq!(Data::parse(&tlv(6, &[NAME, SIGNATURE, b"\x15\x00"])).err(), Some(Error::CriticalField));
}

#[test]
fn built_data_has_a_sha256_signature_and_digest() {
    let mut wire = Vec::new();
    DataBuilder { name: name("/a").as_name(), content: b"x", ..DataBuilder::default() }.emit(&mut wire);
    assert_eq!(wire[..17], *b"\x06\x2f\x07\x03\x08\x01a\x15\x01x\x16\x03\x1b\x01\x00\x17\x20");
    // Both were computed with Python's hashlib.
    assert_eq!(wire[17..21], [0xa7, 0x49, 0x69, 0x5b]);
    assert_eq!(Data::parse(&wire).unwrap().digest()[..4], [0x59, 0x54, 0x8b, 0xed]);
}

#[test]
fn link_fields_read_and_write() {
    let wire = b"\x64\x28\x51\x08\0\0\0\0\0\0\0\0\x52\x01\x01\x53\x01\x02\x62\x02tk\
                 \xfd\x03\x20\x05\xfd\x03\x21\x01\x96\xfd\x03\x40\x01\x01\x50\x04half";
    let packet = lp::Packet::parse(wire).unwrap();
    assert_eq!(packet.part, Some(Part { first_sequence: u64::MAX, index: 1, count: 2 }));
    assert_eq!(
        (packet.header.token, packet.header.nack),
        (Token::new(b"tk").unwrap(), Some(NackReason::NoRoute))
    );
    assert!(packet.header.congestion_mark);
    let mut out = Vec::new();
    packet.header.emit(packet.part, packet.payload.len(), &mut out);
    out.put(packet.payload);
    assert_eq!(out, wire);
}

#[test]
fn link_fields_follow_the_order_and_ignore_rules() {
    let error = |parts: &[&[u8]]| lp::Packet::parse(&tlv(100, parts)).err();
    let (fragment, token, ack) = (b"\x50\x01x", b"\x62\x01t", tlv(836, &[&[0; 8]]));
    assert_eq!(error(&[]), None);
    assert_eq!(error(&[&ack, &ack, &tlv(956, &[]), fragment]), None);
    for unknown in [90, 796, 957, 958, 960] {
        assert_eq!(error(&[&tlv(unknown, &[]), fragment]), Some(Error::CriticalField), "type {unknown}");
    }
    assert_eq!(error(&[fragment, token]), Some(Error::CriticalField));
    assert_eq!(error(&[token, token, fragment]), Some(Error::CriticalField));
    assert_eq!(error(&[&tlv(98, &[&[0; 33]]), fragment]), Some(Error::BadLength));
    assert_eq!(error(&[b"\x53\x01\x02", fragment]), Some(Error::BadFragment));
    assert_eq!(error(&[b"\x52\x01\x01", fragment]), Some(Error::BadFragment));
    let bare_nack = tlv(100, &[&tlv(800, &[]), fragment]);
    assert_eq!(lp::Packet::parse(&bare_nack).unwrap().header.nack, Some(NackReason::Unspecified));
}

#[test]
fn face_ids_have_the_types_that_stock_applications_read() {
    let wire = b"\x64\x0d\xfd\x03\x2c\x01\x07\xfd\x03\x30\x01\x09\x50\x01x";
    let header = lp::Packet::parse(wire).unwrap().header;
    assert_eq!((header.incoming_face, header.next_hop_face), (7, 9));
    let mut out = Vec::new();
    header.emit(None, 1, &mut out);
    assert_eq!(out, wire[..wire.len() - 1]);
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 4000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_damaged_interest_that_parses_still_parses_when_amended(at in 0..25usize, byte: u8, keep_hint: bool) {
        let mut wire = tlv(5, &[NAME, b"\x21\x00\x12\x00\x1e\x05\x07\x03\x08\x01h\x0c\x02\x03\xe8\x22\x01\x09"]);
        wire[at] = byte;
        if let Ok(interest) = Interest::parse(&wire) {
            let mut out = Vec::new();
            interest.emit_amended(7, keep_hint, &mut out);
            let amended = Interest::parse(&out).unwrap();
            prop_assert_eq!(amended.name(), interest.name());
            prop_assert!(amended.nonce().is_some());
        }
    }
}

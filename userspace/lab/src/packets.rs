//! Packets from URIs.

use std::sync::atomic::{AtomicU32, Ordering};

use nfx_forward::link::{Fragmenter, Piece};
use nfx_wire::lp::{self, Header, NackReason, Token};
use nfx_wire::{Data, DataBuilder, Interest, InterestBuilder, NameBuf};

pub fn name(uri: &str) -> NameBuf {
    uri.parse().unwrap()
}

pub fn interest_with(uri: &str, change: impl FnOnce(&mut InterestBuilder<'_>)) -> Vec<u8> {
    hinted(uri, &[], change)
}

/// Every Interest gets a nonce of its own.
pub fn hinted(uri: &str, hints: &[&str], change: impl FnOnce(&mut InterestBuilder<'_>)) -> Vec<u8> {
    static NONCE: AtomicU32 = AtomicU32::new(1);
    let (own, hints, mut wire) =
        (name(uri), hints.iter().map(|uri| name(uri)).collect::<Vec<_>>(), Vec::new());
    let hints: Vec<_> = hints.iter().map(NameBuf::as_name).collect();
    let nonce = Some(NONCE.fetch_add(1, Ordering::Relaxed));
    let mut builder = InterestBuilder { name: own.as_name(), hints: &hints, nonce, ..Default::default() };
    change(&mut builder);
    builder.emit(&mut wire);
    wire
}

pub fn interest(uri: &str) -> Vec<u8> {
    interest_with(uri, |_| ())
}

pub fn prefix_interest(uri: &str) -> Vec<u8> {
    interest_with(uri, |interest| interest.can_be_prefix = true)
}

pub fn data_with(uri: &str, content: &[u8], freshness_ms: u64) -> Vec<u8> {
    let mut wire = Vec::new();
    DataBuilder { name: name(uri).as_name(), content, freshness_ms, ..Default::default() }.emit(&mut wire);
    wire
}

pub fn data(uri: &str) -> Vec<u8> {
    data_with(uri, b"x", 0)
}

pub fn full_name(data: &[u8]) -> String {
    let data = Data::parse(data).unwrap();
    format!("{}/sha256digest={}", data.name(), data.digest().map(|byte| format!("{byte:02x}")).concat())
}

pub fn encode(piece: Piece<'_>) -> Vec<u8> {
    let mut wire = Vec::new();
    piece.emit(&mut wire);
    wire
}

pub fn wrapped(packet: &[u8], change: impl FnOnce(&mut Header)) -> Vec<u8> {
    let mut header = Header::default();
    change(&mut header);
    encode(Piece::whole(&header, packet))
}

pub fn nack(interest: &[u8], reason: NackReason) -> Vec<u8> {
    wrapped(interest, |header| header.nack = Some(reason))
}

pub fn with_token(packet: &[u8], token: &[u8]) -> Vec<u8> {
    wrapped(packet, |header| header.token = Token::new(token).unwrap())
}

pub fn fragments(fragmenter: &mut Fragmenter, packet: &[u8]) -> Vec<Vec<u8>> {
    fragmenter.split(&Header::default(), packet, 1500).map(encode).collect()
}

pub fn parse_interest(link_packet: &[u8]) -> Interest<'_> {
    Interest::parse(lp::Packet::parse(link_packet).unwrap().payload).unwrap()
}

//! A link packet as named fields.

use nfx_wire::{Data, Interest, Name, kind, lp};
use serde_json::{Map, Value, json};

use nfx_forward::link::name_in;

/// The fields `type` and, where there is one, `name` come first. Names are URIs, and so escaped.
pub fn describe(packet: &[u8]) -> Map<String, Value> {
    let fields = lp::Packet::parse(packet).map_or_else(
        |error| json!({"type": "invalid", "error": error.to_string()}),
        |link| {
            let mut fields = network_packet(&link);
            fields["fragment"] = link.part.map(|part| format!("{}/{}", part.index + 1, part.count)).into();
            fields["token"] =
                Some(hex::encode(link.header.token.as_bytes())).filter(|token| !token.is_empty()).into();
            fields["congestion_mark"] = link.header.congestion_mark.into();
            fields["bytes"] = link.payload.len().into();
            fields
        },
    );
    let present =
        fields.as_object().into_iter().flatten().filter(|(_, value)| !value.is_null() && **value != false);
    present.map(|(key, value)| (key.clone(), value.clone())).collect()
}

fn network_packet(link: &lp::Packet<'_>) -> Value {
    let starts_packet = link.part.is_none_or(|part| part.index == 0);
    let name = name_in(link.payload)
        .filter(|_| starts_packet)
        .and_then(|name| Name::parse(name).ok())
        .map(|name| name.to_string());
    let kind = link.payload.first().map(|&byte| u32::from(byte));
    let parsed = match (kind, link.part) {
        (None, _) => Ok(json!({"type": "idle"})),
        (_, Some(_)) => Ok(json!({"type": "fragment", "name": name})),
        (Some(kind::DATA), _) => Data::parse(link.payload).map(|data| {
            json!({"type": "Data", "name": name, "freshness_ms": Some(data.freshness_ms()).filter(|&ms| ms > 0), "content_bytes": data.content().len()})
        }),
        _ => Interest::parse(link.payload).map(|interest| {
            let hints: Vec<_> = interest.hints().map(|hint| hint.to_string()).collect();
            json!({
                "type": if link.header.nack.is_some() { "Nack" } else { "Interest" },
                "name": name,
                "reason": link.header.nack.map(|reason| format!("{reason:?}")),
                "can_be_prefix": interest.can_be_prefix(),
                "must_be_fresh": interest.must_be_fresh(),
                "hint": Some(hints.join(",")).filter(|hints| !hints.is_empty()),
                "nonce": interest.nonce().map(|nonce| format!("{nonce:08x}")),
                "lifetime_ms": interest.lifetime_ms(),
                "hop_limit": interest.hop_limit(),
            })
        }),
    };
    parsed.unwrap_or_else(|error| json!({"type": "invalid", "name": name, "error": error.to_string()}))
}

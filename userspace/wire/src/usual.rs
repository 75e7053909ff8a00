//! Quick readers for packets in their usual shape, which take fewer instructions than the general ones.
//!
//! Each gives `None` for anything else, valid or not, and leaves the verdict to the general reader.

use crate::tlv::Element;
use crate::{MAX_PACKET, kind};

/// Takes the first of `fields` if it is of the one-byte type `kind`, and returns its value.
#[inline(always)]
pub(crate) fn take<'a>(fields: &mut &'a [u8], kind: u32) -> Option<&'a [u8]> {
    let (length, rest) = match **fields {
        [other, ..] if u32::from(other) != kind => return None,
        [_, length @ ..253, ref rest @ ..] => (length.into(), rest),
        [_, 253, high, low, ref rest @ ..] if high > 0 || low >= 253 => {
            (u16::from_be_bytes([high, low]), rest)
        }
        _ => return None,
    };
    let value;
    (value, *fields) = rest.split_at_checked(length.into())?;
    Some(value)
}

/// Takes a field that holds a number of milliseconds, if it is there. Too large a number saturates.
#[inline(always)]
pub(crate) fn take_period(fields: &mut &[u8], kind: u32, absent: u32) -> Option<u32> {
    take(fields, kind).map_or(Some(absent), |value| Some(number(value)?.try_into().unwrap_or(u32::MAX)))
}

#[inline(always)]
pub(crate) fn number(value: &[u8]) -> Option<u64> {
    Element { kind: 0, value, wire: value }.number().ok()
}

/// Whether `name` is made of short components with one-byte types, none of them a digest.
#[inline(always)]
pub(crate) fn is_plain(name: &[u8]) -> bool {
    let mut at = 0;
    while let Some(&[kind, length, ..]) = name.get(at..) {
        if !(kind::PARAMETERS_DIGEST as u8 + 1..253).contains(&kind) || length >= 253 {
            return false;
        }
        at += 2 + usize::from(length);
    }
    at == name.len()
}

/// The packet of type `kind` at the start of `buffer`, its plain name, and the fields after that.
#[inline(always)]
pub(crate) fn packet(buffer: &[u8], kind: u32) -> Option<[&[u8]; 3]> {
    let mut after = buffer;
    let mut fields = take(&mut after, kind)?;
    let wire = buffer.get(..buffer.len() - after.len()).filter(|wire| wire.len() <= MAX_PACKET)?;
    let name = take(&mut fields, kind::NAME).filter(|name| is_plain(name))?;
    Some([wire, name, fields])
}

#[cfg(test)]
mod tests {
    use crate::tlv::Sink;
    use crate::{Data, Interest};

    /// Packets of type `kind` with every choice of `fields`, whole, and with each byte damaged in turn.
    fn for_each_variant(kind: u32, fields: &[&[u8]], mut check: impl FnMut(&[u8])) {
        for chosen in 0..1 << fields.len() {
            let parts = (0..fields.len()).filter(|index| chosen >> index & 1 == 1).map(|index| fields[index]);
            let mut wire = Vec::new();
            wire.element(kind, &parts.collect::<Vec<_>>().concat());
            wire.push(0);
            for at in (0..wire.len()).filter(|&at| at < 40 || at + 16 > wire.len()).collect::<Vec<_>>() {
                let old = wire[at];
                for byte in (0..=35).chain([old.wrapping_sub(1), old.wrapping_add(1), 252, 253, 254, old]) {
                    wire[at] = byte;
                    check(&wire);
                }
                check(&wire[..at]);
            }
        }
    }

    const NAME: &[u8] = b"\x07\x06\x08\x01a\x32\x01\x07";

    #[test]
    fn what_is_taken_for_a_usual_interest_is_that_interest() {
        let mut taken = 0;
        let fields = [NAME, b"\x21\x00", b"\x12\x00", b"\x0a\x04abcd", b"\x0c\x02\x03\xe8", b"\x22\x01\x09"];
        for_each_variant(5, &fields, |wire| {
            if let Some(usual) = Interest::parse_usual(wire) {
                let general = Interest::parse_any(wire).unwrap();
                assert_eq!((usual.wire(), usual.layout()), (general.wire(), general.layout()));
                taken += 1;
            }
        });
        assert!(taken > 1000);
    }

    #[test]
    fn what_is_taken_for_usual_data_is_that_data() {
        let (mut taken, long) = (0, [&b"\x15\xfd\x00\xfd"[..], &[7; 253]].concat());
        let meta_info = b"\x14\x0c\x18\x01\x00\x19\x02\x03\xe8\x1a\x03\x32\x01\x09";
        let fields = [NAME, meta_info, b"\x15\x01c", &long, b"\x16\x03\x1b\x01\x00", b"\x17\x01s"];
        for_each_variant(6, &fields, |wire| {
            if let Some(usual) = Data::parse_usual(wire) {
                let general = Data::parse_any(wire).unwrap();
                assert_eq!((usual.wire(), usual.layout()), (general.wire(), general.layout()));
                taken += 1;
            }
        });
        assert!(taken > 1000);
    }
}

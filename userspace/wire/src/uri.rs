//! Names as text.

use std::fmt::{self, Write};
use std::str::FromStr;

use crate::tlv::{Element, Sink, Size};
use crate::{MAX_PACKET, Name, NameBuf, kind};

const NUMBERS: [(&str, u32); 5] = [
    ("seg", kind::SEGMENT),
    ("off", kind::BYTE_OFFSET),
    ("v", kind::VERSION),
    ("t", kind::TIMESTAMP),
    ("seq", kind::SEQUENCE_NUMBER),
];
const DIGESTS: [(&str, u32); 2] =
    [("sha256digest", kind::IMPLICIT_DIGEST), ("params-sha256", kind::PARAMETERS_DIGEST)];

/// Why a text is not an NDN name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the messages say it")]
pub enum UriError {
    #[error("a name starts with '/' or 'ndn:/'")]
    NotAbsolute,
    #[error("a component is empty, '.' or '..' (a component of only periods takes three more)")]
    Periods,
    #[error("'%' must be followed by two hexadecimal digits")]
    BadEscape,
    #[error("the text before '=' is no component type (write a literal '=' as %3D)")]
    UnknownType,
    #[error("seg=, off=, v=, t= and seq= take a decimal number below 2^64")]
    BadNumber,
    #[error("a digest component has 64 hexadecimal digits")]
    BadDigest,
    #[error("the name is longer than {MAX_PACKET} bytes")]
    TooLong,
}

impl FromStr for NameBuf {
    type Err = UriError;

    fn from_str(uri: &str) -> Result<Self, UriError> {
        let mut name = Self::default();
        name.set_uri(uri).map(|()| name)
    }
}

impl NameBuf {
    /// Replaces the name by the one that `uri` spells, keeping the allocation. An error leaves `/`.
    pub fn set_uri(&mut self, uri: &str) -> Result<(), UriError> {
        self.0.clear();
        encode_name(uri.as_bytes(), &mut self.0).inspect_err(|_| self.0.clear())
    }
}

fn encode_name(uri: &[u8], out: &mut Vec<u8>) -> Result<(), UriError> {
    let mut rest = match uri {
        [b'/', path @ ..] => path,
        [b'n', b'd', b'n', b':', b'/', b'/', authority @ ..] => {
            authority.splitn(2, |&byte| byte == b'/').nth(1).unwrap_or_default()
        }
        [b'n', b'd', b'n', b':', b'/', path @ ..] => path,
        _ => return Err(UriError::NotAbsolute),
    };
    while !rest.is_empty() {
        let mut end = rest.iter().position(|byte| matches!(byte, b'/' | b'%' | b'=')).unwrap_or(rest.len());
        if rest.get(end).is_none_or(|&byte| byte == b'/') {
            out.element(kind::GENERIC, strip_periods(&rest[..end])?);
        } else {
            end = rest.iter().position(|&byte| byte == b'/').unwrap_or(rest.len());
            encode_component(&rest[..end], out)?;
        }
        if out.len() > MAX_PACKET {
            return Err(UriError::TooLong);
        }
        rest = rest.get(end + 1..).unwrap_or_default();
    }
    Ok(())
}

fn encode_component(text: &[u8], out: &mut Vec<u8>) -> Result<(), UriError> {
    let Some(equals) = text.iter().position(|&byte| byte == b'=') else {
        out.element(kind::GENERIC, strip_periods(&unescape(text)?)?);
        return Ok(());
    };
    let (label, value) = (&text[..equals], &text[equals + 1..]);
    let find = |table: &[(&str, u32)]| table.iter().find(|row| row.0.as_bytes() == label).map(|row| row.1);
    if let Some(kind) = find(&NUMBERS) {
        out.number(kind, decimal(value).ok_or(UriError::BadNumber)?);
    } else if let Some(kind) = find(&DIGESTS) {
        let digest: Option<Vec<u8>> = value.chunks(2).map(hexadecimal).collect();
        out.element(kind, &digest.filter(|digest| digest.len() == 32).ok_or(UriError::BadDigest)?);
    } else {
        let kind = decimal(label).filter(|kind| *kind <= 0xffff && label[0] != b'0');
        let kind = kind.ok_or(UriError::UnknownType)? as u32;
        let value = unescape(value)?;
        let value = strip_periods(&value)?;
        if kind <= kind::PARAMETERS_DIGEST && value.len() != 32 {
            return Err(UriError::BadDigest);
        }
        out.element(kind, value);
    }
    Ok(())
}

fn strip_periods(value: &[u8]) -> Result<&[u8], UriError> {
    if value.iter().all(|&byte| byte == b'.') { value.get(3..).ok_or(UriError::Periods) } else { Ok(value) }
}

fn unescape(text: &[u8]) -> Result<Vec<u8>, UriError> {
    let mut parts = text.split(|&byte| byte == b'%');
    let mut value = parts.next().unwrap_or_default().to_vec();
    for part in parts {
        value.push(part.get(..2).and_then(hexadecimal).ok_or(UriError::BadEscape)?);
        value.extend_from_slice(&part[2..]);
    }
    Ok(value)
}

fn hexadecimal(pair: &[u8]) -> Option<u8> {
    let &[high, low] = pair else { return None };
    Some((char::from(high).to_digit(16)? << 4 | char::from(low).to_digit(16)?) as u8)
}

fn decimal(text: &[u8]) -> Option<u64> {
    str::from_utf8(text).ok().filter(|text| !text.starts_with('+'))?.parse().ok()
}

/// The URI. It is printable ASCII whatever the name holds, so it is safe in a log or a terminal.
impl fmt::Display for Name<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.is_root() {
            return out.write_char('/');
        }
        self.components().try_for_each(|component| write_component(component, out))
    }
}

fn write_component(component: Element<'_>, out: &mut fmt::Formatter<'_>) -> fmt::Result {
    out.write_char('/')?;
    let find =
        |table: &[(&'static str, u32)]| table.iter().find(|row| row.1 == component.kind).map(|row| row.0);
    if let Some(label) = find(&DIGESTS) {
        write!(out, "{label}=")?;
        return component.value.iter().try_for_each(|byte| write!(out, "{byte:02x}"));
    }
    if let (Some(label), Ok(number)) = (find(&NUMBERS), component.number()) {
        // A padded number would read back as another component.
        let mut shortest = Size::default();
        shortest.number(component.kind, number);
        if shortest.0 == component.wire.len() {
            return write!(out, "{label}={number}");
        }
    }
    if component.kind != kind::GENERIC {
        write!(out, "{}=", component.kind)?;
    }
    if component.value.iter().all(|&byte| byte == b'.') {
        out.write_str("...")?;
    }
    component.value.iter().try_for_each(|&byte| {
        if byte.is_ascii_alphanumeric() || b"-._~".contains(&byte) {
            out.write_char(byte.into())
        } else {
            write!(out, "%{byte:02X}")
        }
    })
}

impl fmt::Debug for Name<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, out)
    }
}

impl fmt::Display for NameBuf {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.as_name(), out)
    }
}

impl fmt::Debug for NameBuf {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, out)
    }
}

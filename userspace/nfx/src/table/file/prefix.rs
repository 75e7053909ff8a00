//! Every kind of prefix that a table file can hold.

use std::fmt;
use std::net::IpAddr;

use anyhow::{Context, Result, ensure};
use nfx_wire::{MAX_PACKET, Name, NameBuf};

use crate::routes::{parse_name, quoted};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Space {
    Ipv4,
    Ipv6,
    Name,
    /// CONSERT's `#` below a name.
    Other,
    /// A name in one of CONSERT's sets S_v.
    Member,
    /// The first bits of a name on the wire.
    Bits,
}

impl Space {
    pub fn is_ip(self) -> bool {
        matches!(self, Self::Ipv4 | Self::Ipv6)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Prefix {
    pub space: Space,
    /// As many as `bits` needs.
    pub bytes: Box<[u8]>,
    pub bits: u32,
}

impl Prefix {
    pub fn whole(space: Space, bytes: &[u8]) -> Self {
        Self { space, bytes: bytes.into(), bits: 8 * bytes.len() as u32 }
    }

    pub fn parse_name(space: Space, uri: &str) -> Result<Self> {
        let mut name = NameBuf::default();
        parse_name(uri, &mut name)?;
        ensure!(name.as_name().as_bytes().len() <= MAX_PACKET, nfx_fib::Error::PrefixTooLong);
        Ok(Self::whole(space, name.as_name().as_bytes()))
    }

    /// An address, with or without a length.
    pub fn parse_ip(text: &str) -> Result<Self> {
        let (address, length) =
            text.split_once('/').map_or((text, None), |(left, right)| (left, Some(right)));
        let whole =
            match address.parse().ok().with_context(|| format!("{} is not IPv4 or IPv6", quoted(text)))? {
                IpAddr::V4(address) => Self::whole(Space::Ipv4, &address.octets()),
                IpAddr::V6(address) => Self::whole(Space::Ipv6, &address.octets()),
            };
        length.map_or(Ok(whole.clone()), |length| whole.cut(length, text))
    }

    /// Bytes in hexadecimal, a slash and a length.
    pub fn parse_bits(text: &str) -> Result<Self> {
        let parsed = text.split_once('/').and_then(|(digits, length)| {
            let pairs =
                (0..digits.len()).step_by(2).map(|at| u8::from_str_radix(digits.get(at..at + 2)?, 16).ok());
            Some((pairs.collect::<Option<Vec<_>>>()?, length))
        });
        let (bytes, length) =
            parsed.with_context(|| format!("expected HEX/LENGTH, found {}", quoted(text)))?;
        Self::whole(Space::Bits, &bytes).cut(length, text)
    }

    fn cut(self, length: &str, text: &str) -> Result<Self> {
        let bits = length.parse().ok().filter(|&bits| bits <= self.bits);
        let bits: u32 =
            bits.with_context(|| format!("the length of {} is not 0 to {}", quoted(text), self.bits))?;
        let spare = |(byte, at): (&u8, u32)| byte & (0xff_u16 >> bits.saturating_sub(8 * at).min(8)) as u8;
        ensure!(
            self.bytes.iter().zip(0..).all(|byte| spare(byte) == 0),
            "{} has bits set past its length",
            quoted(text)
        );
        Ok(Self { bytes: self.bytes[..bits.div_ceil(8) as usize].into(), bits, ..self })
    }

    /// # Panics
    /// If the prefix is not a name.
    pub fn name(&self) -> Name<'_> {
        Name::parse(&self.bytes).expect("the prefix is a name")
    }

    /// The bytes of an address, padded with zeros.
    pub fn octets<const N: usize>(&self) -> [u8; N] {
        std::array::from_fn(|at| self.bytes.get(at).copied().unwrap_or(0))
    }
}

impl fmt::Display for Prefix {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.space {
            Space::Ipv4 => write!(out, "{}/{}", IpAddr::from(self.octets::<4>()), self.bits),
            Space::Ipv6 => write!(out, "{}/{}", IpAddr::from(self.octets::<16>()), self.bits),
            Space::Name => write!(out, "{}", self.name()),
            Space::Other => write!(out, "else {}", self.name()),
            Space::Member => write!(out, "member {}", self.name()),
            Space::Bits => {
                self.bytes.iter().try_for_each(|byte| write!(out, "{byte:02x}"))?;
                write!(out, "/{}", self.bits)
            }
        }
    }
}

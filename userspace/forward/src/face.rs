//! Faces: where packets come from and go to.

use std::fmt;

/// An Ethernet address.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Mac(pub [u8; 6]);

impl Mac {
    /// The NDN multicast group.
    pub const GROUP: Self = Self([0x01, 0x00, 0x5e, 0x00, 0x17, 0xaa]);

    /// Whether this is a multicast or the broadcast address.
    #[inline]
    pub fn is_multicast(self) -> bool {
        self.0[0] & 1 != 0
    }

    /// The address as a 48-bit number, first byte highest.
    #[inline(always)]
    pub fn number(self) -> u64 {
        let [a, b, low @ ..] = self.0;
        u64::from(u16::from_be_bytes([a, b])) << 32 | u64::from(u32::from_be_bytes(low))
    }

    /// Reads six pairs of hexadecimal digits, parted by colons or dashes.
    pub fn parse(text: &str) -> Option<Self> {
        let text: &[u8; 17] = text.as_bytes().try_into().ok()?;
        let mut bytes = [0; 6];
        for (byte, part) in bytes.iter_mut().zip(text.chunks(3)) {
            let (&[high, low] | &[high, low, b':' | b'-']) = part else { return None };
            *byte = (char::from(high).to_digit(16)? << 4 | char::from(low).to_digit(16)?) as u8;
        }
        Some(Self(bytes))
    }
}

impl fmt::Display for Mac {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [a, b, c, d, e, f] = self.0;
        write!(out, "{a:02x}:{b:02x}:{c:02x}:{d:02x}:{e:02x}:{f:02x}")
    }
}

/// A face id, which says all that forwarding needs to know.
///
/// An Ethernet face is its port and the neighbour's address. It therefore exists as soon as a frame
/// comes from that address, and no flood of addresses can fill a table of faces. Ids below 2^48 are
/// faces on sockets, and the odd ones among them lead to local applications.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Face(pub u64);

impl Face {
    /// What an application is told that Data from the cache came in on, as in NFD.
    pub const CACHE: Self = Self(254);

    /// The neighbour `address`, or the multicast face for [`Mac::GROUP`], on `port`.
    #[inline]
    pub fn ethernet(port: u8, address: Mac) -> Self {
        Self::on_port(port, address.number())
    }

    /// The same, from the address's [`Mac::number`].
    #[inline(always)]
    pub fn on_port(port: u8, address: u64) -> Self {
        Self(address | (u64::from(port) + 1) << 48)
    }

    /// The face on a socket with a serial `number`.
    pub const fn socket(number: u64, local: bool) -> Self {
        Self(number << 1 | local as u64)
    }

    /// The port and the address, for an Ethernet face.
    #[inline]
    pub fn as_ethernet(self) -> Option<(u8, Mac)> {
        let [_, _, address @ ..] = self.0.to_be_bytes();
        u8::try_from((self.0 >> 48).wrapping_sub(1)).ok().map(|port| (port, Mac(address)))
    }

    /// Whether the other end is on this machine.
    #[inline]
    pub fn is_local(self) -> bool {
        self.0 >> 48 == 0 && self.0 & 1 == 1
    }

    /// Whether several neighbours hear what is sent here.
    #[inline]
    pub fn is_multi_access(self) -> bool {
        self.as_ethernet().is_some_and(|(_, address)| address.is_multicast())
    }
}

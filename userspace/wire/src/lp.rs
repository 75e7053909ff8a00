//! NDNLPv2, the link protocol.

use crate::Error;
use crate::tlv::{Element, Elements, Sink, Size, element_size};

const LP_PACKET: u32 = 100;
const FRAGMENT: u32 = 80;
const SEQUENCE: u32 = 81;
const FRAG_INDEX: u32 = 82;
const FRAG_COUNT: u32 = 83;
const PIT_TOKEN: u32 = 98;
const NACK: u32 = 800;
const NACK_REASON: u32 = 801;
const INCOMING_FACE_ID: u32 = 812;
const NEXT_HOP_FACE_ID: u32 = 816;
const CONGESTION_MARK: u32 = 832;
const ACK: u32 = 836;
/// CachePolicy, Ack, TxSequence, NonDiscovery and PrefixAnnouncement: ordered, but not acted on.
const UNUSED: [u32; 5] = [820, ACK, 840, 844, 848];

/// Why an Interest was refused. The order is that of severity, least severe first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum NackReason {
    /// The path is congested.
    Congestion = 50,
    /// The Interest looped.
    Duplicate = 100,
    /// There is no route.
    NoRoute = 150,
    /// The sender gave no reason, or one that is not known here.
    Unspecified = 255,
}

/// A PIT token: up to 32 bytes that a downstream node wants back. The default is no token.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Token {
    bytes: [u8; 32],
    length: u8,
}

impl Token {
    /// A token, if `bytes` has 1 to 32 bytes.
    #[inline]
    pub fn new(bytes: &[u8]) -> Option<Self> {
        let mut token = Self { bytes: [0; 32], length: bytes.len() as u8 };
        token.bytes.get_mut(..bytes.len()).filter(|room| !room.is_empty())?.copy_from_slice(bytes);
        Some(token)
    }

    /// The bytes; empty for no token.
    #[inline]
    pub fn as_bytes(&self) -> &[u8] {
        self.bytes.get(..self.length.into()).unwrap_or_default()
    }
}

/// The link fields that belong to a network packet as a whole.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Header {
    /// The PIT token.
    pub token: Token,
    /// Set if the packet is a Nack of the Interest that it holds.
    pub nack: Option<NackReason>,
    /// Whether a queue on the way was building up.
    pub congestion_mark: bool,
    /// The face that a local application wants its Interest sent to; 0 if absent.
    pub next_hop_face: u64,
    /// The face that the packet came in on, for a local application; 0 if absent.
    pub incoming_face: u64,
}

impl Header {
    /// Whether there is no field, so that the packet can go without a link header.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.token.length == 0
            && self.nack.is_none()
            && !self.congestion_mark
            && self.next_hop_face | self.incoming_face == 0
    }

    /// Writes all of a link packet except its last `payload` bytes, which the caller adds.
    #[inline]
    pub fn emit(&self, part: Option<Part>, payload: usize, out: &mut impl Sink) {
        let mut size = Size(element_size(FRAGMENT, payload));
        self.emit_fields(part, &mut size);
        out.header(LP_PACKET, size.0);
        self.emit_fields(part, out);
        out.header(FRAGMENT, payload);
    }

    #[inline]
    fn emit_fields(&self, part: Option<Part>, out: &mut impl Sink) {
        if let Some(part) = part {
            out.element(SEQUENCE, &part.first_sequence.wrapping_add(part.index.into()).to_be_bytes());
            out.number(FRAG_INDEX, part.index.into());
            out.number(FRAG_COUNT, part.count.into());
        }
        if self.token.length > 0 {
            out.element(PIT_TOKEN, self.token.as_bytes());
        }
        match self.nack {
            None => {}
            Some(NackReason::Unspecified) => out.header(NACK, 0),
            Some(reason) => {
                out.header(NACK, element_size(NACK_REASON, 1));
                out.number(NACK_REASON, reason as u64);
            }
        }
        let numbers = [
            (INCOMING_FACE_ID, self.incoming_face),
            (NEXT_HOP_FACE_ID, self.next_hop_face),
            (CONGESTION_MARK, self.congestion_mark.into()),
        ];
        for (kind, number) in numbers {
            if number != 0 {
                out.number(kind, number);
            }
        }
    }
}

/// Which fragment of a network packet a link packet holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Part {
    /// The sequence number of fragment 0, which identifies the network packet on its link.
    pub first_sequence: u64,
    /// The fragment's number, below `count`.
    pub index: u16,
    /// How many fragments there are.
    pub count: u16,
}

/// A valid link packet, borrowed. A bare network packet counts as one with no fields.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Packet<'a> {
    /// The fields; in a fragmented packet only those of fragment 0 count.
    pub header: Header,
    /// Set if `payload` is one of several fragments.
    pub part: Option<Part>,
    /// The network packet or its fragment; empty in an idle packet.
    pub payload: &'a [u8],
}

impl<'a> Packet<'a> {
    /// Checks the link packet at the start of `buffer`. Bytes after it are ignored.
    #[inline]
    pub fn parse(buffer: &'a [u8]) -> Result<Self, Error> {
        let (outer, _) = Element::split(buffer)?;
        if outer.kind == LP_PACKET {
            Self::parse_fields(outer.value)
        } else {
            Ok(Self { payload: outer.wire, ..Self::default() })
        }
    }

    fn parse_fields(value: &'a [u8]) -> Result<Self, Error> {
        let mut packet = Self::default();
        let (mut sequence, mut index, mut count, mut last) = (None, 0, 1, 0);
        for field in Elements::new(value) {
            let field = field?;
            let mut rank = field.kind;
            match field.kind {
                FRAGMENT => (packet.payload, rank) = (field.value, u32::MAX),
                SEQUENCE => sequence = Some(u64::from_be_bytes(field.array()?)),
                FRAG_INDEX => index = field.number()?,
                FRAG_COUNT => count = field.number()?,
                PIT_TOKEN => packet.header.token = Token::new(field.value).ok_or(Error::BadLength)?,
                NACK => packet.header.nack = Some(nack_reason(field.value)?),
                NEXT_HOP_FACE_ID => packet.header.next_hop_face = field.number()?,
                INCOMING_FACE_ID => packet.header.incoming_face = field.number()?,
                CONGESTION_MARK => packet.header.congestion_mark = field.number()? != 0,
                kind if UNUSED.contains(&kind) => {}
                800..960 if field.kind % 4 == 0 => continue,
                _ => return Err(Error::CriticalField),
            }
            if rank < last || (rank == last && rank != ACK) {
                return Err(Error::CriticalField);
            }
            last = rank;
        }
        let count =
            u16::try_from(count).ok().filter(|&count| index < count.into()).ok_or(Error::BadFragment)?;
        if count > 1 {
            let first_sequence = sequence.ok_or(Error::BadFragment)?.wrapping_sub(index);
            packet.part = Some(Part { first_sequence, index: index as u16, count });
        }
        Ok(packet)
    }
}

fn nack_reason(nack: &[u8]) -> Result<NackReason, Error> {
    let field = Elements::new(nack).next().transpose()?.filter(|field| field.kind == NACK_REASON);
    Ok(match field.map(|field| field.number()).transpose()? {
        Some(50) => NackReason::Congestion,
        Some(100) => NackReason::Duplicate,
        Some(150) => NackReason::NoRoute,
        _ => NackReason::Unspecified,
    })
}

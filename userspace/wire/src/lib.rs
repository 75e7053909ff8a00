//! NDN packet format 0.3 and NDNLPv2.
//!
//! A `parse` function checks a buffer once; the accessors of the view that it returns cannot fail.
//! Encoders write into the caller's [`tlv::Sink`], so nothing here allocates unless it returns a
//! [`NameBuf`].

mod data;
mod interest;
pub mod lp;
mod name;
pub mod tlv;
mod uri;
mod usual;

pub use data::{Data, DataBuilder, DataLayout};
pub use interest::{Interest, InterestBuilder, InterestLayout};
pub use name::{Name, NameBuf, NameList};
pub use uri::UriError;

/// The largest Interest or Data packet, in bytes.
pub const MAX_PACKET: usize = 8800;

/// Why a buffer is not a valid packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the messages say it")]
pub enum Error {
    #[error("an element runs past the end of its container")]
    Truncated,
    #[error("a type or length is not in its shortest form, or is out of range")]
    BadNumber,
    #[error("the element is not of the expected type")]
    WrongType,
    #[error("a required element is missing")]
    MissingField,
    #[error("a critical element is unknown, repeated or out of order")]
    CriticalField,
    #[error("an element has a length that its type does not allow")]
    BadLength,
    #[error("a name is empty or has an invalid component")]
    BadName,
    #[error("the parameters and their digest component do not go together")]
    BadParameters,
    #[error("the fragment index, count and sequence number do not go together")]
    BadFragment,
    #[error("the packet is longer than {MAX_PACKET} bytes")]
    TooLong,
}

/// TLV type numbers of the network layer.
#[allow(missing_docs, reason = "named as in the specification")]
pub mod kind {
    pub const IMPLICIT_DIGEST: u32 = 1;
    pub const PARAMETERS_DIGEST: u32 = 2;
    pub const INTEREST: u32 = 5;
    pub const DATA: u32 = 6;
    pub const NAME: u32 = 7;
    pub const GENERIC: u32 = 8;
    pub const NONCE: u32 = 10;
    pub const INTEREST_LIFETIME: u32 = 12;
    pub const MUST_BE_FRESH: u32 = 18;
    pub const META_INFO: u32 = 20;
    pub const CONTENT: u32 = 21;
    pub const SIGNATURE_INFO: u32 = 22;
    pub const SIGNATURE_VALUE: u32 = 23;
    pub const CONTENT_TYPE: u32 = 24;
    pub const FRESHNESS_PERIOD: u32 = 25;
    pub const FINAL_BLOCK_ID: u32 = 26;
    pub const SIGNATURE_TYPE: u32 = 27;
    pub const FORWARDING_HINT: u32 = 30;
    pub const CAN_BE_PREFIX: u32 = 33;
    pub const HOP_LIMIT: u32 = 34;
    pub const APPLICATION_PARAMETERS: u32 = 36;
    pub const INTEREST_SIGNATURE_INFO: u32 = 44;
    pub const INTEREST_SIGNATURE_VALUE: u32 = 46;
    pub const SEGMENT: u32 = 50;
    pub const BYTE_OFFSET: u32 = 52;
    pub const VERSION: u32 = 54;
    pub const TIMESTAMP: u32 = 56;
    pub const SEQUENCE_NUMBER: u32 = 58;
}

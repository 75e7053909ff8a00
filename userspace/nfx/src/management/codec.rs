//! The TLV of NFD's management protocol.

use nfx_wire::tlv::{Element, Elements, Sink};
use nfx_wire::{Error, Name, NameBuf, kind};

pub const PARAMETERS: u32 = 104;
pub const FACE_ID: u32 = 105;
pub const COST: u32 = 106;
pub const STRATEGY: u32 = 107;
pub const FLAGS: u32 = 108;
pub const EXPIRATION: u32 = 109;
pub const ORIGIN: u32 = 111;
pub const MASK: u32 = 112;
pub const URI: u32 = 114;
pub const LOCAL_URI: u32 = 129;
pub const CAPACITY: u32 = 131;
pub const COUNT: u32 = 132;
pub const PERSISTENCY: u32 = 133;
pub const MARKING_INTERVAL: u32 = 135;
pub const MARKING_THRESHOLD: u32 = 136;
pub const MTU: u32 = 137;

const RESPONSE: u32 = 101;
const STATUS_CODE: u32 = 102;
const STATUS_TEXT: u32 = 103;

/// The order in which ndn-cxx writes parameters.
const ORDER: [u32; 16] = [
    kind::NAME,
    FACE_ID,
    URI,
    LOCAL_URI,
    ORIGIN,
    COST,
    CAPACITY,
    COUNT,
    FLAGS,
    MASK,
    STRATEGY,
    EXPIRATION,
    PERSISTENCY,
    MARKING_INTERVAL,
    MARKING_THRESHOLD,
    MTU,
];

/// Elements in the order that they are added.
#[derive(Clone, Default)]
pub struct Fields(pub Vec<u8>);

impl Fields {
    pub fn number(mut self, kind: u32, number: u64) -> Self {
        self.0.number(kind, number);
        self
    }

    /// Adds each number that is there.
    pub fn numbers(self, numbers: impl IntoIterator<Item = (u32, impl Into<Option<u64>>)>) -> Self {
        let present = numbers.into_iter().filter_map(|(kind, number)| Some((kind, number.into()?)));
        present.fold(self, |fields, (kind, number)| fields.number(kind, number))
    }

    pub fn bytes(mut self, kind: u32, value: impl AsRef<[u8]>) -> Self {
        self.0.element(kind, value.as_ref());
        self
    }

    pub fn name(self, name: Name<'_>) -> Self {
        self.bytes(kind::NAME, name.as_bytes())
    }

    pub fn nested(self, kind: u32, inner: Self) -> Self {
        self.bytes(kind, inner.0)
    }
}

/// The fields of a request, in any order, as python-ndn has its own.
pub struct Parameters<'a>(Vec<Element<'a>>);

impl<'a> Parameters<'a> {
    /// `outer` is the type of the element that holds the fields.
    pub fn parse(wire: &'a [u8], outer: u32) -> Result<Self, Error> {
        Elements::new(Element::split(wire)?.0.of_kind(outer)?.value).collect::<Result<_, _>>().map(Self)
    }

    fn get(&self, kind: u32) -> Option<&Element<'a>> {
        self.0.iter().find(|field| field.kind == kind)
    }

    pub fn number(&self, kind: u32) -> Result<Option<u64>, Error> {
        self.get(kind).map(Element::number).transpose()
    }

    pub fn text(&self, kind: u32) -> Result<Option<&'a str>, Error> {
        self.get(kind).map(|field| str::from_utf8(field.value).map_err(|_| Error::BadLength)).transpose()
    }

    pub fn name(&self) -> Result<Name<'a>, Error> {
        Name::parse(self.get(kind::NAME).ok_or(Error::MissingField)?.value)
    }

    pub fn strategy(&self) -> Result<NameBuf, Error> {
        Self::parse(self.get(STRATEGY).ok_or(Error::MissingField)?.wire, STRATEGY)?.name().map(Name::to_buf)
    }

    /// What Flags and Mask say about `bit`. Without a mask, all flags count.
    pub fn flag(&self, bit: u32) -> Result<Option<bool>, Error> {
        let (flags, mask) = (self.number(FLAGS)?, self.number(MASK)?.unwrap_or(u64::MAX));
        Ok(flags.filter(|_| mask >> bit & 1 != 0).map(|flags| flags >> bit & 1 != 0))
    }
}

/// A ControlResponse.
pub struct Response {
    pub code: u64,
    pub text: String,
    pub body: Fields,
}

impl Response {
    pub fn ok(body: Fields) -> Self {
        Self { code: 200, text: "OK".into(), body }
    }

    pub fn error(code: u64, text: impl ToString) -> Self {
        Self { code, text: text.to_string(), body: Fields::default() }
    }

    /// Even an error has a body, which python-ndn expects.
    pub fn encode(&self) -> Vec<u8> {
        let mut fields: Vec<_> = Elements::new(&self.body.0).flatten().collect();
        fields.sort_by_key(|field| ORDER.iter().position(|&kind| kind == field.kind));
        let body: Vec<_> = fields.iter().flat_map(|field| field.wire).copied().collect();
        let response = Fields::default()
            .number(STATUS_CODE, self.code)
            .bytes(STATUS_TEXT, &self.text)
            .bytes(PARAMETERS, body);
        Fields::default().nested(RESPONSE, response).0
    }
}

impl From<Error> for Response {
    fn from(error: Error) -> Self {
        Self::error(400, format!("malformed parameters: {error}"))
    }
}

//! Data packets.

use sha2::{Digest, Sha256};

use crate::tlv::{Element, Elements, Order, Sink, Size, Span, element_size};
use crate::usual::{self, take};
use crate::{Error, Name, kind};

/// What parsing found out about a Data packet, without the borrow.
///
/// It can travel with a buffer that changes hands; [`DataLayout::view`] joins the two again.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct DataLayout {
    freshness_ms: u32,
    name: Span,
    content: Span,
}

impl DataLayout {
    /// The Data in `wire`, which must be the bytes that were parsed.
    #[inline]
    pub fn view(self, wire: &[u8]) -> Data<'_> {
        Data { wire, layout: self }
    }
}

/// A well-formed Data packet, borrowed. Its signature is not verified.
#[derive(Clone, Copy, Debug)]
pub struct Data<'a> {
    wire: &'a [u8],
    layout: DataLayout,
}

impl<'a> Data<'a> {
    /// Checks the Data at the start of `buffer`. Bytes after it are ignored.
    #[inline(always)]
    pub fn parse(buffer: &'a [u8]) -> Result<Self, Error> {
        Self::parse_usual(buffer).map_or_else(|| Self::parse_any(buffer), Ok)
    }

    /// [`Self::parse`] for a packet in the usual shape. `None` says nothing about validity.
    #[doc(hidden)]
    #[inline(always)]
    pub fn parse_usual(buffer: &'a [u8]) -> Option<Self> {
        let [wire, name, mut fields] = usual::packet(buffer, kind::DATA)?;
        let mut meta_info = take(&mut fields, kind::META_INFO).unwrap_or_default();
        take(&mut meta_info, kind::CONTENT_TYPE).map_or(Some(0), usual::number)?;
        let freshness_ms = usual::take_period(&mut meta_info, kind::FRESHNESS_PERIOD, 0)?;
        let is_plain = take(&mut meta_info, kind::FINAL_BLOCK_ID).is_none_or(usual::is_plain);
        let content = Span::within(wire, take(&mut fields, kind::CONTENT)?);
        usual::number(take(&mut take(&mut fields, kind::SIGNATURE_INFO)?, kind::SIGNATURE_TYPE)?)?;
        take(&mut fields, kind::SIGNATURE_VALUE)?;
        let layout = DataLayout { freshness_ms, name: Span::within(wire, name), content };
        (is_plain && meta_info.is_empty() && fields.is_empty()).then_some(Self { wire, layout })
    }

    #[cold]
    #[inline(never)]
    pub(crate) fn parse_any(buffer: &'a [u8]) -> Result<Self, Error> {
        let Element { wire, value, .. } = Element::packet(buffer, kind::DATA)?;
        let mut fields = Elements::new(value);
        let name = fields.next().ok_or(Error::MissingField)??.of_kind(kind::NAME)?.value;
        Name::check(name)?;
        let mut layout = DataLayout { name: Span::within(wire, name), ..DataLayout::default() };
        let (mut order, mut signature_parts) = (Order::default(), 0);
        for field in fields {
            let field = field?;
            if !order.admit(field.kind, rank(field.kind, kind::META_INFO, kind::SIGNATURE_VALUE))? {
                continue;
            }
            match field.kind {
                kind::META_INFO => layout.freshness_ms = read_freshness(field.value)?,
                kind::CONTENT => layout.content = Span::within(wire, field.value),
                kind::SIGNATURE_INFO => {
                    Element::split(field.value)?.0.of_kind(kind::SIGNATURE_TYPE)?.number()?;
                    signature_parts += 1;
                }
                _ => signature_parts += 1,
            }
        }
        if signature_parts == 2 { Ok(Self { wire, layout }) } else { Err(Error::MissingField) }
    }

    /// The whole packet.
    #[inline]
    pub fn wire(&self) -> &'a [u8] {
        self.wire
    }

    /// The parse result without the borrow.
    #[inline]
    pub fn layout(&self) -> DataLayout {
        self.layout
    }

    /// The name, without the implicit digest.
    #[inline]
    pub fn name(&self) -> Name<'a> {
        Name(self.layout.name.of(self.wire))
    }

    /// The freshness period in milliseconds: 0 if absent, `u32::MAX` if larger than that.
    #[inline]
    pub fn freshness_ms(&self) -> u32 {
        self.layout.freshness_ms
    }

    /// The content; empty if absent.
    #[inline]
    pub fn content(&self) -> &'a [u8] {
        self.layout.content.of(self.wire)
    }

    /// Computes the implicit digest.
    pub fn digest(&self) -> [u8; 32] {
        Sha256::digest(self.wire).into()
    }
}

/// The place of `kind` in a container whose fields have the types `first` to `last`, in that order.
#[inline(always)]
fn rank(kind: u32, first: u32, last: u32) -> u8 {
    if (first..=last).contains(&kind) { (kind - first + 1) as u8 } else { 0 }
}

#[inline]
fn read_freshness(meta_info: &[u8]) -> Result<u32, Error> {
    let (mut order, mut freshness) = (Order::default(), 0);
    for field in Elements::new(meta_info) {
        let field = field?;
        if !order.admit(field.kind, rank(field.kind, kind::CONTENT_TYPE, kind::FINAL_BLOCK_ID))? {
            continue;
        }
        match field.kind {
            kind::CONTENT_TYPE => _ = field.number()?,
            kind::FRESHNESS_PERIOD => freshness = field.number()?.try_into().unwrap_or(u32::MAX),
            _ => _ = Name::check(field.value)?,
        }
    }
    Ok(freshness)
}

/// The fields of a Data packet to encode. The signature is of type DigestSha256.
#[derive(Clone, Copy, Debug, Default)]
pub struct DataBuilder<'a> {
    /// The name.
    pub name: Name<'a>,
    /// The content type; 0, a blob, is left out.
    pub content_type: u64,
    /// The freshness period in milliseconds; 0 is left out.
    pub freshness_ms: u64,
    /// The number of the last segment.
    pub final_segment: Option<u64>,
    /// The content.
    pub content: &'a [u8],
}

impl Sink for Sha256 {
    #[inline]
    fn put(&mut self, bytes: &[u8]) {
        self.update(bytes);
    }
}

impl DataBuilder<'_> {
    /// Signs and writes the packet.
    pub fn emit(&self, out: &mut impl Sink) {
        let mut hasher = Sha256::new();
        self.emit_signed_part(&mut hasher);
        self.emit_with_signature(&hasher.finalize().into(), out);
    }

    /// Writes the packet with a signature value that the caller gives.
    #[inline]
    pub fn emit_with_signature(&self, signature: &[u8; 32], out: &mut impl Sink) {
        let mut size = Size(element_size(kind::SIGNATURE_VALUE, signature.len()));
        self.emit_signed_part(&mut size);
        out.header(kind::DATA, size.0);
        self.emit_signed_part(out);
        out.element(kind::SIGNATURE_VALUE, signature);
    }

    #[inline]
    fn emit_signed_part(&self, out: &mut impl Sink) {
        out.element(kind::NAME, self.name.0);
        let mut size = Size::default();
        self.emit_meta_info(&mut size);
        if size.0 > 0 {
            out.header(kind::META_INFO, size.0);
            self.emit_meta_info(out);
        }
        out.element(kind::CONTENT, self.content);
        out.element(kind::SIGNATURE_INFO, &[kind::SIGNATURE_TYPE as u8, 1, 0]);
    }

    #[inline]
    fn emit_meta_info(&self, out: &mut impl Sink) {
        if self.content_type != 0 {
            out.number(kind::CONTENT_TYPE, self.content_type);
        }
        if self.freshness_ms != 0 {
            out.number(kind::FRESHNESS_PERIOD, self.freshness_ms);
        }
        if let Some(segment) = self.final_segment {
            let mut size = Size::default();
            size.number(kind::SEGMENT, segment);
            out.header(kind::FINAL_BLOCK_ID, size.0);
            out.number(kind::SEGMENT, segment);
        }
    }
}

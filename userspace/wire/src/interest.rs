//! Interest packets.

use crate::tlv::{Element, Elements, Order, Sink, Size, Span};
use crate::{Error, Name, kind, usual};

const DEFAULT_LIFETIME_MS: u32 = 4000;

/// What parsing found out about an Interest, without the borrow.
///
/// It can travel with a buffer that changes hands; [`InterestLayout::view`] joins the two again.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct InterestLayout {
    lifetime_ms: u32,
    name: Span,
    /// The whole ForwardingHint element, or the empty place where one would go.
    hint: Span,
    /// Where the values lie; 0 for a field that is absent.
    nonce: u16,
    hop_limit: u16,
    can_be_prefix: bool,
    must_be_fresh: bool,
    ends_in_digest: bool,
}

impl InterestLayout {
    /// The Interest in `wire`, which must be the bytes that were parsed.
    #[inline]
    pub fn view(self, wire: &[u8]) -> Interest<'_> {
        Interest { wire, layout: self }
    }

    /// Whether Data of another name can answer: with CanBePrefix, or an implicit digest.
    #[inline]
    pub fn takes_other_names(&self) -> bool {
        self.can_be_prefix | self.ends_in_digest
    }

    /// Overwrites the nonce in `wire`, if it has one.
    #[inline]
    pub fn set_nonce(&self, wire: &mut [u8], nonce: u32) {
        if let Some(value) = field_mut(wire, self.nonce) {
            *value = nonce.to_be_bytes();
        }
    }

    /// Overwrites the hop limit in `wire`, if it has one.
    #[inline]
    pub fn set_hop_limit(&self, wire: &mut [u8], limit: u8) {
        if let Some(value) = field_mut(wire, self.hop_limit) {
            *value = [limit];
        }
    }
}

#[inline]
fn field<const N: usize>(wire: &[u8], at: u16) -> Option<[u8; N]> {
    wire.get(usize::from(at)..).filter(|_| at != 0)?.first_chunk().copied()
}

#[inline]
fn field_mut<const N: usize>(wire: &mut [u8], at: u16) -> Option<&mut [u8; N]> {
    wire.get_mut(usize::from(at)..).filter(|_| at != 0)?.first_chunk_mut()
}

/// A valid Interest, borrowed.
#[derive(Clone, Copy, Debug)]
pub struct Interest<'a> {
    wire: &'a [u8],
    layout: InterestLayout,
}

impl<'a> Interest<'a> {
    /// Checks the Interest at the start of `buffer`. Bytes after it are ignored.
    ///
    /// The digest of the parameters is left to the producer to verify.
    #[inline(always)]
    pub fn parse(buffer: &'a [u8]) -> Result<Self, Error> {
        Self::parse_usual(buffer).map_or_else(|| Self::parse_any(buffer), Ok)
    }

    /// [`Self::parse`] for a packet in the usual shape. `None` says nothing about validity.
    #[doc(hidden)]
    #[inline(always)]
    pub fn parse_usual(buffer: &'a [u8]) -> Option<Self> {
        let [wire, name, mut fields] = usual::packet(buffer, kind::INTEREST)?;
        let mut flag = |kind: u32| fields.strip_prefix(&[kind as u8, 0]).map(|rest| fields = rest).is_some();
        let (can_be_prefix, must_be_fresh) = (flag(kind::CAN_BE_PREFIX), flag(kind::MUST_BE_FRESH));
        let at = (wire.len() - fields.len()) as u16;
        fields = fields.strip_prefix(&[kind::NONCE as u8, 4])?.get(4..).filter(|_| !name.is_empty())?;
        let lifetime_ms = usual::take_period(&mut fields, kind::INTEREST_LIFETIME, DEFAULT_LIFETIME_MS)?;
        let hop_limit = match *fields {
            [] => 0,
            [kind, 1, _] if u32::from(kind) == kind::HOP_LIMIT => wire.len() as u16 - 1,
            _ => return None,
        };
        let layout = InterestLayout {
            lifetime_ms,
            name: Span::within(wire, name),
            hint: Span { start: at, end: at },
            nonce: at + 2,
            hop_limit,
            can_be_prefix,
            must_be_fresh,
            ends_in_digest: false,
        };
        Some(Self { wire, layout })
    }

    #[cold]
    #[inline(never)]
    pub(crate) fn parse_any(buffer: &'a [u8]) -> Result<Self, Error> {
        let Element { wire, value, .. } = Element::packet(buffer, kind::INTEREST)?;
        let mut fields = Elements::new(value);
        let name = fields.next().ok_or(Error::MissingField)??.of_kind(kind::NAME)?.value;
        let digests = Name::check(name)?;
        if name.is_empty() {
            return Err(Error::BadName);
        }
        let name = Span::within(wire, name);
        let mut layout = InterestLayout {
            lifetime_ms: DEFAULT_LIFETIME_MS,
            name,
            hint: Span { start: name.end, end: name.end },
            ends_in_digest: digests.implicit_last,
            ..InterestLayout::default()
        };
        let (mut order, mut parameters) = (Order::default(), 0);
        for field in fields {
            let field = field?;
            if !order.admit(field.kind, rank(field.kind))? {
                continue;
            }
            let at = Span::within(wire, field.value);
            match field.kind {
                kind::CAN_BE_PREFIX | kind::MUST_BE_FRESH => {
                    field.array::<0>()?;
                    layout.can_be_prefix |= field.kind == kind::CAN_BE_PREFIX;
                    layout.must_be_fresh |= field.kind == kind::MUST_BE_FRESH;
                    layout.hint = at;
                }
                kind::FORWARDING_HINT => {
                    check_hint(field.value)?;
                    layout.hint = Span::within(wire, field.wire);
                }
                kind::NONCE => layout.nonce = field.array::<4>().map(|_| at.start)?,
                kind::INTEREST_LIFETIME => {
                    layout.lifetime_ms = field.number()?.try_into().unwrap_or(u32::MAX)
                }
                kind::HOP_LIMIT => layout.hop_limit = field.array::<1>().map(|_| at.start)?,
                kind::APPLICATION_PARAMETERS => parameters = 1,
                _ => {}
            }
        }
        if digests.parameters != parameters {
            return Err(Error::BadParameters);
        }
        Ok(Self { wire, layout })
    }

    /// The whole packet.
    #[inline]
    pub fn wire(&self) -> &'a [u8] {
        self.wire
    }

    /// The parse result without the borrow.
    #[inline]
    pub fn layout(&self) -> InterestLayout {
        self.layout
    }

    /// The name, which has at least one component.
    #[inline]
    pub fn name(&self) -> Name<'a> {
        Name(self.layout.name.of(self.wire))
    }

    /// The name without a final implicit digest, and that digest.
    #[inline]
    pub fn stem_and_digest(&self) -> (Name<'a>, Option<&'a [u8; 32]>) {
        if self.layout.ends_in_digest { self.name().split_digest() } else { (self.name(), None) }
    }

    /// Whether Data with a longer name will do.
    #[inline]
    pub fn can_be_prefix(&self) -> bool {
        self.layout.can_be_prefix
    }

    /// Whether a cache may answer with fresh Data only.
    #[inline]
    pub fn must_be_fresh(&self) -> bool {
        self.layout.must_be_fresh
    }

    /// Whether there is a forwarding hint.
    #[inline]
    pub fn has_hint(&self) -> bool {
        self.layout.hint.start != self.layout.hint.end
    }

    /// The delegations of the forwarding hint, in the sender's order of preference.
    pub fn hints(&self) -> impl Iterator<Item = Name<'a>> + use<'a> {
        let list = Element::split(self.layout.hint.of(self.wire)).map_or(&[][..], |(hint, _)| hint.value);
        Elements::new(list).flatten().filter(|field| field.kind == kind::NAME).map(|field| Name(field.value))
    }

    /// The nonce.
    #[inline]
    pub fn nonce(&self) -> Option<u32> {
        field(self.wire, self.layout.nonce).map(u32::from_be_bytes)
    }

    /// The lifetime in milliseconds: 4000 if absent, `u32::MAX` if larger than that.
    #[inline]
    pub fn lifetime_ms(&self) -> u32 {
        self.layout.lifetime_ms
    }

    /// The hop limit.
    #[inline]
    pub fn hop_limit(&self) -> Option<u8> {
        field(self.wire, self.layout.hop_limit).map(|[limit]| limit)
    }

    /// Writes the Interest again, with `nonce` if it has none, and without its forwarding hint
    /// unless `keep_hint`. All other fields stay byte for byte.
    pub fn emit_amended(&self, nonce: u32, keep_hint: bool, out: &mut impl Sink) {
        let Span { start, end } = self.layout.hint;
        let value =
            Element::split(self.wire).map_or(Span::default(), |(e, _)| Span::within(self.wire, e.value));
        let before = Span { start: value.start, end: if keep_hint { end } else { start } }.of(self.wire);
        let after = Span { start: end, end: value.end }.of(self.wire);
        let [a, b, c, d] = nonce.to_be_bytes();
        let nonce = [kind::NONCE as u8, 4, a, b, c, d];
        let nonce = if self.layout.nonce == 0 { &nonce[..] } else { &[] };
        out.header(kind::INTEREST, before.len() + nonce.len() + after.len());
        [before, nonce, after].into_iter().for_each(|part| out.put(part));
    }
}

#[inline(always)]
fn rank(kind: u32) -> u8 {
    match kind {
        kind::CAN_BE_PREFIX => 1,
        kind::MUST_BE_FRESH => 2,
        kind::FORWARDING_HINT => 3,
        kind::NONCE => 4,
        kind::INTEREST_LIFETIME => 5,
        kind::HOP_LIMIT => 6,
        kind::APPLICATION_PARAMETERS => 7,
        kind::INTEREST_SIGNATURE_INFO => 8,
        kind::INTEREST_SIGNATURE_VALUE => 9,
        _ => 0,
    }
}

fn check_hint(list: &[u8]) -> Result<(), Error> {
    let mut has_name = false;
    for field in Elements::new(list) {
        let field = field?;
        if Order::default().admit(field.kind, (field.kind == kind::NAME).into())? {
            Name::check(field.value)?;
            has_name = true;
        }
    }
    if has_name { Ok(()) } else { Err(Error::MissingField) }
}

/// The fields of an Interest to encode.
#[derive(Clone, Copy, Debug, Default)]
#[allow(missing_docs, reason = "named as in the specification")]
pub struct InterestBuilder<'a> {
    pub name: Name<'a>,
    pub can_be_prefix: bool,
    pub must_be_fresh: bool,
    pub hints: &'a [Name<'a>],
    pub nonce: Option<u32>,
    pub lifetime_ms: Option<u64>,
    pub hop_limit: Option<u8>,
}

impl InterestBuilder<'_> {
    /// Writes the packet.
    #[inline]
    pub fn emit(&self, out: &mut impl Sink) {
        let mut size = Size::default();
        self.emit_fields(&mut size);
        out.header(kind::INTEREST, size.0);
        self.emit_fields(out);
    }

    #[inline]
    fn emit_fields(&self, out: &mut impl Sink) {
        out.element(kind::NAME, self.name.0);
        if self.can_be_prefix {
            out.header(kind::CAN_BE_PREFIX, 0);
        }
        if self.must_be_fresh {
            out.header(kind::MUST_BE_FRESH, 0);
        }
        if !self.hints.is_empty() {
            let sizes = self.hints.iter().map(|hint| crate::tlv::element_size(kind::NAME, hint.0.len()));
            out.header(kind::FORWARDING_HINT, sizes.sum());
            self.hints.iter().for_each(|hint| out.element(kind::NAME, hint.0));
        }
        if let Some(nonce) = self.nonce {
            out.element(kind::NONCE, &nonce.to_be_bytes());
        }
        if let Some(lifetime) = self.lifetime_ms {
            out.number(kind::INTEREST_LIFETIME, lifetime);
        }
        if let Some(limit) = self.hop_limit {
            out.element(kind::HOP_LIMIT, &[limit]);
        }
    }
}

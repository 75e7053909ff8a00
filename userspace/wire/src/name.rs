//! Names: a sequence of components, kept in wire format.

use crate::tlv::{Element, Elements, Sink};
use crate::{Error, kind};

/// The size of a digest component on the wire.
const DIGEST_COMPONENT: usize = 34;

/// A valid name, borrowed.
///
/// It holds the value of the Name element. The encoding is canonical, so byte order is NDN's
/// canonical order and a byte prefix is a component prefix.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Name<'a>(pub(crate) &'a [u8]);

/// The digest components that a name has.
#[derive(Default)]
pub(crate) struct Digests {
    pub(crate) parameters: usize,
    pub(crate) implicit_last: bool,
}

impl<'a> Name<'a> {
    /// `/localhost`: names under it never leave the machine.
    pub const LOCALHOST: Name<'static> = Name(b"\x08\x09localhost");
    /// `/localhop`: names under it cross one link at most.
    pub const LOCALHOP: Name<'static> = Name(b"\x08\x08localhop");

    /// Checks the value of a Name element.
    #[inline]
    pub fn parse(value: &'a [u8]) -> Result<Self, Error> {
        Self::check(value).map(|_| Self(value))
    }

    #[inline(always)]
    pub(crate) fn check(value: &[u8]) -> Result<Digests, Error> {
        let mut digests = Digests::default();
        for component in Elements::new(value) {
            let component = component?;
            let is_digest = component.kind <= kind::PARAMETERS_DIGEST;
            if component.kind > 0xffff || (is_digest && component.wire.len() != DIGEST_COMPONENT) {
                return Err(Error::BadName);
            }
            digests.parameters += usize::from(component.kind == kind::PARAMETERS_DIGEST);
            digests.implicit_last = component.kind == kind::IMPLICIT_DIGEST;
        }
        Ok(digests)
    }

    /// The value of the Name element.
    #[inline]
    pub fn as_bytes(self) -> &'a [u8] {
        self.0
    }

    /// Whether this is `/`.
    #[inline]
    pub fn is_root(self) -> bool {
        self.0.is_empty()
    }

    /// The components, first to last.
    #[inline]
    pub fn components(self) -> impl Iterator<Item = Element<'a>> {
        Elements::new(self.0).map_while(Result::ok)
    }

    /// The prefixes that have at least one component, shortest first, the name itself last.
    #[inline]
    pub fn prefixes(self) -> impl Iterator<Item = Name<'a>> {
        self.components().scan(0, move |end, component| {
            *end += component.wire.len();
            self.0.get(..*end).map(Name)
        })
    }

    /// Whether `prefix` is this name or a prefix of it.
    #[inline]
    pub fn starts_with(self, prefix: Name<'_>) -> bool {
        self.0.starts_with(prefix.0)
    }

    /// The components after `prefix`, if the name starts with it.
    #[inline]
    pub fn strip_prefix(self, prefix: Name<'_>) -> Option<Self> {
        self.0.strip_prefix(prefix.0).map(Self)
    }

    /// Splits off the last component, which the caller knows to be a digest.
    #[inline]
    pub(crate) fn split_digest(self) -> (Self, Option<&'a [u8; 32]>) {
        let stem = self.0.get(..self.0.len().saturating_sub(DIGEST_COMPONENT)).unwrap_or_default();
        (Self(stem), self.0.last_chunk())
    }

    /// An owned copy.
    pub fn to_buf(self) -> NameBuf {
        NameBuf(self.0.to_vec())
    }
}

/// A valid name, owned. Parse one from a URI with [`str::parse`].
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NameBuf(pub(crate) Vec<u8>);

impl NameBuf {
    /// Borrows the name.
    #[inline]
    pub fn as_name(&self) -> Name<'_> {
        Name(&self.0)
    }

    /// Makes this a copy of `name`, keeping the allocation.
    #[inline]
    pub fn set(&mut self, name: Name<'_>) {
        self.0.clear();
        self.append(name);
    }

    /// Appends the components of `suffix`.
    #[inline]
    pub fn append(&mut self, suffix: Name<'_>) {
        self.0.extend_from_slice(suffix.0);
    }

    /// Appends a generic component.
    #[inline]
    pub fn push(&mut self, value: &[u8]) {
        self.0.element(kind::GENERIC, value);
    }

    /// Appends a segment number.
    #[inline]
    pub fn push_segment(&mut self, segment: u64) {
        self.0.number(kind::SEGMENT, segment);
    }

    /// Appends a version number.
    #[inline]
    pub fn push_version(&mut self, version: u64) {
        self.0.number(kind::VERSION, version);
    }
}

/// Many names, end to end in one allocation.
#[derive(Clone, Default)]
pub struct NameList {
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl NameList {
    /// Appends a copy of `name`.
    #[inline]
    pub fn push(&mut self, name: Name<'_>) {
        self.bytes.extend_from_slice(name.0);
        self.ends.push(self.bytes.len());
    }

    /// The name at `index`.
    ///
    /// # Panics
    /// If there is none.
    #[inline]
    pub fn get(&self, index: usize) -> Name<'_> {
        Name(&self.bytes[index.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[index]])
    }

    /// The names in order.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = Name<'_>> {
        (0..self.len()).map(|index| self.get(index))
    }

    /// The number of names.
    pub fn len(&self) -> usize {
        self.ends.len()
    }

    /// Whether there are no names.
    pub fn is_empty(&self) -> bool {
        self.ends.is_empty()
    }

    /// Removes all names, keeping the allocation.
    pub fn clear(&mut self) {
        self.bytes.clear();
        self.ends.clear();
    }
}

/// Lets a map of names be searched with [`Name::as_bytes`].
impl std::borrow::Borrow<[u8]> for NameBuf {
    fn borrow(&self) -> &[u8] {
        &self.0
    }
}

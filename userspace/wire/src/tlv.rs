//! Type-length-value elements.

use crate::{Error, MAX_PACKET};

/// One element, borrowed from a buffer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Element<'a> {
    /// The TLV type.
    pub kind: u32,
    /// The value alone.
    pub value: &'a [u8],
    /// Type, length and value.
    pub wire: &'a [u8],
}

impl<'a> Element<'a> {
    /// Reads the element at the start of `buffer` and returns it with the bytes after it.
    #[inline(always)]
    pub fn split(buffer: &'a [u8]) -> Result<(Self, &'a [u8]), Error> {
        let (kind, header, length) = match *buffer {
            [kind @ 1..253, length @ ..253, ..] => (kind.into(), 2, length.into()),
            _ => read_header(buffer)?,
        };
        let (wire, rest) = buffer.split_at_checked(header + length).ok_or(Error::Truncated)?;
        Ok((Self { kind, value: wire.get(header..).unwrap_or_default(), wire }, rest))
    }

    /// Reads a network packet of type `kind` at the start of `buffer`.
    #[inline(always)]
    pub(crate) fn packet(buffer: &'a [u8], kind: u32) -> Result<Self, Error> {
        let element = Self::split(buffer)?.0.of_kind(kind)?;
        if element.wire.len() > MAX_PACKET { Err(Error::TooLong) } else { Ok(element) }
    }

    /// The element itself, if its type is `kind`.
    #[inline]
    pub fn of_kind(self, kind: u32) -> Result<Self, Error> {
        if self.kind == kind { Ok(self) } else { Err(Error::WrongType) }
    }

    /// The value as a non-negative integer.
    #[inline]
    pub fn number(&self) -> Result<u64, Error> {
        match *self.value {
            [a] => Ok(a.into()),
            [a, b] => Ok(u16::from_be_bytes([a, b]).into()),
            [a, b, c, d] => Ok(u32::from_be_bytes([a, b, c, d]).into()),
            _ => self.array().map(u64::from_be_bytes),
        }
    }

    /// The value, if it has exactly `N` bytes.
    #[inline]
    pub fn array<const N: usize>(&self) -> Result<[u8; N], Error> {
        self.value.try_into().map_err(|_| Error::BadLength)
    }
}

/// Reads a type and a length. Returns the type, the bytes that the two take, and the length.
///
/// The value need not be there yet, so this also finds the end of a packet on a stream.
pub fn read_header(buffer: &[u8]) -> Result<(u32, usize, usize), Error> {
    let (kind, rest) = read_var(buffer)?;
    let (length, rest) = read_var(rest)?;
    let kind = u32::try_from(kind).ok().filter(|&kind| kind != 0).ok_or(Error::BadNumber)?;
    let length = i32::try_from(length).map_err(|_| Error::TooLong)?;
    Ok((kind, buffer.len() - rest.len(), length as usize))
}

fn read_var(buffer: &[u8]) -> Result<(u64, &[u8]), Error> {
    let (&first, rest) = buffer.split_first().ok_or(Error::Truncated)?;
    let (width, least) = match first {
        ..253 => return Ok((first.into(), rest)),
        253 => (2, 253),
        254 => (4, 1 << 16),
        255 => (8, 1 << 32),
    };
    let (digits, rest) = rest.split_at_checked(width).ok_or(Error::Truncated)?;
    let number = digits.iter().fold(0, |number, &digit| number << 8 | u64::from(digit));
    if number < least { Err(Error::BadNumber) } else { Ok((number, rest)) }
}

/// The elements that lie end to end in a buffer. An error ends the iteration.
#[derive(Clone, Debug)]
pub struct Elements<'a>(&'a [u8]);

impl<'a> Elements<'a> {
    /// Iterates over `buffer`.
    #[inline]
    pub fn new(buffer: &'a [u8]) -> Self {
        Self(buffer)
    }

    /// The bytes not read yet.
    #[inline]
    pub fn rest(&self) -> &'a [u8] {
        self.0
    }
}

impl<'a> Iterator for Elements<'a> {
    type Item = Result<Element<'a>, Error>;

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        if self.0.is_empty() {
            return None;
        }
        let split = Element::split(self.0);
        self.0 = split.map_or(&[], |(_, rest)| rest);
        Some(split.map(|(element, _)| element))
    }
}

/// The evolvability rule, applied to the fields of one container in turn.
#[derive(Default)]
pub(crate) struct Order(u8);

impl Order {
    /// Whether to read a field of type `kind`, whose place in the container is `rank` (from 1; 0 if
    /// unknown). An unknown or misplaced field is skipped, unless it is critical.
    #[inline(always)]
    pub(crate) fn admit(&mut self, kind: u32, rank: u8) -> Result<bool, Error> {
        if rank > self.0 {
            self.0 = rank;
            Ok(true)
        } else if kind <= 31 || kind % 2 == 1 {
            Err(Error::CriticalField)
        } else {
            Ok(false)
        }
    }
}

/// Where a field lies in a packet of at most [`MAX_PACKET`] bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Span {
    pub(crate) start: u16,
    pub(crate) end: u16,
}

impl Span {
    /// The place of `part`, which must be a part of `packet`.
    #[inline(always)]
    pub(crate) fn within(packet: &[u8], part: &[u8]) -> Self {
        let start = part.as_ptr().addr().wrapping_sub(packet.as_ptr().addr());
        Self { start: start as u16, end: start.wrapping_add(part.len()) as u16 }
    }

    #[inline(always)]
    pub(crate) fn of(self, packet: &[u8]) -> &[u8] {
        packet.get(self.start.into()..self.end.into()).unwrap_or_default()
    }
}

/// The size of an element of type `kind` whose value has `length` bytes.
#[inline]
pub fn element_size(kind: u32, length: usize) -> usize {
    let mut size = Size(length);
    size.header(kind, length);
    size.0
}

/// Somewhere to encode into.
pub trait Sink {
    /// Appends raw bytes.
    fn put(&mut self, bytes: &[u8]);

    /// Appends a type and a length.
    #[inline]
    fn header(&mut self, kind: u32, length: usize) {
        for number in [u64::from(kind), length as u64] {
            match number {
                ..253 => self.put(&[number as u8]),
                253..0x1_0000 => self.put(&[253, (number >> 8) as u8, number as u8]),
                0x1_0000..0x1_0000_0000 => {
                    self.put(&[254]);
                    self.put(&(number as u32).to_be_bytes());
                }
                _ => {
                    self.put(&[255]);
                    self.put(&number.to_be_bytes());
                }
            }
        }
    }

    /// Appends a whole element.
    #[inline]
    fn element(&mut self, kind: u32, value: &[u8]) {
        self.header(kind, value.len());
        self.put(value);
    }

    /// Appends an element that holds a non-negative integer in its shortest form.
    #[inline]
    fn number(&mut self, kind: u32, number: u64) {
        match number {
            ..0x100 => self.element(kind, &[number as u8]),
            0x100..0x1_0000 => self.element(kind, &(number as u16).to_be_bytes()),
            0x1_0000..0x1_0000_0000 => self.element(kind, &(number as u32).to_be_bytes()),
            _ => self.element(kind, &number.to_be_bytes()),
        }
    }
}

impl Sink for Vec<u8> {
    #[inline]
    fn put(&mut self, bytes: &[u8]) {
        self.extend_from_slice(bytes);
    }
}

/// A sink that only counts bytes, to learn a length before writing it.
#[derive(Debug, Default)]
pub struct Size(pub usize);

impl Sink for Size {
    #[inline]
    fn put(&mut self, bytes: &[u8]) {
        self.0 += bytes.len();
    }
}

/// A sink over a fixed buffer. Running out of room shows in [`Cursor::finish`].
#[derive(Debug)]
pub struct Cursor<'a> {
    buffer: &'a mut [u8],
    position: usize,
}

impl<'a> Cursor<'a> {
    /// Writes from the start of `buffer`.
    #[inline]
    pub fn new(buffer: &'a mut [u8]) -> Self {
        Self { buffer, position: 0 }
    }

    /// What was written, or `None` if it did not fit.
    #[inline]
    pub fn finish(self) -> Option<&'a mut [u8]> {
        self.buffer.get_mut(..self.position)
    }
}

impl Sink for Cursor<'_> {
    #[inline]
    fn put(&mut self, bytes: &[u8]) {
        let end = self.position + bytes.len();
        if let Some(room) = self.buffer.get_mut(self.position..end) {
            room.copy_from_slice(bytes);
        }
        self.position = end;
    }
}

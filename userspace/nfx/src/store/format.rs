//! The bytes of a journal or a snapshot. docs/operations.md describes the format.

use anyhow::{Context, Result, bail, ensure};
use crc32fast::hash as crc;
use hashbrown::HashMap;
use nfx_wire::Name;

const VERSION: u32 = 1;
/// The magic (8 bytes), the version (4), the number (8) and their checksum (4).
const HEADER: usize = 24;
/// The payload's length (8 bytes), its checksum (4), and the checksum of those two (4).
const BLOCK_HEADER: usize = 16;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Journal,
    Snapshot,
}

impl Kind {
    fn magic(self) -> &'static [u8; 8] {
        if self == Self::Journal { b"nfx-jrnl" } else { b"nfx-snap" }
    }
}

/// What happened to one next hop of one prefix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Change {
    /// It was added, with this cost.
    Add(u64),
    /// It was deleted, and stays so although the route file has it.
    Hide,
    /// It was deleted, and the route file does not have it, so nothing needs remembering.
    Forget,
}

pub(super) type Overrides<'a> = HashMap<(Name<'a>, &'a str), Option<u64>>;

pub(super) fn header(kind: Kind, number: u64) -> Vec<u8> {
    let mut header = [&kind.magic()[..], &VERSION.to_le_bytes(), &number.to_le_bytes()].concat();
    header.extend(crc(&header).to_le_bytes());
    header
}

/// Appends to a block, which starts out empty. `hop` has at most 255 bytes.
pub(super) fn push_record(block: &mut Vec<u8>, prefix: Name<'_>, hop: &str, change: Change) {
    if block.is_empty() {
        block.resize(BLOCK_HEADER, 0);
    }
    let (operation, cost) = match change {
        Change::Add(cost) => (1, Some(cost)),
        Change::Hide => (2, None),
        Change::Forget => (3, None),
    };
    let [low, high] = (prefix.as_bytes().len() as u16).to_le_bytes();
    block.extend_from_slice(&[operation, low, high, hop.len() as u8]);
    block.extend_from_slice(prefix.as_bytes());
    block.extend_from_slice(hop.as_bytes());
    if let Some(cost) = cost {
        block.extend_from_slice(&cost.to_le_bytes());
    }
}

/// Fills in a block's header.
pub(super) fn seal(block: &mut Vec<u8>) {
    block.resize(block.len().max(BLOCK_HEADER), 0);
    let (header, payload) = block.split_at_mut(BLOCK_HEADER);
    header[..8].copy_from_slice(&(payload.len() as u64).to_le_bytes());
    header[8..12].copy_from_slice(&crc(payload).to_le_bytes());
    let check = crc(&header[..12]);
    header[12..].copy_from_slice(&check.to_le_bytes());
}

/// A snapshot that stands for all journals below `number`: a header and exactly one block.
pub(super) fn snapshot(number: u64, overrides: Overrides<'_>) -> Vec<u8> {
    let mut block = Vec::new();
    for ((prefix, hop), cost) in overrides {
        push_record(&mut block, prefix, hop, cost.map_or(Change::Hide, Change::Add));
    }
    seal(&mut block);
    block.splice(..0, header(Kind::Snapshot, number));
    block
}

fn next_record<'a>(payload: &mut &'a [u8]) -> Option<(Name<'a>, &'a str, Change)> {
    let &[operation, low, high, hop_length] = payload.split_off(..4)? else { return None };
    let prefix = Name::parse(payload.split_off(..u16::from_le_bytes([low, high]).into())?).ok()?;
    let hop = str::from_utf8(payload.split_off(..hop_length.into())?).ok()?;
    let change = match operation {
        1 => Change::Add(u64::from_le_bytes(payload.split_off(..8)?.try_into().ok()?)),
        2 => Change::Hide,
        3 => Change::Forget,
        _ => return None,
    };
    Some((prefix, hop, change))
}

fn word<const N: usize>(bytes: &[u8], at: usize) -> [u8; N] {
    std::array::from_fn(|index| bytes[at + index])
}

/// A file that has been checked.
pub struct Contents {
    bytes: Vec<u8>,
    pub(super) number: u64,
    payloads: Vec<std::ops::Range<usize>>,
    /// The length without a torn last block.
    pub(super) good: usize,
}

impl Contents {
    pub fn journal(bytes: Vec<u8>) -> Result<Self> {
        Self::check(bytes, Kind::Journal)
    }

    pub(super) fn check(bytes: Vec<u8>, kind: Kind) -> Result<Self> {
        ensure!(
            bytes.len() >= 12 && bytes.starts_with(kind.magic()),
            "it is not a file of nfx's, or its start is damaged"
        );
        let version = u32::from_le_bytes(word(&bytes, 8));
        ensure!(
            version <= VERSION,
            "it has format version {version}, from a newer nfx; this one reads up to {VERSION}"
        );
        ensure!(
            bytes.len() >= HEADER && crc(&bytes[..20]).to_le_bytes() == word(&bytes, 20),
            "its header is damaged"
        );
        let mut contents =
            Self { number: u64::from_le_bytes(word(&bytes, 12)), bytes, payloads: Vec::new(), good: HEADER };
        while let Some(length) = next_block(&contents.bytes[contents.good..])
            .with_context(|| format!("it is damaged at byte {}", contents.good))?
        {
            contents.payloads.push(contents.good + BLOCK_HEADER..contents.good + BLOCK_HEADER + length);
            contents.good += BLOCK_HEADER + length;
        }
        ensure!(
            kind == Kind::Journal || (contents.torn(), contents.payloads.len()) == (0, 1),
            "it is damaged or cut short"
        );
        Ok(contents)
    }

    pub(super) fn torn(&self) -> usize {
        self.bytes.len() - self.good
    }

    pub fn records(&self) -> impl Iterator<Item = (Name<'_>, &str, Change)> {
        self.payloads.iter().flat_map(|place| {
            let mut payload = &self.bytes[place.clone()];
            std::iter::from_fn(move || next_record(&mut payload))
        })
    }
}

/// The payload's length, or `None` if what is left is nothing or a write that never finished: a block
/// that is cut short, or a bad one that only zeros follow, as after a power cut.
fn next_block(rest: &[u8]) -> Result<Option<usize>> {
    let Some((header, after)) = rest.split_first_chunk::<BLOCK_HEADER>() else { return Ok(None) };
    let is_blank = |bytes: &[u8]| bytes.iter().all(|&byte| byte == 0);
    if crc(&header[..12]).to_le_bytes() != word(header, 12) {
        return if is_blank(after) { Ok(None) } else { bail!("a block's header has a wrong checksum") };
    }
    let length = usize::try_from(u64::from_le_bytes(word(header, 0)))?;
    let Some((mut payload, after)) = after.split_at_checked(length) else { return Ok(None) };
    if crc(payload).to_le_bytes() != word(header, 8) {
        return if is_blank(after) { Ok(None) } else { bail!("a block has a wrong checksum") };
    }
    while !payload.is_empty() {
        next_record(&mut payload).context("a record is invalid")?;
    }
    Ok(Some(length))
}

/// What the files' changes come to, in their order.
pub(super) fn fold(files: &[Contents]) -> Overrides<'_> {
    let mut overrides = Overrides::new();
    for (prefix, hop, change) in files.iter().flat_map(Contents::records) {
        _ = match change {
            Change::Add(cost) => overrides.insert((prefix, hop), Some(cost)),
            Change::Hide => overrides.insert((prefix, hop), None),
            Change::Forget => overrides.remove(&(prefix, hop)),
        };
    }
    overrides
}

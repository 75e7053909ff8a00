//! From a file as someone saved it to plain text.

use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail, ensure};

/// The largest file, unpacked: about a hundred million routes.
const MAX_BYTES: u64 = 8 << 30;

pub struct Text {
    /// The file's name, for messages.
    pub source: String,
    text: String,
}

impl Text {
    /// Unpacks gzip, and decodes UTF-8 or UTF-16.
    pub fn decode(source: String, bytes: Vec<u8>) -> Result<Self> {
        let text = decode(bytes).with_context(|| source.clone())?;
        Ok(Self { source, text })
    }

    /// Lines end in LF or CRLF, or in CR if there is no LF at all.
    pub fn lines(&self) -> impl Iterator<Item = &str> {
        let text = self.text.trim_start_matches('\u{feff}');
        let end = if memchr::memchr(b'\n', text.as_bytes()).is_some() { b'\n' } else { b'\r' };
        let mut start = 0;
        memchr::memchr_iter(end, text.as_bytes())
            .chain([text.len()])
            .map(move |end| &text[std::mem::replace(&mut start, end + 1)..end])
    }
}

/// Reads `path`, or standard input for `-`.
pub fn read_text(path: &Path) -> Result<Text> {
    let source = if path == "-" { "standard input".into() } else { path.display().to_string() };
    let bytes = if path == "-" {
        read_all(std::io::stdin(), 0)
    } else {
        std::fs::File::open(path).map_err(Into::into).and_then(|file| read_all(&file, file.metadata()?.len()))
    };
    let bytes = bytes.with_context(|| format!("cannot read {source}"))?;
    Text::decode(source, bytes)
}

fn read_all(reader: impl Read, expected: u64) -> Result<Vec<u8>> {
    ensure!(expected <= MAX_BYTES, "it is larger than {} GiB", MAX_BYTES >> 30);
    let mut bytes = Vec::with_capacity(expected as usize + 1);
    reader.take(MAX_BYTES + 1).read_to_end(&mut bytes)?;
    ensure!(bytes.len() as u64 <= MAX_BYTES, "it is larger than {} GiB", MAX_BYTES >> 30);
    Ok(bytes)
}

fn decode(mut bytes: Vec<u8>) -> Result<String> {
    if bytes.starts_with(b"\x1f\x8b") {
        bytes = read_all(flate2::read::MultiGzDecoder::new(&bytes[..]), 0)
            .context("cannot unpack the gzip data")?;
    }
    let text = match bytes[..] {
        [0xfd, b'7', b'z', b'X', b'Z', ..] => {
            bail!("this is xz data: unpack it with `xz -dc` and give `-` as the file")
        }
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => bail!("this is UTF-32: save it as UTF-8"),
        [0xff, 0xfe, ..] | [1..=255, 0, ..] => utf16(&bytes, u16::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, 1..=255, ..] => utf16(&bytes, u16::from_be_bytes)?,
        _ => String::from_utf8(bytes).map_err(|error| {
            let line = line_number(&error.as_bytes()[..error.utf8_error().valid_up_to()]);
            anyhow!("line {line} is not UTF-8: save the file as UTF-8, or write the bytes of a name as %XX")
        })?,
    };
    match memchr::memchr(0, text.as_bytes()) {
        Some(at) => {
            bail!("line {} has a NUL byte, so this is not a text file", line_number(&text.as_bytes()[..at]))
        }
        None => Ok(text),
    }
}

fn line_number(before: &[u8]) -> usize {
    1 + memchr::memchr_iter(b'\n', before).count()
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String> {
    let (pairs, rest) = bytes.as_chunks();
    let text = char::decode_utf16(pairs.iter().copied().map(unit)).collect::<Result<_, _>>();
    text.ok().filter(|_| rest.is_empty()).context("the file starts as UTF-16 but is cut short or damaged")
}

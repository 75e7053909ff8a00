//! A consumer's traffic as a capture file, for other generators to replay.

use std::io::Write;
use std::time::Duration;

use anyhow::Result;
use nfx_forward::Mac;
use nfx_forward::link::Fragmenter;
use nfx_wire::lp::Header;
use pcap_file::pcap::{PcapPacket, PcapWriter};

use super::consumer::Asker;
use super::{Load, Names, Pace};
use crate::dataplane::{Frame, Station};

/// The rate of the time stamps for a closed loop, which has none of its own.
const DEFAULT_RATE: f64 = 100_000.0;

/// Writes the Interests of `load`, and returns their number.
pub fn write_interests(names: &Names, load: Load, from: Station, to: Mac, out: impl Write) -> Result<u64> {
    let rate = if let Pace::Rate(rate) = load.pace { rate } else { DEFAULT_RATE };
    let count = load.count.min((load.duration as f64 / 1e9 * rate) as u64);
    let (mut file, mut asker, mut fragmenter) =
        (PcapWriter::new(out)?, Asker::new(names, load.lifetime_ms), Fragmenter::new(0));
    let mut frame = Frame::new(vec![0; from.mtu + 64].leak());
    for sequence in 0..count {
        for piece in fragmenter.split(&Header::default(), asker.interest(sequence), from.mtu) {
            from.write(&mut frame, to, &piece);
            let time = Duration::from_secs_f64(sequence as f64 / rate);
            file.write_packet(&PcapPacket::new(time, frame.packet().len() as u32, frame.packet()))?;
        }
    }
    file.into_writer().flush()?;
    Ok(count)
}

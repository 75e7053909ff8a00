//! NDN packets from a pcap or pcapng file: on Ethernet, or in UDP or TCP on NDN's ports.

use std::collections::HashMap;
use std::io::{BufRead, BufReader, Read};
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use anyhow::{Context, Result};
use etherparse::{EtherType, LaxNetSlice, LaxSlicedPacket, TransportSlice};
use nfx_common::ETHERTYPE;
use nfx_forward::Mac;
use nfx_wire::tlv::read_header;
use pcap_file::DataLink;
use pcap_file::pcap::PcapReader;
use pcap_file::pcapng::blocks::interface_description::InterfaceDescriptionOption;
use pcap_file::pcapng::{Block, PcapNgReader};

use super::Captured;
use crate::dataplane::{ETHERNET_HEADER, LARGE_BUFFER};

/// NDN's unicast and multicast ports.
const PORTS: [u16; 2] = [6363, 56363];
const MAX_STREAMS: usize = 4096;

/// Gets each packet, and returns whether to go on.
type Visit<'a> = &'a mut dyn FnMut(&Captured<'_>) -> Result<bool>;

pub fn read_file(input: impl Read, visit: Visit<'_>) -> Result<()> {
    const DAMAGED: &str = "the capture is damaged or cut short";
    let (mut input, mut decoder) = (BufReader::new(input), Decoder { streams: HashMap::new(), visit });
    if !input.fill_buf()?.starts_with(b"\n\r\r\n") {
        let mut file = PcapReader::new(input).ok().context("this is neither a pcap nor a pcapng file")?;
        let header = file.header();
        let unit = if header.ts_resolution == pcap_file::TsResolution::MicroSecond { 1000 } else { 1 };
        // The raw form also takes packets that were longer than the capture kept.
        while let Some(packet) = file.next_raw_packet().transpose().context(DAMAGED)? {
            let time = Duration::from_secs(packet.ts_sec.into())
                + Duration::from_nanos(u64::from(packet.ts_frac) * unit);
            if !decoder.frame(header.datalink, time, &packet.data)? {
                break;
            }
        }
        return Ok(());
    }
    let (mut file, mut interfaces) = (PcapNgReader::new(input).context(DAMAGED)?, Vec::new());
    while let Some(block) = file.next_block().transpose().context(DAMAGED)? {
        let (interface, ticks, frame) = match &block {
            Block::EnhancedPacket(packet) => (packet.interface_id, packet.timestamp.as_nanos(), &packet.data),
            Block::SimplePacket(packet) => (0, 0, &packet.data),
            Block::InterfaceDescription(interface) => {
                interfaces.push((interface.linktype, ticks_a_second(&interface.options)));
                continue;
            }
            Block::SectionHeader(_) => {
                interfaces.clear();
                continue;
            }
            _ => continue,
        };
        let &(link, rate) = interfaces.get(interface as usize).context(DAMAGED)?;
        if !decoder.frame(link, Duration::from_nanos((ticks * 1_000_000_000 / rate) as u64), frame)? {
            break;
        }
    }
    Ok(())
}

fn ticks_a_second(options: &[InterfaceDescriptionOption<'_>]) -> u128 {
    let exponent = options.iter().find_map(|option| {
        if let InterfaceDescriptionOption::IfTsResol(exponent) = option { Some(*exponent) } else { None }
    });
    let exponent = exponent.unwrap_or(6);
    if exponent < 128 { 10u128 } else { 2 }.saturating_pow((exponent % 128).into())
}

struct Decoder<'a> {
    /// The start of an unfinished packet in each direction of each TCP connection.
    streams: HashMap<String, Vec<u8>>,
    visit: Visit<'a>,
}

impl Decoder<'_> {
    fn frame(&mut self, link: DataLink, time: Duration, frame: &[u8]) -> Result<bool> {
        let typed = |at: usize, start: usize| {
            Some((u16::from_be_bytes(*frame.get(at..)?.first_chunk()?), frame.get(start..)?))
        };
        let ip = |start: usize| {
            frame.get(start..).map(|rest| {
                (if rest.first().is_some_and(|byte| byte >> 4 == 6) { 0x86dd } else { 0x0800 }, rest)
            })
        };
        let inner = match link {
            DataLink::ETHERNET => typed(12, ETHERNET_HEADER)
                .and_then(|outer| if outer.0 == 0x8100 { typed(16, 18) } else { Some(outer) }),
            DataLink::LINUX_SLL => typed(14, 16),
            DataLink::LINUX_SLL2 => typed(0, 20),
            DataLink::NULL | DataLink::LOOP => ip(4),
            DataLink::RAW | DataLink::IPV4 | DataLink::IPV6 => ip(0),
            other => anyhow::bail!("the link type {other:?} is not one that nfx reads"),
        };
        let whole = Some(frame).filter(|_| link == DataLink::ETHERNET);
        match inner {
            Some((ETHERTYPE, packet)) => (self.visit)(&Captured {
                time,
                path: whole.map(ethernet_path).unwrap_or_default(),
                packet,
                frame: whole,
            }),
            Some((ethertype, packet)) => {
                self.ip(&LaxSlicedPacket::from_ether_type(EtherType(ethertype), packet), time, whole)
            }
            None => Ok(true),
        }
    }

    fn ip(&mut self, packet: &LaxSlicedPacket<'_>, time: Duration, frame: Option<&[u8]>) -> Result<bool> {
        let hosts: [IpAddr; 2] = match &packet.net {
            Some(LaxNetSlice::Ipv4(ip)) => {
                [ip.header().source_addr().into(), ip.header().destination_addr().into()]
            }
            Some(LaxNetSlice::Ipv6(ip)) => {
                [ip.header().source_addr().into(), ip.header().destination_addr().into()]
            }
            _ => return Ok(true),
        };
        let (ports, payload, is_stream) = match &packet.transport {
            Some(TransportSlice::Udp(udp)) => {
                ([udp.source_port(), udp.destination_port()], udp.payload(), false)
            }
            Some(TransportSlice::Tcp(tcp)) => {
                ([tcp.source_port(), tcp.destination_port()], tcp.payload(), true)
            }
            _ => return Ok(true),
        };
        let path =
            format!("{} > {}", SocketAddr::new(hosts[0], ports[0]), SocketAddr::new(hosts[1], ports[1]));
        match (ports.iter().any(|port| PORTS.contains(port)), is_stream) {
            (false, _) => Ok(true),
            (true, false) => (self.visit)(&Captured { time, path, packet: payload, frame }),
            (true, true) => self.stream(path, time, payload),
        }
    }

    /// Segments are taken in the order of the capture. One that starts no packet is shown as invalid.
    fn stream(&mut self, path: String, time: Duration, segment: &[u8]) -> Result<bool> {
        let bytes = [&self.streams.remove(&path).unwrap_or_default(), segment].concat();
        let mut rest = &bytes[..];
        while !rest.is_empty() {
            let size = match read_header(rest) {
                Ok((_, header, length)) if header + length <= LARGE_BUFFER => header + length,
                Err(nfx_wire::Error::Truncated) => usize::MAX,
                _ => rest.len(),
            };
            let Some(packet) = rest.split_off(..size) else {
                self.streams.extend(Some((path, rest.to_vec())).filter(|_| self.streams.len() < MAX_STREAMS));
                break;
            };
            if !(self.visit)(&Captured { time, path: path.clone(), packet, frame: None })? {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

/// The addresses of an Ethernet frame.
pub fn ethernet_path(frame: &[u8]) -> String {
    let address = |at: usize| Mac(frame.get(at..).and_then(<[u8]>::first_chunk).copied().unwrap_or_default());
    format!("{} > {}", address(6), address(0))
}

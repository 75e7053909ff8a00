//! Packets on a unix or TCP stream.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, IoSlice, Read, Write};
use std::ops::Range;

use mio::event::Source;
use mio::net::{TcpStream, UnixStream};
use nfx_wire::tlv::{Sink, read_header};

use crate::dataplane::LARGE_BUFFER;

const INPUT: usize = 64 << 10;

pub(super) enum Socket {
    Unix(UnixStream),
    Tcp(TcpStream),
}

pub(super) struct Stream {
    pub(super) socket: Socket,
    input: Box<[u8]>,
    unread: Range<usize>,
    /// Whether the socket may have more. Readiness is reported only when it changes.
    pub(super) readable: bool,
    output: VecDeque<u8>,
}

impl Sink for Stream {
    fn put(&mut self, bytes: &[u8]) {
        self.output.extend(bytes);
    }
}

impl Stream {
    pub(super) fn new(socket: Socket) -> Self {
        Self { socket, input: vec![0; INPUT].into(), unread: 0..0, readable: false, output: VecDeque::new() }
    }

    pub(super) fn source(&mut self) -> &mut dyn Source {
        match &mut self.socket {
            Socket::Unix(socket) => socket,
            Socket::Tcp(socket) => socket,
        }
    }

    /// The next packet, if all of it has been read. After an error no packet's start can be found.
    pub(super) fn peek(&self) -> io::Result<Option<&[u8]>> {
        let unread = &self.input[self.unread.clone()];
        match read_header(unread) {
            Ok((_, header, length)) if header + length <= LARGE_BUFFER => Ok(unread.get(..header + length)),
            Err(nfx_wire::Error::Truncated) => Ok(None),
            _ => Err(io::Error::new(
                ErrorKind::InvalidData,
                "it sent something that is no packet, or too long",
            )),
        }
    }

    pub(super) fn consume(&mut self, bytes: usize) {
        self.unread.start += bytes;
    }

    /// Reads once. Call it only when no whole packet is left.
    pub(super) fn fill(&mut self) -> io::Result<()> {
        self.input.copy_within(self.unread.clone(), 0);
        self.unread = 0..self.unread.len();
        let room = &mut self.input[self.unread.end..];
        let read = match &mut self.socket {
            Socket::Unix(socket) => socket.read(room),
            Socket::Tcp(socket) => socket.read(room),
        };
        match read {
            Ok(0) => return Err(io::Error::new(ErrorKind::UnexpectedEof, "the other end closed it")),
            Ok(count) => self.unread.end += count,
            Err(error) if error.kind() == ErrorKind::WouldBlock => self.readable = false,
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
        Ok(())
    }

    pub(super) fn queued(&self) -> usize {
        self.output.len()
    }

    /// Writes as much as the socket takes.
    pub(super) fn flush(&mut self) -> io::Result<()> {
        while !self.output.is_empty() {
            let parts = <[_; 2]>::from(self.output.as_slices()).map(IoSlice::new);
            let written = match &mut self.socket {
                Socket::Unix(socket) => socket.write_vectored(&parts),
                Socket::Tcp(socket) => socket.write_vectored(&parts),
            };
            match written {
                Ok(count) => _ = self.output.drain(..count),
                Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(()),
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        self.output.clear();
        self.output.shrink_to(1 << 20);
        Ok(())
    }
}

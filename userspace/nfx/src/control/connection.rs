//! One client of the control socket. It can be slow, silent or endless without harm to the others.

use std::io::{self, ErrorKind, Read, Write};

use mio::net::UnixStream;

use super::router::{Router, Session};
use crate::routes::MAX_LINE;

/// Commands are run, and published together, this many at a time.
const LINES_A_TURN: usize = 1024;
/// A client may send this far ahead of its reading. After that it waits.
const MAX_UNSENT: usize = 16 << 20;

pub(super) struct Connection {
    pub(super) stream: UnixStream,
    /// Whether the socket may have more to read. Readiness is reported only when it changes.
    pub(super) readable: bool,
    input: Box<[u8]>,
    unread: std::ops::Range<usize>,
    /// Inside a line that was too long and has been refused.
    skipping: bool,
    ended: bool,
    output: Vec<u8>,
    sent: usize,
    session: Session,
}

impl Connection {
    pub(super) fn new(stream: UnixStream) -> Self {
        let (input, output, session) = (vec![0; MAX_LINE + 1].into(), Vec::new(), Session::default());
        Self {
            stream,
            readable: true,
            input,
            unread: 0..0,
            skipping: false,
            ended: false,
            output,
            sent: 0,
            session,
        }
    }

    fn has_line(&self) -> bool {
        memchr::memchr(b'\n', &self.input[self.unread.clone()]).is_some()
    }

    fn is_backed_up(&self) -> bool {
        self.output.len() - self.sent > MAX_UNSENT
    }

    /// Whether `turn` can do more without a new event.
    pub(super) fn has_work(&self) -> bool {
        !self.is_backed_up() && (self.has_line() || (self.readable && !self.ended))
    }

    pub(super) fn is_finished(&self) -> bool {
        self.ended && self.output.is_empty()
    }

    pub(super) fn turn(&mut self, router: &mut Router) {
        if self.has_work() {
            if !self.has_line() {
                self.read();
            }
            self.run_lines(router);
        }
        // A client that has stopped reading for good still has the rest of its commands run.
        if self.write().is_err() {
            (self.output, self.sent) = (Vec::new(), 0);
        }
    }

    fn refuse(&mut self, cause: &str) {
        _ = writeln!(self.output, "error: {cause}");
        self.session.spoil(&self.input[self.unread.clone()]);
    }

    fn read(&mut self) {
        if self.unread.len() > MAX_LINE && !std::mem::replace(&mut self.skipping, true) {
            self.refuse(&format!("the line is longer than {MAX_LINE} bytes"));
        }
        self.input.copy_within(self.unread.clone(), 0);
        self.unread = 0..if self.skipping { 0 } else { self.unread.len() };
        match self.stream.read(&mut self.input[self.unread.end..]) {
            Ok(count @ 1..) => self.unread.end += count,
            Err(error) if error.kind() == ErrorKind::WouldBlock => self.readable = false,
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            _ => {
                self.ended = true;
                // Half of `del /a/b` is `del /a`.
                if !self.unread.is_empty() {
                    self.refuse("the last line has no newline, so it may be cut short and was not run");
                }
            }
        }
    }

    fn run_lines(&mut self, router: &mut Router) {
        let (input, mut lines, mut start) = (&self.input[self.unread.clone()], Vec::new(), 0);
        for end in memchr::memchr_iter(b'\n', input).take(LINES_A_TURN) {
            let line = &input[std::mem::replace(&mut start, end + 1)..end];
            if !std::mem::take(&mut self.skipping) {
                lines.push(line);
            }
            // Each listing can be huge, so the limit on unsent replies is checked between them.
            if matches!(
                line.trim_ascii_start(),
                [b'l', b'i', ..] | [b's', b't', b'a', b't', ..] | [b'd', b'u', ..]
            ) {
                break;
            }
        }
        self.unread.start += start;
        router.execute(&lines, &mut self.session, &mut self.output);
    }

    fn write(&mut self) -> io::Result<()> {
        while self.sent < self.output.len() {
            match self.stream.write(&self.output[self.sent..]) {
                Ok(count) => self.sent += count,
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        if self.sent >= self.output.len() / 2 {
            self.output.drain(..std::mem::take(&mut self.sent));
            self.output.shrink_to(MAX_LINE.max(2 * self.output.len()));
        }
        Ok(())
    }
}

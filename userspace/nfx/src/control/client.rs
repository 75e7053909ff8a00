//! Talking to a running nfx.

use std::io::{BufRead, BufReader, ErrorKind, Write};
use std::os::unix::net::UnixStream;
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail};
use serde_json::Value;

pub struct Client {
    stream: UnixStream,
    replies: BufReader<UnixStream>,
}

impl Client {
    pub fn connect(path: &Path) -> Result<Self> {
        let stream = UnixStream::connect(path).map_err(|error| {
            let advice = match error.kind() {
                ErrorKind::PermissionDenied => "use sudo, or join the socket's group",
                _ => "is `nfx run` running, with this --control?",
            };
            anyhow!("cannot connect to {}: {error}; {advice}", path.display())
        })?;
        Ok(Self { replies: BufReader::new(stream.try_clone()?), stream })
    }

    /// Sends one command, and returns what follows its `ok`.
    pub fn ask(&mut self, command: &str) -> Result<String> {
        let sent = self.stream.write_all(format!("{command}\n").as_bytes());
        // A server that hangs up says why first.
        let reply = read_reply(&mut self.replies)?.map_err(|cause| anyhow!(cause))?;
        Ok(sent.map(|()| reply)?)
    }

    pub fn ask_json<T: serde::de::DeserializeOwned>(&mut self, command: &str) -> Result<T> {
        serde_json::from_str(&self.ask(command)?).context("nfx sent a reply that this version cannot read")
    }

    /// Pipelines the `count` lines of `commands`. Returns the index and cause of the first refusal.
    pub fn pipeline(&mut self, commands: &[u8], count: usize) -> Result<Option<(usize, String)>> {
        std::thread::scope(|scope| {
            // If the write fails, so does the reading of the replies.
            scope.spawn(|| (&self.stream).write_all(commands));
            let mut refused = None;
            for index in 0..count {
                let reply = read_reply(&mut self.replies)?;
                refused = refused.or(reply.err().map(|cause| (index, cause)));
            }
            Ok(refused)
        })
    }
}

/// The value of an `ok`, or the cause of an `error:`.
fn read_reply(replies: &mut impl BufRead) -> Result<Result<String, String>> {
    let mut line = String::new();
    replies.read_line(&mut line).context("cannot read nfx's reply")?;
    match (line.strip_prefix("ok"), line.strip_prefix("error:")) {
        _ if !line.ends_with('\n') => bail!("nfx closed the connection before it replied"),
        (Some(value), _) => Ok(Ok(value.trim().into())),
        (_, Some(cause)) => Ok(Err(cause.trim().into())),
        _ => bail!("this is not nfx's control socket"),
    }
}

// Reading the JSON of replies, in which a missing field counts as empty.

pub fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

pub fn number(value: &Value) -> u64 {
    value.as_u64().unwrap_or_default()
}

pub fn items(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

/// The faces of `stats`, those with the most bytes first.
pub fn busiest(faces: &Value) -> Vec<&Value> {
    let mut faces: Vec<_> = items(faces).iter().collect();
    faces.sort_by_key(|face| std::cmp::Reverse(number(&face["bytes_in"]) + number(&face["bytes_out"])));
    faces
}

//! Listening on a unix socket without taking over another program's.

use std::io::ErrorKind;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use mio::net::{UnixListener, UnixStream};
use rustix::fs::Mode;

/// A listening socket, whose file goes when it is dropped.
pub struct SocketFile {
    pub listener: UnixListener,
    path: PathBuf,
    inode: u64,
}

impl SocketFile {
    /// Listens at `path` with the permissions `mode`. A stale socket there is replaced.
    ///
    /// This changes the umask for a moment, so call it before other threads create files.
    pub fn bind(path: &Path, mode: u32) -> Result<Self> {
        Self::try_bind(path, mode).with_context(|| format!("cannot listen on {}", path.display()))
    }

    pub fn uri(&self) -> String {
        format!("unix://{}", std::path::absolute(&self.path).unwrap_or_default().display())
    }

    fn try_bind(path: &Path, mode: u32) -> Result<Self> {
        if let Some(folder) = path.parent() {
            std::fs::create_dir_all(folder)?;
        }
        if let Ok(existing) = path.symlink_metadata() {
            ensure!(existing.file_type().is_socket(), "something that is not a socket is there");
            match UnixStream::connect(path) {
                Err(error) if error.kind() == ErrorKind::ConnectionRefused => std::fs::remove_file(path)?,
                Err(error) if error.kind() != ErrorKind::WouldBlock => return Err(error.into()),
                _ => bail!("a running forwarder holds it"),
            }
        }
        let umask = rustix::process::umask(Mode::from_bits_truncate(!mode & 0o777));
        let listener = UnixListener::bind(path);
        rustix::process::umask(umask);
        Ok(Self { listener: listener?, path: path.into(), inode: path.metadata()?.ino() })
    }
}

impl Drop for SocketFile {
    fn drop(&mut self) {
        if self.path.metadata().is_ok_and(|file| file.ino() == self.inode) {
            _ = std::fs::remove_file(&self.path);
        }
    }
}

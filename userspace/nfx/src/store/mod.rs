//! The state folder: what was done to the routes over the control socket.
//!
//! Changes are appended to numbered journals. When the current one has grown, a thread folds the
//! closed ones into the snapshot, so neither forwarding nor updates wait for that.

mod format;

use std::fs::{File, TryLockError};
use std::io::{ErrorKind, Read};
use std::os::unix::fs::{DirBuilderExt, FileExt};
use std::path::{Path, PathBuf};
use std::thread::JoinHandle;

use anyhow::{Context, Result, bail, ensure};
use nfx_wire::Name;

pub use self::format::{Change, Contents};
use self::format::{Kind, Overrides};

const SNAPSHOT: &str = "routes.snapshot";
const JOURNAL: &str = "routes.journal.";
/// A journal is closed when it is larger than both this and the snapshot.
const MIN_JOURNAL: u64 = 16 << 20;

pub struct Store {
    folder: PathBuf,
    /// The folder, locked against a second nfx.
    lock: File,
    /// The current journal, once there is one, and its length without any failed write.
    journal: Option<(File, u64)>,
    number: u64,
    /// Whether a failed write may have left bytes after that length.
    has_debris: bool,
    /// Whether the folder has an entry that is not on disk yet.
    is_folder_dirty: bool,
    block: Vec<u8>,
    snapshot_bytes: u64,
    folding: Option<JoinHandle<()>>,
}

fn journal_path(folder: &Path, number: u64) -> PathBuf {
    folder.join(format!("{JOURNAL}{number}"))
}

fn journal_numbers(folder: &Path) -> Result<Vec<u64>> {
    let names = folder.read_dir()?.map(|entry| Ok(entry?.file_name())).collect::<Result<Vec<_>>>()?;
    let mut numbers: Vec<_> =
        names.iter().filter_map(|name| name.to_str()?.strip_prefix(JOURNAL)?.parse().ok()).collect();
    numbers.sort_unstable();
    Ok(numbers)
}

/// Reads a file into memory that goes back to the system when it is dropped. glibc may keep a freed
/// block of up to 32 MiB for good, but maps a larger one apart. The unused part is never touched.
fn read_apart(path: &Path) -> std::io::Result<Vec<u8>> {
    let mut bytes = Vec::with_capacity(33 << 20);
    File::open(path)?.read_to_end(&mut bytes).map(|_| bytes)
}

/// The snapshot and the journals after it, read and checked.
struct Files {
    /// The snapshot, if there is one, comes first.
    contents: Vec<Contents>,
    /// The journals' numbers.
    numbers: std::ops::Range<u64>,
}

impl Files {
    /// Reads the journals below `end`.
    fn read(folder: &Path, end: u64) -> Result<Self> {
        let read = |path: PathBuf, kind| {
            let bytes = read_apart(&path).with_context(|| format!("cannot read {}", path.display()))?;
            Contents::check(bytes, kind)
                .with_context(|| format!("{} cannot be used, and is left as it is", path.display()))
        };
        let snapshot = folder.join(SNAPSHOT);
        let mut contents =
            if snapshot.try_exists()? { vec![read(snapshot, Kind::Snapshot)?] } else { Vec::new() };
        let first = contents.first().map_or(0, |snapshot| snapshot.number);
        let numbers: Vec<_> =
            journal_numbers(folder)?.into_iter().filter(|number| (first..end).contains(number)).collect();
        for (&number, expected) in numbers.iter().zip(first..) {
            let path = journal_path(folder, expected);
            ensure!(number == expected, "{} is missing, so the stored routes are incomplete", path.display());
            let journal = read(path.clone(), Kind::Journal)?;
            ensure!(journal.number == number, "{} has been renamed", path.display());
            ensure!(
                journal.torn() == 0 || Some(&number) == numbers.last(),
                "{} is damaged at its end",
                path.display()
            );
            contents.push(journal);
        }
        Ok(Self { contents, numbers: first..first + numbers.len() as u64 })
    }

    fn fold(&self) -> Overrides<'_> {
        format::fold(&self.contents)
    }
}

/// What the stored changes come to.
pub struct Stored(Files);

impl Stored {
    /// Each prefix and next hop that overrides the route file: with a cost, or as deleted.
    pub fn overrides(&self) -> impl ExactSizeIterator<Item = (Name<'_>, &str, Option<u64>)> {
        self.0.fold().into_iter().map(|((prefix, hop), cost)| (prefix, hop, cost))
    }
}

impl Store {
    pub fn open(folder: &Path) -> Result<(Self, Stored)> {
        let lock = std::fs::DirBuilder::new()
            .recursive(true)
            .mode(0o750)
            .create(folder)
            .and_then(|()| File::open(folder));
        let lock = lock.with_context(|| {
            format!("cannot use the state folder {}; --state-dir names another", folder.display())
        })?;
        match lock.try_lock() {
            Err(TryLockError::WouldBlock) => {
                bail!("another nfx uses the state folder {}; --state-dir names another", folder.display())
            }
            locked => locked?,
        }
        let files = Files::read(folder, u64::MAX)?;
        let (number, mut journal) = (files.numbers.clone().last().unwrap_or(files.numbers.start), None);
        if let Some(last) = files.contents.last().filter(|_| !files.numbers.is_empty()) {
            let path = journal_path(folder, number);
            let file = File::options()
                .write(true)
                .open(&path)
                .with_context(|| format!("cannot write {}", path.display()))?;
            if last.torn() > 0 {
                tracing::warn!(
                    "{}: dropping a torn write of {} bytes at its end",
                    path.display(),
                    last.torn()
                );
                file.set_len(last.good as u64)?;
            }
            journal = Some((file, last.good as u64));
        }
        let (block, folding) = Default::default();
        let mut store = Self {
            folder: folder.into(),
            lock,
            journal,
            number,
            has_debris: false,
            is_folder_dirty: true,
            block,
            snapshot_bytes: 0,
            folding,
        };
        store.finish_folding();
        Ok((store, Stored(files)))
    }

    /// Reads everything again.
    pub fn stored(&mut self) -> Result<Stored> {
        self.finish_folding();
        Files::read(&self.folder, u64::MAX).map(Stored)
    }

    pub fn bytes(&self) -> u64 {
        self.snapshot_bytes + self.journal.as_ref().map_or(0, |(_, length)| *length)
    }

    /// Notes a change for the next `write`.
    pub fn record(&mut self, prefix: Name<'_>, hop: &str, change: Change) {
        format::push_record(&mut self.block, prefix, hop, change);
    }

    /// Writes the noted changes as one block, so that they come back all or not at all.
    pub fn write(&mut self) -> Result<()> {
        if self.block.is_empty() {
            return Ok(());
        }
        format::seal(&mut self.block);
        let written = self.append();
        self.block.clear();
        self.block.shrink_to(1 << 20);
        written
            .with_context(|| format!("cannot write {}", journal_path(&self.folder, self.number).display()))?;
        if let Err(error) = self.close_if_large() {
            tracing::warn!("cannot start a snapshot of the routes: {error:#}");
        }
        Ok(())
    }

    fn append(&mut self) -> std::io::Result<()> {
        let (file, length) = match &mut self.journal {
            Some(journal) => journal,
            none => {
                let header = format::header(Kind::Journal, self.number);
                self.is_folder_dirty = true;
                none.insert((create(&journal_path(&self.folder, self.number), &header)?, header.len() as u64))
            }
        };
        if self.has_debris {
            file.set_len(*length)?;
        }
        let written = file.write_all_at(&self.block, *length);
        self.has_debris = written.is_err() && file.set_len(*length).is_err();
        written.map(|()| *length += self.block.len() as u64)
    }

    /// Waits until all that was written is on disk.
    pub fn sync(&mut self) -> Result<()> {
        let Some((file, _)) = &self.journal else { return Ok(()) };
        let synced =
            file.sync_data().and_then(|()| if self.is_folder_dirty { self.lock.sync_all() } else { Ok(()) });
        synced
            .with_context(|| format!("cannot sync {}", self.folder.display()))
            .map(|()| self.is_folder_dirty = false)
    }

    fn finish_folding(&mut self) {
        self.folding.take().map(JoinHandle::join);
        self.snapshot_bytes = self.folder.join(SNAPSHOT).metadata().map_or(0, |file| file.len());
    }

    fn close_if_large(&mut self) -> Result<()> {
        if self.folding.as_ref().is_some_and(JoinHandle::is_finished) {
            self.finish_folding();
        }
        if self.folding.is_some()
            || self.journal.as_ref().is_none_or(|(_, length)| *length < self.snapshot_bytes.max(MIN_JOURNAL))
        {
            return Ok(());
        }
        // Only the last journal may ever be torn.
        self.sync()?;
        (self.journal, self.number) = (None, self.number + 1);
        let (folder, end) = (self.folder.clone(), self.number);
        let fold = move || {
            crate::privileges::yield_to_others();
            if let Err(error) = write_snapshot(&folder, end) {
                tracing::warn!("cannot write a snapshot of the routes, so the journals stay: {error:#}");
            }
        };
        self.folding = Some(std::thread::Builder::new().name("nfx-snapshot".into()).spawn(fold)?);
        Ok(())
    }
}

/// Makes a file that has all of `bytes` on disk, or does not exist.
fn create(path: &Path, bytes: &[u8]) -> std::io::Result<File> {
    let draft = path.with_extension(if path.ends_with(SNAPSHOT) { "snapshot-draft" } else { "draft" });
    let file = File::create(&draft)?;
    let made = file
        .write_all_at(bytes, 0)
        .and_then(|()| file.sync_data())
        .and_then(|()| std::fs::rename(&draft, path));
    made.map(|()| file).inspect_err(|_| _ = std::fs::remove_file(&draft))
}

/// Folds the journals below `end` into the snapshot, and removes them.
fn write_snapshot(folder: &Path, end: u64) -> Result<()> {
    create(&folder.join(SNAPSHOT), &format::snapshot(end, Files::read(folder, end)?.fold()))?;
    File::open(folder)?.sync_all()?;
    for number in journal_numbers(folder)?.into_iter().filter(|&number| number < end) {
        std::fs::remove_file(journal_path(folder, number))
            .or_else(|error| if error.kind() == ErrorKind::NotFound { Ok(()) } else { Err(error) })?;
    }
    Ok(())
}

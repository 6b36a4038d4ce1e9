//! Builds the data from an append-only file, on an engine of its own that no client can reach.
//!
//! Loading changes no file. Only the last file may end early, as a crash leaves it: the data is
//! then that of the last whole write, and [`LastFile::reopen`] cuts the rest off.

use std::fs::{self, File};
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use baton_proto::acl::Acl;
use baton_proto::resp::Reply;

use super::Paths;
use super::note::{self, Note, Place};
use super::reader::{Fault, Reader, Record};
use super::rewrite::FIRST_AT_START;
use crate::command::args::{self, Args};
use crate::command::spec::flag::ADMIN;
use crate::command::{Registry, obey};
use crate::config::Config;
use crate::engine::Engine;
use crate::engine::clients::{ClientKey, ClientKind, Ends, Handle};
use crate::persistence::{Image, Progress, READ_BUFFER};

pub(in crate::persistence) struct Loaded {
    pub(in crate::persistence) image: Image,
    pub(in crate::persistence) ending: Ending,
    /// It has no key, no function and no command.
    pub(in crate::persistence) is_blank: bool,
    /// It was made when a node started, and has not been rewritten since.
    pub(in crate::persistence) is_first: bool,
}

/// What further writes can be added to.
pub(in crate::persistence) enum Ending {
    Open(LastFile),
    /// Nothing: it takes a rewrite.
    Closed,
    /// Nothing, since it is the one file of Redis 6 or earlier.
    SingleFile,
}

pub(in crate::persistence) struct LastFile {
    path: PathBuf,
    /// Without a torn tail.
    pub(super) len: u64,
    /// The size of the files before it.
    pub(super) earlier: u64,
}

impl LastFile {
    /// Opens it for writing, with all that was loaded on disk and nothing after that.
    pub(super) fn reopen(&self, paths: &Paths) -> io::Result<File> {
        let mut file = File::options().read(true).write(true).open(&self.path)?;
        if file.metadata()?.len() > self.len {
            // A damaged length looks just like a torn tail, so the bytes are kept if there is room.
            let kept = paths.named("torn");
            file.seek(SeekFrom::Start(self.len))?;
            match File::create(&kept).and_then(|mut copy| io::copy(&mut file, &mut copy)) {
                Ok(_) => tracing::info!(kept = %kept.display(), "cutting off the torn tail"),
                Err(cause) => tracing::warn!(%cause, "cutting off the torn tail without a copy"),
            }
            file.set_len(self.len)?;
        }
        file.sync_all().map(|()| file)
    }
}

/// The error names the file and the cause.
pub(in crate::persistence) fn load(
    config: &Config,
    commands: &'static Registry,
    acl: Arc<Acl>,
    started: impl FnOnce(Arc<Progress>),
) -> Result<Loaded, String> {
    let paths = Paths::new(config);
    let manifest = paths.read_manifest().map_err(|cause| failed(&paths.manifest(), cause))?;
    let files: Vec<_> = match &manifest {
        Some(manifest) => manifest.parts().map(|part| paths.of(part)).collect(),
        None if paths.single_file.is_file() => vec![paths.single_file.clone()],
        None => return Err(failed(&paths.manifest(), "it is missing")),
    };
    let size = |path: &PathBuf| fs::metadata(path).map(|it| it.len()).map_err(|e| failed(path, e));
    let sizes = files.iter().map(size).collect::<Result<Vec<_>, _>>()?;
    let progress = Arc::new(Progress::new("loading the AOF", Some(sizes.iter().sum())));
    started(progress.clone());
    let (mut replay, mut end, last) =
        (Replay::new(config, commands, acl), End::default(), files.len() - 1);
    for (index, (path, &size)) in files.iter().zip(&sizes).enumerate() {
        end = replay.file(path, size, index == 0, &progress).map_err(|e| failed(path, e))?;
        let (whole, torn) = (end.whole, size.saturating_sub(end.whole));
        let excuse = match torn {
            0 => continue,
            _ if index < last => "and is not the last file",
            _ if !config.aof_load_truncated => "and `aof-load-truncated` is off",
            _ => {
                let file = path.display();
                tracing::warn!(%file, whole, torn, "the AOF has a torn tail, which is left out");
                continue;
            }
        };
        return Err(failed(path, format!("it is cut short after offset {whole}, {excuse}")));
    }
    let ending = match &manifest {
        None => Ending::SingleFile,
        Some(manifest) if manifest.increments.is_empty() || end.has_stale_note => Ending::Closed,
        Some(_) => Ending::Open(LastFile {
            path: files[last].clone(),
            len: end.whole,
            earlier: sizes[..last].iter().sum(),
        }),
    };
    let Replay { engine, has_commands, .. } = replay;
    let has_data = engine.store.has_keys() || !engine.scripts.libraries.sources().is_empty();
    let place = end.place.filter(|&(_, db)| db < config.databases);
    Ok(Loaded {
        image: Image {
            store: engine.store,
            libraries: engine.scripts.libraries,
            position: place.map(|(position, _)| position),
            stream_db: place.map_or(0, |(_, db)| db),
            len: progress.done(),
        },
        ending,
        is_blank: !has_data && !has_commands,
        is_first: manifest.iter().flat_map(|it| it.parts()).all(|it| it.sequence == FIRST_AT_START),
    })
}

fn failed(path: &Path, cause: impl std::fmt::Display) -> String {
    format!("cannot load {}: {cause}", path.display())
}

/// How a file ends.
#[derive(Debug, Default)]
struct End {
    /// The offset up to which it was applied.
    whole: u64,
    place: Option<Place>,
    /// A note in it speaks of bytes beyond the end, and would be taken to mean those added next.
    has_stale_note: bool,
}

#[derive(Debug, thiserror::Error)]
enum FileError {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("{0}")]
    Base(String),
    #[error("{cause} (offset {offset})")]
    At { offset: u64, cause: String },
}

struct Replay {
    engine: Engine,
    /// It stands for a primary, whose commands hold whatever the limits and the time are now.
    client: ClientKey,
    scratch: Reply,
    has_commands: bool,
}

impl Replay {
    fn new(config: &Config, commands: &'static Registry, acl: Arc<Acl>) -> Self {
        let mut engine = Engine::new(config.clone(), commands, acl);
        engine.enter();
        let client = engine.connect(Handle::new(Ends::Unix, -1), ClientKind::Primary);
        Self { engine, client, scratch: Reply::default(), has_commands: false }
    }

    fn file(
        &mut self,
        path: &Path,
        size: u64,
        is_first: bool,
        progress: &Progress,
    ) -> Result<End, FileError> {
        let mut file = File::open(path)?;
        let (mut magic, mut start) = ([0; 5], 0);
        if is_first
            && file.read_exact_at(&mut magic, 0).is_ok()
            && matches!(&magic, b"REDIS" | b"VALKE")
        {
            let source = BufReader::with_capacity(READ_BUFFER, &file);
            let image = Image::read(source, &self.engine.config, progress, || {});
            let image = image.map_err(|cause| FileError::Base(cause.to_string()))?;
            start = file.seek(SeekFrom::Start(image.len))?;
            (self.engine.store, self.engine.scripts.libraries) = (image.store, image.libraries);
        }
        self.engine.clients[self.client].session.db = 0;
        self.commands(&file, start, end_before_zeros(&file, start, size)?, progress)
    }

    /// Applies what `file` has from `start`, where it stands, to `end`.
    fn commands(
        &mut self,
        file: &File,
        start: u64,
        end: u64,
        progress: &Progress,
    ) -> Result<End, FileError> {
        let source = BufReader::with_capacity(READ_BUFFER, file.take(end - start));
        let mut reader = Reader::new(progress.meter(source), start);
        let (mut whole, mut noted, mut furthest) = (start, None, 0);
        loop {
            let offset = reader.offset();
            let at = |cause: String| FileError::At { offset, cause };
            let note = match reader.next() {
                Ok(None) | Err(Fault::Torn) => break,
                Err(fault) => return Err(at(fault.to_string())),
                Ok(Some(Record::Command(args))) => self.apply(&args).map(|()| None).map_err(at)?,
                Ok(Some(Record::Annotation(line))) => {
                    Note::parse(line).filter(|it| it.at == offset)
                }
            };
            if let Some(note) = note {
                let until = reader.offset().saturating_add(note.len);
                // Part of a write has no position, so all of it goes. No reply has waited for it.
                if until > end && !was_taken_over(file, reader.offset(), end)? {
                    break;
                }
                (noted, furthest) = (Some((until, note.place)), until.max(furthest));
            }
            if self.engine.clients[self.client].session.transaction.is_none() {
                whole = reader.offset();
            }
        }
        let place = noted.filter(|&(until, _)| until == whole).map(|(_, place)| place);
        Ok(End { whole, place, has_stale_note: furthest > whole })
    }

    fn apply(&mut self, args: Args<'_>) -> Result<(), String> {
        self.has_commands = true;
        let command = self.engine.commands.resolve_replicated(args);
        // These act on the node or the network, and Redis never puts them in a file.
        let outcome = if command.is_ok_and(|it| it.has(ADMIN) || it.name == "migrate") {
            Err("it has no place in this file".into())
        } else {
            obey(&mut self.engine, self.client, args, &mut self.scratch)
        };
        outcome.map_err(|error| format!("{} cannot be executed: {error}", args::shown(args[0])))
    }
}

/// Whether the bytes from `start` to `end` are more than the beginning of one write of Baton's.
fn was_taken_over(file: &File, start: u64, end: u64) -> io::Result<bool> {
    let later_note = format!("\r\n{} ", note::MAGIC);
    let signs = [&b"*2\r\n$6\r\nSELECT\r\n"[..], later_note.as_bytes()];
    // Each window reaches into the next, so that no sign is cut in two.
    let mut buffer = vec![0; READ_BUFFER + signs[0].len().max(signs[1].len())];
    for at in (start..end).step_by(READ_BUFFER) {
        let len = (end - at).min(buffer.len() as u64) as usize;
        let window = &mut buffer[..len];
        file.read_exact_at(window, at)?;
        if at == start && window.starts_with(note::MAGIC.as_bytes())
            || signs.iter().any(|sign| memchr::memmem::find(window, sign).is_some())
        {
            return Ok(true);
        }
    }
    Ok(false)
}

/// After a power cut a file may have grown by blocks that were never filled.
fn end_before_zeros(file: &File, start: u64, mut end: u64) -> io::Result<u64> {
    let mut block = [0; 4096];
    while end > start {
        let len = (end - start).min(block.len() as u64);
        end -= len;
        file.read_exact_at(&mut block[..len as usize], end)?;
        if let Some(last) = block[..len as usize].iter().rposition(|&byte| byte != 0) {
            return Ok(end + last as u64 + 1);
        }
    }
    Ok(start)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_later_note_is_found_wherever_the_windows_meet() {
        let note = format!("\r\n{} ", note::MAGIC);
        for at in READ_BUFFER - note.len() - 1..=READ_BUFFER + 1 {
            let (file, end) = (tempfile::tempfile().unwrap(), (at + note.len()) as u64);
            file.write_all_at(note.as_bytes(), at as u64).unwrap();
            assert!(was_taken_over(&file, 0, end).unwrap());
            assert!(!was_taken_over(&file, 0, end - 1).unwrap());
        }
    }
}

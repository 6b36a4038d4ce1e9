//! The folder of an append-only file, and the names in it.
//!
//! The manifest alone says which files count. New files get new names, and one rename of the
//! manifest switches from the old set to the new.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use baton_proto::state_file::{Lock, StateError, sync_folder_of};

use super::manifest::{Manifest, Part};
use crate::config::Config;
use crate::persistence::Draft;

/// Where the settings put an append-only file.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Paths {
    folder: PathBuf,
    /// What the name of every file starts with.
    stem: String,
    /// The one file of Redis 6 and earlier.
    pub(super) single_file: PathBuf,
}

impl Paths {
    pub(crate) fn new(config: &Config) -> Self {
        Self {
            folder: config.dir.join(&config.appenddirname),
            stem: config.appendfilename.clone(),
            single_file: config.dir.join(&config.appendfilename),
        }
    }

    pub(crate) fn manifest(&self) -> PathBuf {
        self.named("manifest")
    }

    /// A file which shows that there is an append-only file here, be it whole or not.
    pub(crate) fn evidence(&self) -> io::Result<Option<PathBuf>> {
        for path in [self.manifest(), self.single_file.clone()] {
            if path.try_exists()? && !path.is_dir() {
                return Ok(Some(path));
            }
        }
        // Files beside a first manifest that was never put in place have never counted.
        let were_listed = !self.next_manifest().try_exists()?;
        Ok(self.parts()?.first().filter(|_| were_listed).map(|part| self.of(part)))
    }

    /// Whether another process has claimed it.
    pub(crate) fn is_in_use(&self) -> bool {
        matches!(Lock::acquire(&self.folder.join(&self.stem)), Err(StateError::Locked(_)))
    }

    pub(super) fn of(&self, part: &Part) -> PathBuf {
        self.folder.join(&part.name)
    }

    pub(super) fn named(&self, ending: &str) -> PathBuf {
        self.folder.join(format!("{}.{ending}", self.stem))
    }

    /// `None` if there is none.
    pub(super) fn read_manifest(&self) -> Result<Option<Manifest>, String> {
        match fs::read(self.manifest()) {
            Ok(text) => Manifest::parse(&text).map(Some),
            Err(cause) if cause.kind() == ErrorKind::NotFound => Ok(None),
            Err(cause) => Err(cause.to_string()),
        }
    }

    fn next_manifest(&self) -> PathBuf {
        self.named("manifest.next")
    }

    /// The files that are named like parts, listed or not.
    fn parts(&self) -> io::Result<Vec<Part>> {
        let part = |name: String| {
            let (sequence, kind) =
                name.strip_prefix(&self.stem)?.strip_prefix('.')?.split_once('.')?;
            let is_part = matches!(kind, "base.rdb" | "base.aof" | "incr.aof");
            let sequence: u32 = sequence.parse().ok().filter(|_| is_part)?;
            Some(Part { name, sequence: sequence.into() })
        };
        match fs::read_dir(&self.folder) {
            Err(cause)
                if matches!(cause.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) =>
            {
                Ok(Vec::new())
            }
            entries => {
                let names = entries?.flatten().filter_map(|it| it.file_name().into_string().ok());
                Ok(names.filter_map(part).collect())
            }
        }
    }
}

/// The sole right to write to those paths.
#[derive(Debug)]
pub(crate) struct Folder {
    pub(super) paths: Paths,
    _lock: Lock,
}

impl Folder {
    /// The error names the path.
    pub(crate) fn claim(paths: Paths) -> Result<Self, String> {
        let failed = |cause: io::Error| format!("{}: {cause}", paths.folder.display());
        if !paths.folder.is_dir() {
            fs::create_dir_all(&paths.folder).map_err(failed)?;
            sync_folder_of(&paths.folder).map_err(failed)?;
        }
        let stem = paths.folder.join(&paths.stem);
        let lock = Lock::acquire(&stem).map_err(|cause| cause.to_string())?;
        Draft::remove_leftovers(&stem).map_err(failed)?;
        Ok(Self { paths, _lock: lock })
    }

    pub(crate) fn draft(&self) -> io::Result<Draft> {
        Draft::beside(self.paths.folder.join(&self.paths.stem))
    }

    /// Makes two sealed drafts the whole append-only file, with a number of at least `sequence`.
    /// If that fails, the old files still count. Otherwise [`Folder::settle`] must follow.
    pub(super) fn switch_to(
        &self,
        base: Draft,
        increment: Draft,
        sequence: u64,
    ) -> io::Result<Vec<Part>> {
        let paths = &self.paths;
        let mut old = paths.parts()?;
        let sequence = old.iter().map(|part| part.sequence + 1).fold(sequence, u64::max);
        let parts = ["base.rdb", "incr.aof"]
            .map(|kind| Part { name: format!("{}.{sequence}.{kind}", paths.stem), sequence });
        let manifest =
            Manifest { base: Some(parts[0].clone()), increments: vec![parts[1].clone()] };
        let listed = paths.read_manifest().ok().flatten().unwrap_or_default();
        let is_replaced = |old: &&Part| parts.iter().all(|new| new.name != old.name);
        old.extend(listed.parts().filter(is_replaced).cloned());
        let switch = || {
            let mut file = File::create(paths.next_manifest())?;
            file.write_all(manifest.to_string().as_bytes())?;
            file.sync_all()?;
            base.rename_to(&paths.of(&parts[0]))?;
            increment.rename_to(&paths.of(&parts[1]))?;
            sync_folder_of(&paths.manifest())?;
            fs::rename(paths.next_manifest(), paths.manifest())
        };
        switch().map(|()| old).inspect_err(|_| self.remove(&parts))
    }

    /// Makes a switch durable, and only then deletes the `old` files.
    pub(super) fn settle(&self, old: &[Part]) -> io::Result<()> {
        sync_folder_of(&self.paths.manifest()).map(|()| self.remove(old))
    }

    /// A file that stays does no harm, and the next rewrite tries again.
    fn remove(&self, parts: &[Part]) {
        let unlink = |path: &Path| {
            let file = File::open(path).ok()?;
            fs::remove_file(path).ok().map(|()| file)
        };
        let files: Vec<_> = parts.iter().filter_map(|it| unlink(&self.paths.of(it))).collect();
        // Freeing the blocks takes long, and falls to whoever closes a file last.
        drop(std::thread::Builder::new().spawn(move || drop(files)));
    }
}

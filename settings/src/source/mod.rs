//! Turns files and flags into directives, with every `include` replaced by what it names.

pub(crate) mod conf;
pub(crate) mod encoding;
pub(crate) mod flags;
pub(crate) mod toml;

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use baton_proto::glob;

use crate::Error;
use crate::directive::{Directive, Place};

/// Refuses a data file or a device that was named by mistake.
const MAX_FILE_BYTES: u64 = 16 << 20;

/// Collects directives in the order in which they take effect.
#[derive(Default)]
pub(crate) struct Reader {
    pub directives: Vec<Directive>,
    /// The chain of files being read, to detect one that includes itself.
    open: Vec<PathBuf>,
}

impl Reader {
    pub fn file(&mut self, path: &Path) -> Result<(), Error> {
        let bytes = read_file(path).map_err(|cause| Error::new(path.display(), cause))?;
        self.contents(path, &bytes)
    }

    pub fn stdin(&mut self) -> Result<(), Error> {
        let bytes = read_bounded(io::stdin()).map_err(|cause| Error::new("stdin", cause))?;
        self.contents(Path::new("stdin"), &bytes)
    }

    /// Reads `bytes` as the file at `path`.
    pub fn contents(&mut self, path: &Path, bytes: &[u8]) -> Result<(), Error> {
        let text = encoding::decode(bytes).map_err(|cause| Error::new(path.display(), cause))?;
        let directives =
            if is_toml(path) { toml::parse(path, &text)? } else { conf::parse(path, &text)? };
        self.open.push(identity(path));
        self.extend(directives)?;
        self.open.pop();
        Ok(())
    }

    pub fn extend(&mut self, directives: Vec<Directive>) -> Result<(), Error> {
        for directive in directives {
            if directive.name == "include" {
                self.include(&directive)?;
            } else {
                self.directives.push(directive);
            }
        }
        Ok(())
    }

    fn include(&mut self, include: &Directive) -> Result<(), Error> {
        if include.args.is_empty() {
            return Err(include.error("`include`: wrong number of arguments"));
        }
        for pattern in &include.args {
            for path in self.locate(Path::new(OsStr::from_bytes(pattern)), &include.place) {
                let fail = |cause: &dyn std::fmt::Display| {
                    include.error(format_args!("can't include {}: {cause}", path.display()))
                };
                if self.open.contains(&identity(&path)) {
                    return Err(fail(&"it includes itself"));
                }
                let bytes = read_file(&path).map_err(|cause| fail(&cause))?;
                self.contents(&path, &bytes)?;
            }
        }
        Ok(())
    }

    /// Redis looks for a relative path in its working directory, which a `dir` above has already
    /// changed. Where that finds nothing, the including file's folder is what people mean.
    fn locate(&self, pattern: &Path, from: &Place) -> Vec<PathBuf> {
        let dir = self.directives.iter().rfind(|directive| directive.name == "dir");
        let dir = dir.and_then(|dir| dir.args.first()).map_or(&[][..], Vec::as_slice);
        let as_redis = expand(&Path::new(OsStr::from_bytes(dir)).join(pattern));
        match from {
            Place::Line(file, _) if !as_redis.iter().any(|path| path.exists()) => {
                expand(&file.parent().unwrap_or(Path::new("")).join(pattern))
            }
            _ => as_redis,
        }
    }
}

pub(crate) fn is_toml(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("toml"))
}

pub(crate) fn read_file(path: &Path) -> io::Result<Vec<u8>> {
    read_bounded(File::open(path)?)
}

fn read_bounded(source: impl Read) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    if source.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes)? as u64 > MAX_FILE_BYTES {
        return Err(io::Error::other(format!("larger than {} MB", MAX_FILE_BYTES >> 20)));
    }
    Ok(bytes)
}

fn identity(path: &Path) -> PathBuf {
    fs::canonicalize(path).unwrap_or_else(|_| path.to_owned())
}

/// The paths that match `pattern`, in alphabetical order. Without wildcards, the path itself.
fn expand(pattern: &Path) -> Vec<PathBuf> {
    let is_wild = |part: &OsStr| part.as_bytes().iter().any(|byte| b"*?[".contains(byte));
    if !is_wild(pattern.as_os_str()) {
        return vec![pattern.to_owned()];
    }
    let mut paths = vec![PathBuf::from(".")];
    for part in pattern {
        paths = if is_wild(part) {
            paths.iter().flat_map(|folder| matching_entries(folder, part.as_bytes())).collect()
        } else {
            paths.iter().map(|folder| folder.join(part)).collect()
        };
    }
    paths.retain(|path| path.exists());
    paths.sort();
    paths
}

fn matching_entries(folder: &Path, pattern: &[u8]) -> Vec<PathBuf> {
    let matches = |name: &[u8]| {
        let hidden = name.starts_with(b".") && !pattern.starts_with(b".");
        !hidden && glob::matches(pattern, name)
    };
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    entries
        .filter(|entry| matches(entry.file_name().as_bytes()))
        .map(|entry| entry.path())
        .collect()
}

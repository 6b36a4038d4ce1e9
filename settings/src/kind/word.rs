//! Kinds that take one word: switches, choices, text and paths.

use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use super::{Scalar, utf8};

/// `yes` or `no`.
pub struct Bool;

/// One of several names. Two names may stand for one value; the first is shown.
pub struct Choice<V: 'static>(pub &'static [(&'static str, V)]);

/// Text on one line. In an `Option`, the empty text is `None`.
pub struct Text;

/// A path, or `""` for none.
pub struct FilePath;

/// A file's name, without a folder.
pub struct FileName;

/// A folder that exists, kept as an absolute path.
pub struct Directory;

/// The one value that is safe to accept for a feature Baton lacks, and why others are refused.
pub struct Only(pub &'static str, pub &'static str);

crate::scalar_kinds!(Bool, Choice<V> [V], Text, FilePath, FileName, Directory, Only);

impl Scalar<bool> for Bool {
    fn syntax(&self) -> String {
        "`yes`, `no`".into()
    }

    fn parse(&self, arg: &[u8]) -> Result<bool, String> {
        match &arg.to_ascii_lowercase()[..] {
            b"yes" => Ok(true),
            b"no" => Ok(false),
            _ => Err("argument must be 'yes' or 'no'".into()),
        }
    }

    fn show(&self, value: &bool) -> Vec<u8> {
        if *value { "yes" } else { "no" }.into()
    }
}

impl<V: PartialEq> Choice<V> {
    pub fn name(&self, value: V) -> &'static str {
        self.0.iter().find(|(_, known)| *known == value).map_or("", |(name, _)| name)
    }

    fn names(&self, separator: &str) -> String {
        self.0.iter().map(|(name, _)| *name).collect::<Vec<_>>().join(separator)
    }
}

impl<V: Copy + PartialEq + Send + Sync> Scalar<V> for Choice<V> {
    fn syntax(&self) -> String {
        format!("`{}`", self.names("`, `"))
    }

    fn parse(&self, arg: &[u8]) -> Result<V, String> {
        match self.0.iter().find(|(name, _)| arg.eq_ignore_ascii_case(name.as_bytes())) {
            Some((_, value)) => Ok(*value),
            None => Err(format!("argument(s) must be one of the following: {}", self.names(", "))),
        }
    }

    fn show(&self, value: &V) -> Vec<u8> {
        self.name(*value).into()
    }
}

impl Scalar<String> for Text {
    fn syntax(&self) -> String {
        "text".into()
    }

    fn parse(&self, arg: &[u8]) -> Result<String, String> {
        // These values end up in INFO, where a line break would forge a field.
        if arg.iter().any(u8::is_ascii_control) {
            return Err("argument can't contain control characters".into());
        }
        utf8(arg).map(str::to_owned)
    }

    fn show(&self, value: &String) -> Vec<u8> {
        value.as_str().into()
    }
}

impl Scalar<Option<String>> for Text {
    fn syntax(&self) -> String {
        Scalar::<String>::syntax(self)
    }

    fn parse(&self, arg: &[u8]) -> Result<Option<String>, String> {
        self.parse(arg).map(|text: String| (!text.is_empty()).then_some(text))
    }

    fn show(&self, value: &Option<String>) -> Vec<u8> {
        value.as_deref().unwrap_or("").into()
    }
}

impl Scalar<Option<PathBuf>> for FilePath {
    fn syntax(&self) -> String {
        "path".into()
    }

    fn parse(&self, arg: &[u8]) -> Result<Option<PathBuf>, String> {
        Ok((!arg.is_empty()).then(|| OsStr::from_bytes(arg).into()))
    }

    fn show(&self, value: &Option<PathBuf>) -> Vec<u8> {
        value.as_deref().map_or_else(Vec::new, path_bytes)
    }
}

impl Scalar<String> for FileName {
    fn syntax(&self) -> String {
        "file name".into()
    }

    fn parse(&self, arg: &[u8]) -> Result<String, String> {
        if matches!(arg, b"" | b"." | b"..") || arg.iter().any(|byte| b"/\\".contains(byte)) {
            return Err("argument can't be a path, just a filename".into());
        }
        Text.parse(arg)
    }

    fn show(&self, value: &String) -> Vec<u8> {
        value.as_str().into()
    }
}

impl Scalar<PathBuf> for Directory {
    fn syntax(&self) -> String {
        "folder".into()
    }

    fn parse(&self, arg: &[u8]) -> Result<PathBuf, String> {
        let path = Path::new(OsStr::from_bytes(arg));
        match fs::canonicalize(path) {
            Ok(folder) if folder.is_dir() => Ok(folder),
            Ok(_) => Err(format!("{}: Not a directory", path.display())),
            Err(cause) => Err(format!("{}: {cause}", path.display())),
        }
    }

    fn show(&self, value: &PathBuf) -> Vec<u8> {
        path_bytes(value)
    }
}

impl Scalar<()> for Only {
    fn syntax(&self) -> String {
        format!("only `{}`", crate::source::conf::quote(self.0.as_bytes()))
    }

    fn parse(&self, arg: &[u8]) -> Result<(), String> {
        if arg.eq_ignore_ascii_case(self.0.as_bytes()) { Ok(()) } else { Err(self.1.into()) }
    }

    fn show(&self, (): &()) -> Vec<u8> {
        self.0.into()
    }
}

fn path_bytes(path: &Path) -> Vec<u8> {
    path.as_os_str().as_bytes().to_vec()
}

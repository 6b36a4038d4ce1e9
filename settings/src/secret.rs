//! Passwords: kept out of logs, and readable from a file or the environment.

use std::ffi::OsStr;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::Path;
use std::{env, fmt};

use crate::kind::{Args, Kind, WRONG_ARGUMENT_COUNT};
use crate::source::{encoding, read_file};

/// A password. It has no `Display`, and its `Debug` shows nothing.
#[derive(Clone)]
pub struct Secret {
    bytes: Vec<u8>,
    /// How it was given, so that a rewritten file names the source instead of the password.
    args: Vec<Vec<u8>>,
}

impl Secret {
    pub fn new(bytes: impl Into<Vec<u8>>) -> Self {
        let bytes = bytes.into();
        Self { args: vec![bytes.clone()], bytes }
    }

    /// Reads `PASSWORD`, `file PATH` or `env NAME`. An empty `PASSWORD` means none, but an empty
    /// file or variable is an error: a secret that failed to mount must not open the server.
    pub fn parse(args: &Args) -> Result<Option<Self>, String> {
        let bytes = match args {
            [password] => return Ok((!password.is_empty()).then(|| Self::new(&password[..]))),
            [from, path] if from.eq_ignore_ascii_case(b"file") => from_file(path)?,
            [from, name] if from.eq_ignore_ascii_case(b"env") => from_env(name)?,
            _ => return Err(WRONG_ARGUMENT_COUNT.into()),
        };
        if bytes.is_empty() {
            return Err(format!("{} is empty", String::from_utf8_lossy(&args.join(&b' '))));
        }
        Ok(Some(Self { bytes, args: args.to_vec() }))
    }

    pub fn expose(&self) -> &[u8] {
        &self.bytes
    }
}

fn from_file(path: &[u8]) -> Result<Vec<u8>, String> {
    let path = Path::new(OsStr::from_bytes(path));
    let fail = |cause: &dyn fmt::Display| format!("can't read {}: {cause}", path.display());
    let bytes = read_file(path).map_err(|cause| fail(&cause))?;
    let mut text = encoding::decode(&bytes).map_err(|cause| fail(&cause))?;
    while text.pop_if(|byte| *byte == b'\n').is_some() {}
    Ok(text)
}

fn from_env(name: &[u8]) -> Result<Vec<u8>, String> {
    let name = OsStr::from_bytes(name);
    let value = env::var_os(name).map(OsStringExt::into_vec);
    value.ok_or_else(|| format!("the environment variable {} is not set", name.display()))
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret(..)")
    }
}

/// The kind of an optional [`Secret`].
pub struct Password;

impl Kind<Option<Secret>> for Password {
    fn syntax(&self) -> String {
        "`PASSWORD`, `file PATH` or `env NAME`".into()
    }

    fn set(&self, slot: &mut Option<Secret>, args: &Args) -> Result<(), String> {
        *slot = Secret::parse(args)?;
        Ok(())
    }

    fn show(&self, value: &Option<Secret>) -> Vec<u8> {
        value.as_ref().map_or_else(Vec::new, |secret| secret.bytes.clone())
    }

    fn lines(&self, value: &Option<Secret>) -> Vec<Vec<Vec<u8>>> {
        vec![value.as_ref().map_or_else(|| vec![Vec::new()], |secret| secret.args.clone())]
    }
}

//! Kinds of value: how arguments become a typed field, and the field becomes text again.
//!
//! A kind's complaints are in Redis's words, because `CONFIG SET` sends them to clients.

mod network;
mod number;
mod word;

pub use network::{Bind, HostPort};
pub use number::{GB, Int, KB, MB, Memory, Millis, Octal, Seconds};
pub use word::{Bool, Choice, Directory, FileName, FilePath, Only, Text};

pub use crate::secret::Password;

pub const WRONG_ARGUMENT_COUNT: &str = "wrong number of arguments";

/// The words after a directive's name.
pub type Args = [Vec<u8>];

/// The kind of a setting whose field has type `T`.
pub trait Kind<T>: Send + Sync + 'static {
    /// What may be written, in Markdown, for the reference page.
    fn syntax(&self) -> String;

    /// Handles the first occurrence in a configuration, and `CONFIG SET`.
    fn set(&self, slot: &mut T, args: &Args) -> Result<(), String>;

    /// Handles each later occurrence in a configuration.
    fn repeat(&self, slot: &mut T, args: &Args) -> Result<(), String> {
        self.set(slot, args)
    }

    /// The answer to `CONFIG GET`.
    fn show(&self, value: &T) -> Vec<u8>;

    /// The arguments of the directives that produce `value`.
    fn lines(&self, value: &T) -> Vec<Vec<Vec<u8>>> {
        vec![vec![self.show(value)]]
    }
}

/// A kind that takes exactly one argument.
pub trait Scalar<T>: Send + Sync + 'static {
    fn syntax(&self) -> String;

    fn parse(&self, arg: &[u8]) -> Result<T, String>;

    fn show(&self, value: &T) -> Vec<u8>;

    /// The form for a file, if one is easier to read than the answer to `CONFIG GET`.
    fn write(&self, value: &T) -> Vec<u8> {
        self.show(value)
    }
}

/// Makes [`Scalar`]s usable as [`Kind`]s. A blanket impl would forbid other crates their own kinds.
#[macro_export]
macro_rules! scalar_kinds {
    ($($kind:ty $([$($generic:tt)*])?),+ $(,)?) => {$(
        impl<T, $($($generic)*)?> $crate::kind::Kind<T> for $kind
        where
            Self: $crate::kind::Scalar<T>,
        {
            fn syntax(&self) -> String {
                $crate::kind::Scalar::syntax(self)
            }

            fn set(&self, slot: &mut T, args: &$crate::kind::Args) -> Result<(), String> {
                *slot = $crate::kind::Scalar::parse(self, $crate::kind::single(args)?)?;
                Ok(())
            }

            fn show(&self, value: &T) -> Vec<u8> {
                $crate::kind::Scalar::show(self, value)
            }

            fn lines(&self, value: &T) -> Vec<Vec<Vec<u8>>> {
                vec![vec![$crate::kind::Scalar::write(self, value)]]
            }
        }
    )+};
}

/// A directive that only files and flags can give, and that a function applies each time it occurs.
pub struct Custom<T> {
    pub syntax: &'static str,
    pub apply: fn(&mut T, &Args) -> Result<(), String>,
}

impl<T: 'static> Kind<T> for Custom<T> {
    fn syntax(&self) -> String {
        format!("`{}`", self.syntax)
    }

    fn set(&self, slot: &mut T, args: &Args) -> Result<(), String> {
        (self.apply)(slot, args)
    }

    fn show(&self, _: &T) -> Vec<u8> {
        Vec::new()
    }

    fn lines(&self, _: &T) -> Vec<Vec<Vec<u8>>> {
        Vec::new()
    }
}

pub fn single(args: &Args) -> Result<&[u8], String> {
    match args {
        [arg] => Ok(arg),
        _ => Err(WRONG_ARGUMENT_COUNT.into()),
    }
}

/// Splits arguments at spaces. `CONFIG SET`, TOML and shells deliver `900 1` as one argument.
pub fn words(args: &Args) -> Vec<&[u8]> {
    let words = args.iter().flat_map(|arg| arg.split(u8::is_ascii_whitespace));
    words.filter(|word| !word.is_empty()).collect()
}

/// The inverse of [`words`], for [`Kind::lines`].
pub fn one_line(shown: &[u8]) -> Vec<Vec<Vec<u8>>> {
    vec![shown.split(|&byte| byte == b' ').map(<[u8]>::to_vec).collect()]
}

pub fn utf8(arg: &[u8]) -> Result<&str, String> {
    str::from_utf8(arg).map_err(|_| "argument must be UTF-8".into())
}

//! A string read out of a collection, which may have kept it as an integer.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::ops::Deref;

/// The length of `i64::MIN` in decimal.
const MAX_DIGITS: usize = 20;

/// The bytes of a member, field or value. Dereferences to `[u8]`.
#[derive(Clone, Copy)]
pub(crate) struct Element<'a>(Text<'a>);

#[derive(Clone, Copy)]
enum Text<'a> {
    Borrowed(&'a [u8]),
    Digits { len: u8, digits: [u8; MAX_DIGITS] },
}

impl<'a> From<&'a [u8]> for Element<'a> {
    fn from(bytes: &'a [u8]) -> Self {
        Self(Text::Borrowed(bytes))
    }
}

impl From<i64> for Element<'_> {
    fn from(number: i64) -> Self {
        let mut buffer = itoa::Buffer::new();
        let text = buffer.format(number).as_bytes();
        let mut digits = [0; MAX_DIGITS];
        digits[..text.len()].copy_from_slice(text);
        Self(Text::Digits { len: text.len() as u8, digits })
    }
}

impl Deref for Element<'_> {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        match &self.0 {
            Text::Borrowed(bytes) => bytes,
            Text::Digits { len, digits } => &digits[..usize::from(*len)],
        }
    }
}

impl AsRef<[u8]> for Element<'_> {
    fn as_ref(&self) -> &[u8] {
        self
    }
}

impl PartialEq for Element<'_> {
    fn eq(&self, other: &Self) -> bool {
        **self == **other
    }
}

impl Eq for Element<'_> {}

impl Hash for Element<'_> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (**self).hash(state);
    }
}

impl fmt::Debug for Element<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "\"{}\"", self.escape_ascii())
    }
}

/// Strings for property tests: `variety` different ones of each kind, none over `longest` bytes.
#[cfg(test)]
pub(super) fn arbitrary(
    variety: usize,
    longest: usize,
) -> impl proptest::strategy::Strategy<Value = Vec<u8>> {
    use proptest::strategy::Strategy;
    (0..4, 0..variety).prop_map(move |(kind, n)| match kind {
        0 => n.to_string().into_bytes(),
        1 => (i64::MIN >> (n * 7 % 64)).to_string().into_bytes(),
        2 => format!("0{n}").into_bytes(),
        _ => vec![b'x'; longest * n / variety],
    })
}

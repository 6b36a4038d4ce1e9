//! The ID of a stream entry.

use std::ops::Deref;

/// A time in milliseconds, and a sequence number within it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Id {
    pub ms: u64,
    pub seq: u64,
}

/// An ID as `ms-seq`, without an allocation.
pub(crate) struct IdText {
    bytes: [u8; 41],
    len: usize,
}

impl Id {
    /// Smaller than the ID of any entry.
    pub const ZERO: Self = Self { ms: 0, seq: 0 };
    pub const MAX: Self = Self { ms: u64::MAX, seq: u64::MAX };

    pub fn next(self) -> Option<Self> {
        self.number().checked_add(1).map(Self::from_number)
    }

    pub fn previous(self) -> Option<Self> {
        self.number().checked_sub(1).map(Self::from_number)
    }

    pub fn to_be_bytes(self) -> [u8; 16] {
        self.number().to_be_bytes()
    }

    pub fn from_be_bytes(bytes: [u8; 16]) -> Self {
        Self::from_number(u128::from_be_bytes(bytes))
    }

    pub fn text(self) -> IdText {
        let mut text = IdText { bytes: [0; 41], len: 0 };
        let (mut ms, mut seq) = (itoa::Buffer::new(), itoa::Buffer::new());
        for part in [ms.format(self.ms), "-", seq.format(self.seq)] {
            text.bytes[text.len..][..part.len()].copy_from_slice(part.as_bytes());
            text.len += part.len();
        }
        text
    }

    fn number(self) -> u128 {
        u128::from(self.ms) << 64 | u128::from(self.seq)
    }

    fn from_number(number: u128) -> Self {
        Self { ms: (number >> 64) as u64, seq: number as u64 }
    }
}

impl Deref for IdText {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.bytes[..self.len]
    }
}

impl AsRef<[u8]> for IdText {
    fn as_ref(&self) -> &[u8] {
        self
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_sequence_carries_into_the_time() {
        let (before, after) = (Id { ms: 4, seq: u64::MAX }, Id { ms: 5, seq: 0 });
        assert_eq!(before.next(), Some(after));
        assert_eq!(after.previous(), Some(before));
        assert_eq!((Id::MAX.next(), Id::ZERO.previous()), (None, None));
    }

    #[test]
    fn the_longest_id_fits_its_text() {
        assert_eq!(&*Id::MAX.text(), b"18446744073709551615-18446744073709551615");
    }
}

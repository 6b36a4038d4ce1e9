//! A string as an array of bits. Bit 0 is the highest bit of the first byte.

use std::ops::Range;

/// An integer of 1 to 64 bits, at any bit offset.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Field {
    pub offset: u64,
    pub width: u32,
    pub signed: bool,
}

/// What becomes of a number that does not fit its field.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Overflow {
    Wrap,
    Saturate,
    Fail,
}

impl Field {
    pub fn bit(offset: u64) -> Self {
        Self { offset, width: 1, signed: false }
    }

    /// The bytes that the field lies in.
    pub fn bytes(self) -> Range<usize> {
        (self.offset / 8) as usize..(self.offset + u64::from(self.width)).div_ceil(8) as usize
    }

    /// Bits past the end of `string` are zero.
    pub fn get(self, string: &[u8]) -> i64 {
        self.wrap((self.window(string) >> self.shift()) as i128)
    }

    /// `string` has to reach to the end of [`Field::bytes`].
    pub fn set(self, string: &mut [u8], number: i64) {
        let mask = (u128::MAX >> (128 - self.width)) << self.shift();
        let window = self.window(string) & !mask | (number as u128) << self.shift() & mask;
        let bytes = &mut string[self.bytes()];
        bytes.copy_from_slice(&window.to_be_bytes()[16 - bytes.len()..]);
    }

    /// What the field holds if `number` is stored in it.
    pub fn fit(self, number: i128, overflow: Overflow) -> Option<i64> {
        let max = self.max();
        let nearest = number.clamp(if self.signed { !max } else { 0 }, max);
        match overflow {
            Overflow::Wrap => Some(self.wrap(number)),
            Overflow::Fail if nearest != number => None,
            _ => Some(nearest as i64),
        }
    }

    /// The number that Redis takes an argument of `SET` for. It overflows upwards if it is negative
    /// and the field unsigned, and also if it is more than `i64::MAX` below a narrow field's top.
    pub fn interpret(self, number: i64) -> i128 {
        let is_far_below = self.width < 64 && self.max() - i128::from(number) > i64::MAX.into();
        if !self.signed || is_far_below { (number as u64).into() } else { number.into() }
    }

    fn max(self) -> i128 {
        (1 << (self.width - u32::from(self.signed))) - 1
    }

    fn wrap(self, number: i128) -> i64 {
        let unused = 64 - self.width;
        let high = (number as u64) << unused;
        if self.signed { high as i64 >> unused } else { (high >> unused) as i64 }
    }

    /// The field's bytes as one number.
    fn window(self, string: &[u8]) -> u128 {
        self.bytes().fold(0, |window, at| window << 8 | u128::from(*string.get(at).unwrap_or(&0)))
    }

    /// How many bits of the window come after the field.
    fn shift(self) -> u64 {
        (self.offset + u64::from(self.width)).wrapping_neg() % 8
    }
}

/// How many of `bits`, which lie within `string`, are set.
pub(crate) fn count_ones(string: &[u8], bits: Range<u64>) -> u64 {
    let (head, words, tail) = split(string, bits);
    let whole: u64 =
        words.iter().map(|&word| u64::from(u64::from_ne_bytes(word).count_ones())).sum();
    whole + head.chain(tail).filter(|&offset| is_set(string, offset)).count() as u64
}

/// The first of `bits`, which lie within `string`, that equals `wanted`.
pub(crate) fn position(string: &[u8], bits: Range<u64>, wanted: bool) -> Option<u64> {
    let (mut head, words, tail) = split(string, bits);
    let unwanted = [if wanted { 0 } else { 0xff }; 8];
    let matches = |offset: &u64| is_set(string, *offset) == wanted;
    let words_start = head.end;
    head.find(matches).or_else(|| {
        let skipped = words.iter().take_while(|&&word| word == unwanted).count() as u64;
        (words_start + 64 * skipped..tail.end).find(matches)
    })
}

fn is_set(string: &[u8], offset: u64) -> bool {
    string[(offset / 8) as usize] & 0x80 >> (offset % 8) != 0
}

/// Divides `bits` into single bits up to a byte boundary, whole words, and the single bits left.
fn split(string: &[u8], bits: Range<u64>) -> (Range<u64>, &[[u8; 8]], Range<u64>) {
    let aligned = bits.start.next_multiple_of(8).min(bits.end);
    let words = string[(aligned / 8) as usize..(bits.end / 8) as usize].as_chunks().0;
    (bits.start..aligned, words, aligned + 64 * words.len() as u64..bits.end)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn words_give_what_single_bits_give(
            fill in prop::sample::select(vec![0u8, 0xff]),
            odd in (0..40usize, any::<u8>()),
            ends in [0..=320u64, 0..=320u64],
            wanted: bool,
        ) {
            let mut string = [fill; 40];
            string[odd.0] = odd.1;
            let bits = ends[0].min(ends[1])..ends[0].max(ends[1]);
            let equal = |bit| bits.clone().filter(move |&offset| is_set(&string, offset) == bit);
            prop_assert_eq!(count_ones(&string, bits.clone()), equal(true).count() as u64);
            prop_assert_eq!(position(&string, bits.clone(), wanted), equal(wanted).next());
        }

        #[test]
        fn a_field_changes_only_its_own_bits(
            before: [u8; 12], offset in 0..32u64, width in 1..=64u32, number: i64,
        ) {
            let (field, mut string) = (Field { offset, width, signed: true }, before);
            let number = field.wrap(number.into());
            field.set(&mut string, number);
            prop_assert_eq!(field.get(&string), number);
            field.set(&mut string, field.get(&before));
            prop_assert_eq!(string, before);
        }
    }
}

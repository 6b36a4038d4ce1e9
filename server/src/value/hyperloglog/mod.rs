//! HyperLogLog sketches, kept in strings that have the same bytes as Redis's.
//!
//! A sketch is a header (`HYLL`, the encoding, three unused bytes, the cached count) and 16384
//! registers: six bits each if dense, run-length coded if sparse. A client can store any string,
//! so nothing about one is assumed until it has been checked.

mod estimate;
mod sparse;

use estimate::{Histogram, estimate, observe};

const REGISTERS: usize = 1 << estimate::INDEX_BITS;
const MAGIC: &[u8; 4] = b"HYLL";
const ENCODING_AT: usize = 4;
const CACHE_AT: usize = 8;
const HEADER_LEN: usize = 16;
const DENSE_LEN: usize = HEADER_LEN + REGISTERS * 6 / 8;
const DENSE: u8 = 0;
const SPARSE: u8 = 1;
/// Set in the cached count when that is out of date.
const STALE: u64 = 1 << 63;

/// A string whose header and length are those of a sketch.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Sketch<B>(B);

/// The runs of a sparse sketch do not add up to the number of registers.
#[derive(Debug, PartialEq)]
pub(crate) struct Corrupt;

/// The highest value of each register over some sketches, a byte each.
pub(crate) struct Union(Vec<u8>);

impl<B: AsRef<[u8]>> Sketch<B> {
    pub fn new(bytes: B) -> Option<Self> {
        let header = bytes.as_ref().get(..HEADER_LEN)?;
        let fits = match header[ENCODING_AT] {
            DENSE => bytes.as_ref().len() == DENSE_LEN,
            encoding => encoding == SPARSE,
        };
        (fits && header.starts_with(MAGIC)).then_some(Self(bytes))
    }

    pub fn is_dense(&self) -> bool {
        self.0.as_ref()[ENCODING_AT] == DENSE
    }

    pub fn cached_count(&self) -> Option<u64> {
        Some(self.cache()).filter(|cache| cache & STALE == 0)
    }

    pub fn count(&self) -> Result<u64, Corrupt> {
        let mut histogram: Histogram = [0; 64];
        self.for_each_run(|registers, value| histogram[usize::from(value)] += registers.len())?;
        Ok(estimate(&histogram))
    }

    /// The runs of a sparse sketch, as `PFDEBUG DECODE` shows them.
    pub fn describe_runs(&self) -> Option<String> {
        (!self.is_dense()).then(|| sparse::describe(self.body()))
    }

    pub fn to_vec(&self) -> Vec<u8> {
        self.0.as_ref().to_vec()
    }

    pub fn into_bytes(self) -> B {
        self.0
    }

    fn cache(&self) -> u64 {
        u64::from_le_bytes(std::array::from_fn(|index| self.0.as_ref()[CACHE_AT + index]))
    }

    fn body(&self) -> &[u8] {
        &self.0.as_ref()[HEADER_LEN..]
    }

    fn for_each_run(
        &self,
        mut visit: impl FnMut(std::ops::Range<usize>, u8),
    ) -> Result<(), Corrupt> {
        if !self.is_dense() {
            return sparse::for_each_run(self.body(), visit);
        }
        for (group, &[a, b, c]) in self.body().as_chunks().0.iter().enumerate() {
            let word = u32::from_le_bytes([a, b, c, 0]);
            for place in 0..4 {
                let index = group * 4 + place;
                visit(index..index + 1, (word >> (6 * place)) as u8 & 63);
            }
        }
        Ok(())
    }
}

impl Default for Sketch<Vec<u8>> {
    fn default() -> Self {
        let mut bytes = [&MAGIC[..], &[SPARSE]].concat();
        bytes.resize(HEADER_LEN, 0);
        bytes.extend(sparse::EMPTY);
        Self(bytes)
    }
}

impl<B: AsRef<[u8]> + AsMut<Vec<u8>>> Sketch<B> {
    /// Returns whether a register changed, and then the caller marks the count as stale. A sparse
    /// sketch turns dense instead of growing past `max_sparse_len`.
    pub fn add(&mut self, element: &[u8], max_sparse_len: usize) -> Result<bool, Corrupt> {
        let (index, value) = observe(element);
        self.raise(index, value, max_sparse_len)
    }

    pub fn merge(&mut self, union: &Union, max_sparse_len: usize) -> Result<(), Corrupt> {
        for (index, &value) in union.0.iter().enumerate().filter(|(_, value)| **value > 0) {
            self.raise(index, value, max_sparse_len)?;
        }
        self.mark_stale();
        Ok(())
    }

    pub fn make_dense(&mut self) -> Result<(), Corrupt> {
        if self.is_dense() {
            return Ok(());
        }
        let mut dense = self.0.as_ref()[..HEADER_LEN].to_vec();
        dense[ENCODING_AT] = DENSE;
        dense.resize(DENSE_LEN, 0);
        self.for_each_run(|registers, value| {
            registers.for_each(|index| _ = raise_dense(&mut dense[HEADER_LEN..], index, value));
        })?;
        *self.0.as_mut() = dense;
        Ok(())
    }

    pub fn set_cached_count(&mut self, count: u64) {
        self.0.as_mut()[CACHE_AT..HEADER_LEN].copy_from_slice(&count.to_le_bytes());
    }

    pub fn mark_stale(&mut self) {
        self.set_cached_count(self.cache() | STALE);
    }

    fn raise(&mut self, index: usize, value: u8, max_sparse_len: usize) -> Result<bool, Corrupt> {
        if !self.is_dense() {
            match sparse::raise(self.0.as_mut(), index, value, max_sparse_len)? {
                sparse::Raised::Already => return Ok(false),
                sparse::Raised::Done => return Ok(true),
                sparse::Raised::NeedsDense => self.make_dense()?,
            }
        }
        Ok(raise_dense(&mut self.0.as_mut()[HEADER_LEN..], index, value))
    }
}

impl Default for Union {
    fn default() -> Self {
        Self(vec![0; REGISTERS])
    }
}

impl Union {
    pub fn include(&mut self, sketch: &Sketch<impl AsRef<[u8]>>) -> Result<(), Corrupt> {
        sketch.for_each_run(|registers, value| {
            self.0[registers].iter_mut().for_each(|highest| *highest = value.max(*highest));
        })
    }

    pub fn registers(&self) -> &[u8] {
        &self.0
    }

    pub fn count(&self) -> u64 {
        let mut histogram: Histogram = [0; 64];
        self.0.iter().for_each(|&value| histogram[usize::from(value)] += 1);
        estimate(&histogram)
    }
}

/// Checks that the two encodings agree with each other, and their count with the truth.
pub(crate) fn self_test() -> Result<(), &'static str> {
    const MAX_SPARSE_LEN: usize = 3000;
    // Six times the standard error, which is 1.04 / sqrt(REGISTERS).
    const TOLERANCE: f64 = 6.0 * 1.04 / 128.0;
    let corrupt = |Corrupt| "a sketch became corrupt";
    let (mut growing, mut dense) = (Sketch::default(), Sketch::default());
    dense.make_dense().map_err(corrupt)?;
    for added in 1..=1u64 << 17 {
        for sketch in [&mut growing, &mut dense] {
            sketch.add(&added.to_le_bytes(), MAX_SPARSE_LEN).map_err(corrupt)?;
        }
        if added.is_power_of_two() {
            let count = dense.count().map_err(corrupt)?;
            if growing.count() != Ok(count) {
                return Err("the dense and the sparse encoding disagree");
            }
            if count.abs_diff(added) as f64 > (added as f64 * TOLERANCE).ceil() {
                return Err("the count is too far off");
            }
        }
    }
    Ok(())
}

/// Four registers share three bytes, the first of them in the lowest bits.
fn raise_dense(body: &mut [u8], index: usize, value: u8) -> bool {
    let (group, shift) = (&mut body[index / 4 * 3..][..3], 6 * (index % 4));
    let word = u32::from_le_bytes([group[0], group[1], group[2], 0]);
    let is_higher = u32::from(value) > word >> shift & 63;
    if is_higher {
        let word = word & !(63 << shift) | u32::from(value) << shift;
        group.copy_from_slice(&word.to_le_bytes()[..3]);
    }
    is_higher
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn the_encodings_agree_and_count_closely() {
        assert_eq!(self_test(), Ok(()));
    }

    proptest! {
        #[test]
        fn damage_is_noticed_or_harmless(
            junk in prop::collection::vec(any::<u8>(), 0..6),
            at in 0..60usize,
        ) {
            let mut sketch = Sketch::default();
            (0..30u8).for_each(|element| _ = sketch.add(&[element], 3000));
            sketch.0.splice(HEADER_LEN + at..HEADER_LEN + at + junk.len(), junk);
            let was_sound = sketch.count().is_ok();
            let added = (30..60u8).all(|element| sketch.add(&[element], 130).is_ok());
            prop_assert_eq!(added && sketch.count().is_ok(), was_sound);
        }
    }
}

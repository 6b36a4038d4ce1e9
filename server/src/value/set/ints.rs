//! A small set of integers: an ascending array, each as wide as the widest needs.

use crate::value::packed::{int_width, read_int};

/// The width in one byte, then the integers. No bytes at all before the first insertion.
#[derive(Clone, Debug, Default)]
pub(super) struct Ints(Box<[u8]>);

impl Ints {
    pub(super) fn len(&self) -> usize {
        self.size().saturating_sub(1) / self.width().max(1)
    }

    /// The size of the allocation.
    pub(super) fn size(&self) -> usize {
        self.0.len()
    }

    pub(super) fn at(&self, index: usize) -> i64 {
        read_int(&self.0[1 + index * self.width()..][..self.width()])
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = i64> {
        (0..self.len()).map(|index| self.at(index))
    }

    pub(super) fn contains(&self, number: i64) -> bool {
        self.search(number).is_ok()
    }

    pub(super) fn insert(&mut self, number: i64) -> bool {
        let Err(index) = self.search(number) else { return false };
        let width = self.width().max(int_width(number));
        if width > self.width() {
            let widened = self.iter().flat_map(|old| old.to_le_bytes().into_iter().take(width));
            self.0 = std::iter::once(width as u8).chain(widened).collect();
        }
        let mut bytes = std::mem::take(&mut self.0).into_vec();
        let at = 1 + index * width;
        bytes.reserve_exact(width);
        bytes.splice(at..at, number.to_le_bytes().into_iter().take(width));
        self.0 = bytes.into();
        true
    }

    pub(super) fn remove(&mut self, number: i64) -> bool {
        let Ok(index) = self.search(number) else { return false };
        let width = self.width();
        let mut bytes = std::mem::take(&mut self.0).into_vec();
        bytes.drain(1 + index * width..1 + (index + 1) * width);
        self.0 = bytes.into();
        true
    }

    fn width(&self) -> usize {
        self.0.first().map_or(0, |&width| width.into())
    }

    /// Where `number` is, or else where it belongs.
    fn search(&self, number: i64) -> Result<usize, usize> {
        let (mut low, mut high) = (0, self.len());
        while low < high {
            let middle = low.midpoint(high);
            match self.at(middle) {
                found if found == number => return Ok(middle),
                found if found < number => low = middle + 1,
                _ => high = middle,
            }
        }
        Err(low)
    }
}

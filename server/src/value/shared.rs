//! An immutable, reference-counted byte string behind one thin pointer.
//!
//! `Arc<[u8]>` costs 16 bytes in a table slot and 16 more in the allocation. This costs 8 and 8,
//! which is what keeps a large set smaller than Redis's, and is the reason for the `unsafe`.
//!
//! An allocation is one header word, then the bytes. The word holds the length, which never
//! changes, above [`COUNT_BITS`] bits that count the handles.
#![allow(unsafe_code)]

use std::alloc::{self, Layout};
use std::fmt;
use std::ops::Deref;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicU64, Ordering, fence};

const COUNT_BITS: u32 = 24;
const COUNT_MASK: u64 = (1 << COUNT_BITS) - 1;
/// Past this many handles a clone copies the bytes. The other half of the range is room for
/// threads that race past the check.
const MAX_HANDLES: u64 = COUNT_MASK / 2;

pub(super) struct Shared(NonNull<AtomicU64>);

// SAFETY: the bytes never change, and the count is atomic.
unsafe impl Send for Shared {}
// SAFETY: as for `Send`.
unsafe impl Sync for Shared {}

impl Shared {
    /// The concatenation of `parts`.
    pub(super) fn concat(parts: &[&[u8]]) -> Self {
        let len = parts.iter().fold(0usize, |sum, part| sum.saturating_add(part.len()));
        let layout = layout(len);
        // SAFETY: the layout includes the header, so its size is not zero.
        let Some(header) = NonNull::new(unsafe { alloc::alloc(layout) }.cast::<AtomicU64>()) else {
            alloc::handle_alloc_error(layout)
        };
        // SAFETY: the allocation is new, aligned for the header, and has `len` bytes after it.
        unsafe {
            header.write(AtomicU64::new((len as u64) << COUNT_BITS | 1));
            let mut next = header.add(1).cast::<u8>().as_ptr();
            for part in parts {
                next.copy_from_nonoverlapping(part.as_ptr(), part.len());
                next = next.add(part.len());
            }
        }
        Self(header)
    }

    /// Estimates the memory behind `count` strings from the first few of them.
    pub(super) fn memory<'a>(strings: impl Iterator<Item = &'a Self>, count: usize) -> usize {
        const SAMPLES: usize = 16;
        const ALLOCATOR_QUANTUM: usize = 16;
        let size = |string: &Self| layout(string.len()).size().next_multiple_of(ALLOCATOR_QUANTUM);
        strings.take(SAMPLES).map(size).sum::<usize>() * count / count.clamp(1, SAMPLES)
    }

    fn header(&self) -> &AtomicU64 {
        // SAFETY: the allocation lives as long as any handle does.
        unsafe { self.0.as_ref() }
    }
}

fn layout(len: usize) -> Layout {
    assert!((len as u64) < 1 << (u64::BITS - COUNT_BITS), "a string of a terabyte or more");
    Layout::from_size_align(size_of::<AtomicU64>().saturating_add(len), align_of::<AtomicU64>())
        .expect("a string that fits in memory")
}

impl Deref for Shared {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        let len = (self.header().load(Ordering::Relaxed) >> COUNT_BITS) as usize;
        // SAFETY: `concat` wrote `len` bytes after the header, and nothing has written since.
        unsafe { std::slice::from_raw_parts(self.0.add(1).cast().as_ptr(), len) }
    }
}

impl Clone for Shared {
    fn clone(&self) -> Self {
        if self.header().load(Ordering::Relaxed) & COUNT_MASK >= MAX_HANDLES {
            return Self::concat(&[self]);
        }
        self.header().fetch_add(1, Ordering::Relaxed);
        Self(self.0)
    }
}

impl Drop for Shared {
    fn drop(&mut self) {
        let word = self.header().fetch_sub(1, Ordering::Release);
        if word & COUNT_MASK == 1 {
            fence(Ordering::Acquire);
            // SAFETY: this was the last handle, and the layout is the one that `concat` used.
            unsafe { alloc::dealloc(self.0.cast().as_ptr(), layout((word >> COUNT_BITS) as usize)) }
        }
    }
}

impl fmt::Debug for Shared {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "\"{}\"", self.escape_ascii())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_full_count_makes_clones_copy() {
        let string = Shared::concat(&[b"abc"]);
        string.header().fetch_add(MAX_HANDLES, Ordering::Relaxed);
        let clone = string.clone();
        string.header().fetch_sub(MAX_HANDLES, Ordering::Relaxed);
        assert_ne!(clone.as_ptr(), string.as_ptr());
        assert_eq!(*clone, *string);
    }

    proptest! {
        #[test]
        fn clones_outlive_the_original_on_other_threads(first: Vec<u8>, second: Vec<u8>) {
            let string = Shared::concat(&[&first, &second]);
            let readers = [string.clone(), string.clone()]
                .map(|clone| std::thread::spawn(move || clone.clone().to_vec()));
            drop(string);
            for reader in readers {
                prop_assert_eq!(reader.join().unwrap(), [&first[..], &second[..]].concat());
            }
        }
    }
}

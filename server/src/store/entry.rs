//! A key, its value and its deadline in one allocation, behind one thin pointer.
//!
//! This is `unsafe` because Rust has no thin pointer to data of variable length, and a second
//! word or allocation for each key would add a quarter to a typical keyspace. The layout:
//!
//! ```text
//! Header | i64, if VOLATILE | Value, if BOXED | key | the string's bytes, unless BOXED
//! ```
#![allow(unsafe_code)]

use std::alloc::{self, Layout};
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ptr::NonNull;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use super::table::Keyed;
use super::{prefetch, reclaim};
use crate::value::{Value, ValueRef};

const VOLATILE: u32 = 1;
const BOXED: u32 = 2;
const MARK: u32 = 4;
const ACCESS_SHIFT: u32 = 8;
/// Longer strings are kept apart, where a snapshot can share them and APPEND can grow them.
const MAX_INLINE: usize = 4096;
const _: () = assert!(align_of::<Value>() <= 8 && size_of::<Value>().is_multiple_of(8));

#[repr(C, align(8))]
struct Header {
    /// The flags and the access stamp. Atomic only so that a reader may stamp it.
    meta: AtomicU32,
    /// If BOXED the key's length, and otherwise that in the low half and the string's in the high.
    lengths: u32,
}

/// Owns its allocation as a `Box` would. It holds the address divided by the alignment, in six
/// bytes: tables are a quarter smaller for it, and Linux maps nothing above 2^48 unasked.
pub(crate) struct Entry([u8; 6], PhantomData<Box<(Header, Value)>>);

/// Offsets from the start of the allocation.
struct Shape {
    value: usize,
    key: usize,
    string: usize,
    end: usize,
}

impl Shape {
    fn of(flags: u32, lengths: u32) -> Self {
        let value = size_of::<Header>() + if flags & VOLATILE == 0 { 0 } else { size_of::<i64>() };
        let (key, key_len, string_len) = match flags & BOXED {
            0 => (value, lengths & 0xffff, lengths >> 16),
            _ => (value + size_of::<Value>(), lengths, 0),
        };
        let string = key + key_len as usize;
        Self { value, key, string, end: string + string_len as usize }
    }

    fn layout(&self) -> Layout {
        Layout::from_size_align(self.end, align_of::<Header>()).expect("an entry is under 5 GiB")
    }
}

impl Entry {
    /// How much of [`Entry::access`] is kept.
    pub(crate) const ACCESS_MASK: u32 = u32::MAX >> ACCESS_SHIFT;

    pub(crate) fn new(key: &[u8], value: Value, deadline: Option<i64>) -> Self {
        match &value {
            Value::String(text) if Self::fits_inline(key, text) => {
                Self::string(key, text, deadline)
            }
            _ => Self::build(key, Some(value), &[], deadline),
        }
    }

    pub(crate) fn string(key: &[u8], text: &[u8], deadline: Option<i64>) -> Self {
        if Self::fits_inline(key, text) {
            Self::build(key, None, text, deadline)
        } else {
            Self::build(key, Some(Value::String(Arc::new(text.to_vec()))), &[], deadline)
        }
    }

    pub(crate) fn value(&self) -> ValueRef<'_> {
        match self.boxed() {
            Some(value) => value.view(),
            None => ValueRef::String(self.bytes(self.shape().string, self.shape().end)),
        }
    }

    /// The value, unless it is a small string.
    pub(crate) fn boxed(&self) -> Option<&Value> {
        // SAFETY: `build` put an aligned `Value` at this offset if it set BOXED.
        self.has(BOXED).then(|| unsafe { self.at(self.shape().value).as_ref() })
    }

    /// When the key expires, in milliseconds since 1970.
    pub(crate) fn deadline(&self) -> Option<i64> {
        // SAFETY: `build` put an aligned `i64` after the header if it set VOLATILE.
        self.has(VOLATILE).then(|| unsafe { self.at(size_of::<Header>()).read() })
    }

    pub(crate) fn is_expired(&self, now: i64) -> bool {
        self.deadline().is_some_and(|deadline| deadline < now)
    }

    /// What eviction knows of this key's use.
    pub(crate) fn access(&self) -> u32 {
        self.meta() >> ACCESS_SHIFT
    }

    pub(crate) fn set_access(&self, access: u32) {
        let flags = self.meta() % (1 << ACCESS_SHIFT);
        self.header().meta.store(access << ACCESS_SHIFT | flags, Relaxed);
    }

    /// The bytes of this allocation, without what a boxed value points to.
    pub(crate) fn size(&self) -> usize {
        self.shape().end
    }

    pub(crate) fn into_value(self) -> Value {
        if let (false, ValueRef::String(text)) = (self.has(BOXED), self.value()) {
            return Value::String(Arc::new(text.to_vec()));
        }
        let (shape, this) = (self.shape(), ManuallyDrop::new(self));
        // SAFETY: the entry is BOXED, and is never used or dropped after this.
        unsafe { this.dismantle(&shape) }.expect("the entry is boxed")
    }

    pub(super) fn mark(&self) -> bool {
        self.has(MARK)
    }

    pub(super) fn set_mark(&self, mark: bool) {
        self.header().meta.store(self.meta() & !MARK | if mark { MARK } else { 0 }, Relaxed);
    }

    /// A small string is first moved out to where it can grow.
    pub(super) fn value_mut(&mut self) -> &mut Value {
        if let (false, ValueRef::String(text)) = (self.has(BOXED), self.value()) {
            let value = Value::String(Arc::new(text.to_vec()));
            self.succeed(Self::build(self.key(), Some(value), &[], self.deadline()));
        }
        // SAFETY: the entry is BOXED by now, and `&mut self` makes the access exclusive.
        unsafe { self.at(self.shape().value).as_mut() }
    }

    pub(super) fn set_deadline(&mut self, deadline: Option<i64>) {
        match (self.has(VOLATILE), deadline) {
            (false, None) => {}
            // SAFETY: as in `deadline`, and `&mut self` makes the access exclusive.
            (true, Some(at)) => unsafe { self.at(size_of::<Header>()).write(at) },
            _ => {
                let stand_in = || Value::Hash(Default::default());
                let value =
                    self.has(BOXED).then(|| std::mem::replace(self.value_mut(), stand_in()));
                let text = self.bytes(self.shape().string, self.shape().end);
                self.succeed(Self::build(self.key(), value, text, deadline));
            }
        }
    }

    /// Makes this a string entry, in place if nothing has to move.
    pub(super) fn set_string(&mut self, text: &[u8], deadline: Option<i64>) {
        let shape = self.shape();
        let same_shape =
            self.has(VOLATILE) == deadline.is_some() && shape.end - shape.string == text.len();
        if same_shape && !self.has(BOXED) {
            // SAFETY: that many bytes lie there, and `text` cannot alias what `&mut self` owns.
            unsafe { self.at::<u8>(shape.string).as_ptr().copy_from(text.as_ptr(), text.len()) };
            self.set_deadline(deadline);
        } else {
            self.succeed(Self::string(self.key(), text, deadline));
        }
    }

    /// Puts `heir` in this entry's place, with its mark and its access stamp.
    pub(super) fn succeed(&mut self, heir: Self) {
        heir.set_mark(self.mark());
        heir.set_access(self.access());
        *self = heir;
    }

    fn fits_inline(key: &[u8], text: &[u8]) -> bool {
        key.len() <= u16::MAX.into() && text.len() <= MAX_INLINE
    }

    /// Takes a `value` with an empty `text`, or a `text` that fits inline.
    fn build(key: &[u8], value: Option<Value>, text: &[u8], deadline: Option<i64>) -> Self {
        let flags = deadline.map_or(0, |_| VOLATILE) | value.as_ref().map_or(0, |_| BOXED);
        let lengths = u32::try_from(key.len() | text.len() << 16).expect("within MAX_STRING_LEN");
        let shape = Shape::of(flags, lengths);
        assert!(shape.string - shape.key == key.len() && shape.end - shape.string == text.len());
        // SAFETY: the layout has room for a header at least. Each part is written within it, as
        // just asserted, and at an offset that is a multiple of 8 where alignment matters.
        unsafe {
            let start = NonNull::new(alloc::alloc(shape.layout()));
            let entry =
                Self::owning(start.unwrap_or_else(|| alloc::handle_alloc_error(shape.layout())));
            entry.start().write(Header { meta: AtomicU32::new(flags), lengths });
            if let Some(deadline) = deadline {
                entry.at(size_of::<Header>()).write(deadline);
            }
            if let Some(value) = value {
                entry.at(shape.value).write(value);
            }
            entry.at::<u8>(shape.key).as_ptr().copy_from_nonoverlapping(key.as_ptr(), key.len());
            entry
                .at::<u8>(shape.string)
                .as_ptr()
                .copy_from_nonoverlapping(text.as_ptr(), text.len());
            entry
        }
    }

    /// Frees the allocation, and returns the value if it was boxed.
    ///
    /// # Safety
    /// `shape` is this entry's, and the entry is not used or dropped afterwards.
    unsafe fn dismantle(&self, shape: &Shape) -> Option<Value> {
        // SAFETY: the value is moved out once, and the layout is the one that `build` used.
        unsafe {
            let value = self.has(BOXED).then(|| self.at::<Value>(shape.value).read());
            alloc::dealloc(self.start().as_ptr().cast(), shape.layout());
            value
        }
    }

    fn owning(start: NonNull<u8>) -> Self {
        let packed = (start.expose_provenance().get() / align_of::<Header>()) as u64;
        let [a, b, c, d, e, f, 0, 0] = packed.to_le_bytes() else {
            panic!("an address above 2^51")
        };
        Self([a, b, c, d, e, f], PhantomData)
    }

    fn start(&self) -> NonNull<Header> {
        let [a, b, c, d, e, f] = self.0;
        let address = u64::from_le_bytes([a, b, c, d, e, f, 0, 0]) as usize * align_of::<Header>();
        // SAFETY: this is the address that `owning` was given.
        unsafe { NonNull::new_unchecked(std::ptr::with_exposed_provenance_mut(address)) }
    }

    fn header(&self) -> &Header {
        // SAFETY: `build` wrote it, and it lives as long as the entry.
        unsafe { self.start().as_ref() }
    }

    fn meta(&self) -> u32 {
        self.header().meta.load(Relaxed)
    }

    fn has(&self, flag: u32) -> bool {
        self.meta() & flag != 0
    }

    fn shape(&self) -> Shape {
        Shape::of(self.meta(), self.header().lengths)
    }

    /// `offset` comes from this entry's shape.
    fn at<T>(&self, offset: usize) -> NonNull<T> {
        // SAFETY: a shape's offsets are within the allocation, or at its end.
        unsafe { self.start().byte_add(offset).cast() }
    }

    /// `start` and `end` come from this entry's shape, and bound its key or its string.
    fn bytes(&self, start: usize, end: usize) -> &[u8] {
        // SAFETY: `build` filled those bytes, and they change only through `&mut self`.
        unsafe { std::slice::from_raw_parts(self.at(start).as_ptr(), end - start) }
    }
}

impl Keyed for Entry {
    /// A snapshot shares no segment of the keyspace.
    const BUCKETS: usize = super::table::MAX_BUCKETS;

    fn key(&self) -> &[u8] {
        let shape = self.shape();
        self.bytes(shape.key, shape.string)
    }

    fn prefetch(&self) {
        let start = self.start().addr().get();
        [start, start + 56].into_iter().for_each(prefetch::address);
    }
}

impl Clone for Entry {
    fn clone(&self) -> Self {
        let text = self.bytes(self.shape().string, self.shape().end);
        let clone = Self::build(self.key(), self.boxed().cloned(), text, self.deadline());
        clone.header().meta.store(self.meta(), Relaxed);
        clone
    }
}

impl Drop for Entry {
    fn drop(&mut self) {
        // SAFETY: this is the entry's last use.
        if let Some(value) = unsafe { self.dismantle(&self.shape()) }
            && value.view().is_large()
        {
            reclaim::later(value, 1);
        }
    }
}

impl std::fmt::Debug for Entry {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Entry({})", self.key().escape_ascii())
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn every_change_keeps_the_other_parts(
            key_len in prop_oneof![0..20usize, 65_530..65_540usize],
            steps in vec((0..5u8, prop_oneof![0..4usize, 4090..4100usize], any::<Option<i64>>()), 1..12),
        ) {
            let key = vec![b'k'; key_len];
            let (mut entry, mut text, mut deadline) = (Entry::string(&key, b"", None), Vec::new(), None);
            entry.set_mark(true);
            entry.set_access(Entry::ACCESS_MASK);
            for (step, len, new_deadline) in steps {
                match step {
                    0 => entry = entry.clone(),
                    1 => {
                        deadline = new_deadline;
                        entry.set_deadline(deadline);
                    }
                    2 => {
                        let Value::String(string) = entry.value_mut() else { unreachable!() };
                        Arc::make_mut(string).push(step);
                        text.push(step);
                    }
                    _ => {
                        (text, deadline) = (vec![step; len], new_deadline);
                        entry.set_string(&text, deadline);
                    }
                }
                prop_assert!(matches!(entry.value(), ValueRef::String(found) if found == text));
                prop_assert!(entry.key() == key && entry.mark());
                prop_assert_eq!((entry.deadline(), entry.access()), (deadline, Entry::ACCESS_MASK));
            }
            prop_assert!(matches!(entry.into_value(), Value::String(found) if *found == text));
        }
    }
}

//! The interpreter's allocator, which counts its memory and enforces the limit.

use std::alloc::{self, Layout};
use std::cell::Cell;
use std::ffi::c_void;
use std::ptr;

/// Lua throws when a table outgrows 2^26 nodes of 40 bytes. Under this limit none gets that far.
pub(in crate::script) const MAX_MEMORY: usize = 2 << 30;

const ALIGNMENT: usize = 8;

/// What an interpreter shares with its allocator and its trampolines.
pub(super) struct Heap {
    pub used: Cell<usize>,
    pub limit: Cell<usize>,
    /// Lua code is running, so an allocation may fail.
    pub in_lua: Cell<bool>,
    /// The `Context` of the innermost `Stack::call`.
    pub context: Cell<*mut c_void>,
}

impl Default for Heap {
    fn default() -> Self {
        Self {
            used: Cell::new(0),
            limit: Cell::new(MAX_MEMORY),
            in_lua: Cell::new(false),
            context: Cell::new(ptr::null_mut()),
        }
    }
}

impl Heap {
    pub fn has_room(&self, bytes: usize) -> bool {
        self.used.get().saturating_add(bytes) <= self.limit.get()
    }
}

/// # Safety
///
/// `heap` must point to a `Heap`, and the rest must follow Lua's rules for a `lua_Alloc`.
pub(super) unsafe extern "C" fn allocate(
    heap: *mut c_void,
    block: *mut c_void,
    old_size: usize,
    new_size: usize,
) -> *mut c_void {
    // SAFETY: the caller's promise.
    let heap = unsafe { &*heap.cast::<Heap>() };
    let may_fail = heap.in_lua.get() && new_size > old_size;
    if may_fail && !heap.has_room(new_size - old_size) {
        return ptr::null_mut();
    }
    // SAFETY: Lua passes the size with which `block` was allocated. A new size has passed a check
    // against the limit, here or in `Stack`, or is a small multiple of memory that exists.
    let moved = unsafe {
        let layout = |size| Layout::from_size_align_unchecked(size, ALIGNMENT);
        let moved = match (block.is_null(), new_size) {
            (true, 0) => ptr::null_mut(),
            (true, _) => alloc::alloc(layout(new_size)),
            (false, 0) => {
                alloc::dealloc(block.cast(), layout(old_size));
                ptr::null_mut()
            }
            (false, _) => alloc::realloc(block.cast(), layout(old_size), new_size),
        };
        match (moved.is_null() && new_size > 0, may_fail) {
            (true, true) => return ptr::null_mut(),
            (true, false) => alloc::handle_alloc_error(layout(new_size)),
            (false, _) => moved,
        }
    };
    heap.used.set(heap.used.get() - old_size + new_size);
    moved.cast()
}

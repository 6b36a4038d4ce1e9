//! The two calls into the allocator that need `unsafe`.
//!
//! `tikv_jemalloc_ctl` has no control without a value, and prints only with a feature that changes
//! those of `libc`.
#![allow(unsafe_code)]

use std::ffi::{CStr, c_char, c_void};
use std::io;
use std::ptr::{null, null_mut};

/// Gives unused pages back to the system.
pub(crate) fn purge() -> io::Result<()> {
    // Arena 4096 stands for all of them.
    let name = c"arena.4096.purge".as_ptr();
    // SAFETY: the name ends in a NUL, and this control takes no buffers.
    match unsafe { tikv_jemalloc_sys::mallctl(name, null_mut(), null_mut(), null_mut(), 0) } {
        0 => Ok(()),
        code => Err(io::Error::from_raw_os_error(code)),
    }
}

/// The allocator's own report.
pub(crate) fn statistics() -> Vec<u8> {
    extern "C" fn append(text: *mut c_void, piece: *const c_char) {
        // SAFETY: `text` is the vector below, which nothing else uses during the call, and the
        // allocator ends each piece with a NUL.
        unsafe { (*text.cast::<Vec<u8>>()).extend_from_slice(CStr::from_ptr(piece).to_bytes()) }
    }
    let mut text = Vec::<u8>::new();
    // SAFETY: `append` is called only before this returns, and null options are the defaults.
    unsafe { tikv_jemalloc_sys::malloc_stats_print(Some(append), (&raw mut text).cast(), null()) };
    text
}

//! The one hint to the processor. It is `unsafe` only because its intrinsic takes a pointer.
#![allow(unsafe_code)]

/// Starts fetching the cache line of `address`, whatever is there.
pub(super) fn address(address: usize) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch is a hint, and is harmless on any address.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(std::ptr::without_provenance(address));
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}

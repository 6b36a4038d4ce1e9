//! Decompresses LZF, with which Redis stores long strings.

/// The longest copy yields 264 bytes from 3.
const MAX_RATIO: u64 = 88;

/// Replaces the contents of `out`. `None` unless `input` is sound and yields exactly `len` bytes.
pub(super) fn decompress(mut input: &[u8], len: u64, out: &mut Vec<u8>) -> Option<()> {
    if len / MAX_RATIO > input.len() as u64 {
        return None;
    }
    let len = usize::try_from(len).ok()?;
    out.clear();
    out.try_reserve_exact(len).ok()?;
    while let Some(&control) = input.split_off_first() {
        let (run, low_bits) = (usize::from(control >> 5), usize::from(control & 0x1f));
        if run == 0 {
            out.extend_from_slice(input.split_off(..=low_bits)?);
        } else {
            let extra = if run == 7 { *input.split_off_first()? } else { 0 };
            let distance = (low_bits << 8 | usize::from(*input.split_off_first()?)) + 1;
            let start = out.len().checked_sub(distance)?;
            let end = out.len() + run + usize::from(extra) + 2;
            // A copy that overlaps its own output repeats the last `distance` bytes.
            while out.len() < end {
                out.extend_from_within(start..out.len().min(start + end - out.len()));
            }
        }
        if out.len() > len {
            return None;
        }
    }
    (out.len() == len).then_some(())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn unpack(input: &[u8], len: u64) -> Option<Vec<u8>> {
        let mut out = Vec::new();
        decompress(input, len, &mut out).map(|()| out)
    }

    #[test]
    fn a_copy_may_overlap_its_output() {
        assert_eq!(unpack(b"\x02abc\xe0\x02\x02", 14).unwrap(), b"abcabcabcabcab");
    }

    #[test]
    fn wrong_lengths_and_distances_are_refused() {
        assert_eq!(unpack(b"\x02abc", 4), None);
        assert_eq!(unpack(b"\x03abc", 4), None);
        assert_eq!(unpack(b"\x00a\x20\x01", 4), None);
        assert_eq!(unpack(b"\x00a", u64::MAX), None);
    }
}

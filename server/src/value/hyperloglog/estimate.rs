//! From elements to registers, and from registers to a count.
//!
//! The estimator is Otmar Ertl's, from "New cardinality estimation algorithms for HyperLogLog
//! sketches".

pub(super) const INDEX_BITS: u32 = 14;
/// The bits of the hash that are left for the register's value.
const VALUE_BITS: usize = 64 - INDEX_BITS as usize;
const SEED: u64 = 0xadc8_3b19;

/// How many registers have each value.
pub(super) type Histogram = [usize; 64];

/// The register that `element` falls into, and the value that it raises it to.
pub(super) fn observe(element: &[u8]) -> (usize, u8) {
    let hash = murmur_64a(element);
    let zeros = (hash >> INDEX_BITS | 1 << VALUE_BITS).trailing_zeros();
    (hash as usize % super::REGISTERS, zeros as u8 + 1)
}

pub(super) fn estimate(histogram: &Histogram) -> u64 {
    const ALPHA: f64 = 0.5 / std::f64::consts::LN_2;
    let m = super::REGISTERS as f64;
    let saturated = m * tau((m - histogram[VALUE_BITS + 1] as f64) / m);
    let middle = histogram[1..=VALUE_BITS].iter().rfold(saturated, |z, &n| (z + n as f64) * 0.5);
    let z = middle + m * sigma(histogram[0] as f64 / m);
    (ALPHA * m * m / z).round() as i64 as u64
}

/// x + the sum over k >= 1 of x^(2^k) * 2^(k-1).
fn sigma(mut x: f64) -> f64 {
    if x == 1.0 {
        return f64::INFINITY;
    }
    let mut weight = 0.5;
    converge(x, || {
        (x, weight) = (x * x, weight * 2.0);
        x * weight
    })
}

/// A third of: 1 - x - the sum over k >= 1 of (1 - x^(2^-k))^2 * 2^-k.
fn tau(mut x: f64) -> f64 {
    if x == 0.0 || x == 1.0 {
        return 0.0;
    }
    let mut weight = 1.0;
    let sum = converge(1.0 - x, || {
        (x, weight) = (x.sqrt(), weight * 0.5);
        -(1.0 - x).powi(2) * weight
    });
    sum / 3.0
}

/// Adds terms to `sum` until one no longer changes it.
fn converge(mut sum: f64, mut term: impl FnMut() -> f64) -> f64 {
    loop {
        let next = sum + term();
        if next == sum {
            return sum;
        }
        sum = next;
    }
}

/// Austin Appleby's MurmurHash64A.
fn murmur_64a(bytes: &[u8]) -> u64 {
    const M: u64 = 0xc6a4_a793_5bd1_e995;
    let fold = |word: u64| word ^ word >> 47;
    let (words, tail) = bytes.as_chunks();
    let mut hash = words.iter().fold(SEED ^ M.wrapping_mul(bytes.len() as u64), |hash, &word| {
        (hash ^ fold(u64::from_le_bytes(word).wrapping_mul(M)).wrapping_mul(M)).wrapping_mul(M)
    });
    if !tail.is_empty() {
        let word = tail.iter().rfold(0, |word, &byte| word << 8 | u64::from(byte));
        hash = (hash ^ word).wrapping_mul(M);
    }
    fold(fold(hash).wrapping_mul(M))
}

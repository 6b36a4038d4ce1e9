//! The 80-bit floats in which Redis on x86 computes `INCRBYFLOAT` and `HINCRBYFLOAT`.
//!
//! Their extra precision is why 0.1 plus 0.2 prints as 0.3 there, and users rely on it.

use std::fmt;

use rustc_apfloat::ieee::{Double, X87DoubleExtended as Float80};
use rustc_apfloat::{Float, FloatConvert, Round, Status};

/// Redis refuses text of this length or more.
const MAX_TEXT: usize = 5 * 1024;
const DECIMALS: u32 = 17;

/// A number or an infinity, never NaN.
#[derive(Clone, Copy, Debug)]
pub(crate) struct LongDouble(Float80);

impl LongDouble {
    pub(crate) const ZERO: Self = Self(Float80::ZERO);

    /// Reads a decimal or hexadecimal float, or an infinity. Overflow and underflow are refused.
    pub(crate) fn parse(text: &[u8]) -> Option<Self> {
        if text.len() >= MAX_TEXT {
            return None;
        }
        let text = std::str::from_utf8(text).ok()?.to_ascii_lowercase();
        let magnitude = match without_sign(&text) {
            "inf" | "infinity" => Float80::INFINITY,
            number => parse_finite(number)?,
        };
        Some(Self(if text.starts_with('-') { -magnitude } else { magnitude }))
    }

    pub(crate) fn is_finite(self) -> bool {
        self.0.is_finite()
    }

    /// The nearest `f64`, unless that overflows or underflows.
    pub(crate) fn to_double(self) -> Option<f64> {
        let double: Double = self.0.convert(&mut false).value;
        (double.category() == self.0.category()).then(|| f64::from_bits(double.to_bits() as u64))
    }

    /// The sum, if it is finite.
    pub(crate) fn checked_add(self, other: Self) -> Option<Self> {
        Some(Self((self.0 + other.0).value)).filter(|sum| sum.is_finite())
    }
}

fn without_sign(text: &str) -> &str {
    text.strip_prefix(['+', '-']).unwrap_or(text)
}

/// Checks C's grammar first, since the library's is looser in some places and stricter in others.
fn parse_finite(text: &str) -> Option<Float80> {
    let (prefix, radix, marker) =
        if text.starts_with("0x") { ("0x", 16, 'p') } else { ("", 10, 'e') };
    let body = &text[prefix.len()..];
    let (mantissa, exponent) = body.split_once(marker).unwrap_or((body, "0"));
    let is_digits = |text: &str, radix| !text.is_empty() && text.chars().all(|c| c.is_digit(radix));
    if !is_digits(&mantissa.replacen('.', "", 1), radix) || !is_digits(without_sign(exponent), 10) {
        return None;
    } else if mantissa.chars().all(|c| matches!(c, '0' | '.')) {
        return Some(Float80::ZERO);
    }
    // An exponent beyond 16 bits is out of range with any mantissa that is short enough to be read.
    let text = format!("{prefix}{mantissa}{marker}{}", exponent.parse::<i16>().ok()?);
    let parsed = Float80::from_str_r(&text, Round::NearestTiesToEven).ok()?;
    (!parsed.status.contains(Status::OVERFLOW) && !parsed.value.is_zero()).then_some(parsed.value)
}

/// Rounded to 17 decimals, with no exponent and no trailing zeros.
impl fmt::Display for LongDouble {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const UNIT: u128 = 10u128.pow(DECIMALS);
        const BIAS: i32 = 16383 + 63;
        let bits = self.0.to_bits();
        let (mantissa, exponent) = (bits as u64, (bits >> 64 & 0x7fff) as i32 - BIAS);
        let sign = if self.0.is_negative() { "-" } else { "" };
        if !self.is_finite() {
            return write!(f, "{sign}inf");
        } else if exponent >= 0 {
            return write!(f, "{sign}{}", shifted_digits(mantissa, exponent.unsigned_abs()));
        }
        // 64 bits times 10^17 take 121, so the product is exact and any longer shift gives zero.
        let (exact, shift) = (u128::from(mantissa) * UNIT, exponent.unsigned_abs().min(127));
        let (down, rest, half) = (exact >> shift, exact % (1 << shift), 1 << (shift - 1));
        let units = down + u128::from(rest > half || rest == half && down % 2 == 1);
        if units == 0 {
            return f.write_str("0");
        }
        let text = format!("{sign}{}.{:02$}", units / UNIT, units % UNIT, DECIMALS as usize);
        f.write_str(text.trim_end_matches('0').trim_end_matches('.'))
    }
}

/// The decimal digits of `mantissa << shift`.
fn shifted_digits(mantissa: u64, mut shift: u32) -> String {
    const BASE: u128 = 10u128.pow(19);
    let mut limbs = vec![u128::from(mantissa)];
    loop {
        let (step, mut carry) = (shift.min(60), 0);
        for limb in &mut limbs {
            let wide = (*limb << step) + carry;
            (*limb, carry) = (wide % BASE, wide / BASE);
        }
        limbs.extend(Some(carry).filter(|&carry| carry > 0));
        shift -= step;
        if shift == 0 {
            let digits: String = limbs.iter().rev().map(|limb| format!("{limb:019}")).collect();
            return digits.trim_start_matches('0').into();
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn sum(a: &str, b: &str) -> Option<String> {
        let [a, b] = [a, b].map(|text| LongDouble::parse(text.as_bytes()).unwrap());
        a.checked_add(b).map(|sum| sum.to_string())
    }

    #[test]
    fn sums_print_as_in_redis() {
        for (a, b, text) in [
            ("0.1", "0.2", "0.3"),
            ("10.5", "5.0E3", "5010.5"),
            ("1000", "1.8", "1001.79999999999999999"),
            ("-1e-30", "0", "0"),
            ("0x10", "-.5", "15.5"),
            ("1e30", "0e99999", "1000000000000000000024696061952"),
        ] {
            assert_eq!(sum(a, b).as_deref(), Some(text));
        }
        assert_eq!([sum("inf", "1"), sum("1e4932", "1e4932")], [None, None]);
    }

    #[test]
    fn refuses_what_is_not_a_number_in_range() {
        for bad in ["", ".", "nan", " 1", "1 ", "1e", "--1", "1.2.3", "0x", "1e5000", "1e-5000"] {
            assert!(LongDouble::parse(bad.as_bytes()).is_none(), "{bad}");
        }
    }

    proptest! {
        #[test]
        fn prints_a_double_as_std_does(mantissa in 1..1u64 << 53, exponent in -100..300) {
            let number = LongDouble::parse(format!("0x{mantissa:x}p{exponent}").as_bytes()).unwrap();
            let text = format!("{:.17}", mantissa as f64 * 2f64.powi(exponent));
            prop_assert_eq!(number.to_string(), text.trim_end_matches('0').trim_end_matches('.'));
        }

        #[test]
        fn no_text_causes_a_panic(
            hex: bool, zeros in 0..2500usize, digits in 0..2500usize, dot in 0..5000usize, power: i16
        ) {
            let mut mantissa = "0".repeat(zeros) + &"7".repeat(digits);
            mantissa.insert(dot.min(mantissa.len()), '.');
            let text = if hex { format!("0x{mantissa}p{power}") } else { format!("{mantissa}e{power}") };
            prop_assert!(LongDouble::parse(text.as_bytes()).is_none_or(LongDouble::is_finite));
        }
    }
}

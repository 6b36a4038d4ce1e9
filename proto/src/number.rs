//! Numbers as Redis reads and prints them.

/// Reads the one canonical spelling of an integer: no `+`, no spaces, no leading zeros, no `-0`.
pub fn parse_int(text: &[u8]) -> Option<i64> {
    let (negative, digits) = match text {
        b"0" => return Some(0),
        [b'-', digits @ ..] => (true, digits),
        digits => (false, digits),
    };
    if !matches!(digits, [b'1'..=b'9', ..]) {
        return None;
    }
    // Counting downwards reaches i64::MIN, which has no positive twin.
    let below_zero = digits.iter().try_fold(0i64, |sum, digit| {
        let digit = digit.checked_sub(b'0').filter(|&digit| digit < 10)?;
        sum.checked_mul(10)?.checked_sub(digit.into())
    })?;
    if negative { Some(below_zero) } else { below_zero.checked_neg() }
}

/// Reads a decimal float or an infinity. NaN, and a value that overflows or underflows, is refused.
pub fn parse_float(text: &[u8]) -> Option<f64> {
    let value: f64 = std::str::from_utf8(text).ok()?.parse().ok()?;
    let mut mantissa = text.iter().take_while(|byte| !byte.eq_ignore_ascii_case(&b'e'));
    let out_of_range =
        (value.is_infinite() || value == 0.0) && mantissa.any(|byte| matches!(byte, b'1'..=b'9'));
    (!value.is_nan() && !out_of_range).then_some(value)
}

/// Prints the shortest text that reads back as `value`, choosing the notation as Redis 7.2 does.
pub fn format_float(value: f64) -> String {
    const LARGEST_PLAIN_INTEGER: f64 = (i64::MAX / 2) as f64;
    if value.is_nan() {
        return "nan".into();
    }
    if value.is_infinite() || value == 0.0 {
        return value.to_string();
    }
    if value.fract() == 0.0 && value.abs() <= LARGEST_PLAIN_INTEGER {
        return itoa::Buffer::new().format(value as i64).into();
    }
    let scientific = format!("{value:e}");
    let (mantissa, exponent) = scientific.split_once('e').unwrap_or((&scientific, "0"));
    let exponent: i32 = exponent.parse().unwrap_or(0);
    let digits = mantissa.bytes().filter(u8::is_ascii_digit).count() as i32;
    let last_place = exponent - digits + 1;
    let plain =
        if last_place >= 0 { last_place < 8 } else { last_place > -7 || exponent.abs() < 4 };
    if plain { value.to_string() } else { format!("{mantissa}e{exponent:+}") }
}

/// C's `%.*g`, for at least one digit.
pub fn format_significant(value: f64, digits: usize) -> String {
    let trim = |text: &str| match text.contains('.') {
        true => text.trim_end_matches('0').trim_end_matches('.').to_owned(),
        false => text.to_owned(),
    };
    let scientific = format!("{value:.*e}", digits - 1);
    let Some((mantissa, exponent)) = scientific.split_once('e') else { return scientific };
    let exponent: isize = exponent.parse().unwrap_or(0);
    match (digits - 1).checked_sub_signed(exponent) {
        Some(decimals) if exponent >= -4 => trim(&format!("{value:.decimals$}")),
        _ => format!("{}e{exponent:+03}", trim(mantissa)),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn significant_digits_are_spelled_as_in_c() {
        for (value, digits, text) in [
            (0.0, 17, "0"),
            (100.0, 17, "100"),
            (-0.1, 17, "-0.10000000000000001"),
            (1e16, 17, "10000000000000000"),
            (1e17, 17, "1e+17"),
            (1e-5, 17, "1.0000000000000001e-05"),
            (f64::NEG_INFINITY, 17, "-inf"),
            (99.96, 3, "100"),
            (999.6, 3, "1e+03"),
            (0.00012345, 1, "0.0001"),
        ] {
            assert_eq!(format_significant(value, digits), text);
        }
    }

    #[test]
    fn integers_have_one_spelling() {
        for bad in ["", "-", "-0", "01", "+1", " 1", "1 ", "1a", "9223372036854775808"] {
            assert_eq!(parse_int(bad.as_bytes()), None, "{bad}");
        }
        assert_eq!(parse_int(b"-9223372036854775808"), Some(i64::MIN));
    }

    #[test]
    fn floats_out_of_range_are_refused() {
        for bad in ["", "nan", " 1", "1e999", "1e-999", "1x"] {
            assert_eq!(parse_float(bad.as_bytes()), None, "{bad}");
        }
        assert_eq!(parse_float(b"-inf"), Some(f64::NEG_INFINITY));
        assert_eq!(parse_float(b"0e5"), Some(0.0));
    }

    #[test]
    fn floats_pick_their_notation() {
        for (value, text) in [
            (1.0, "1"),
            (-0.0, "-0"),
            (0.1, "0.1"),
            (1e-6, "0.000001"),
            (1e-7, "1e-7"),
            (1e20, "1e+20"),
            (f64::NEG_INFINITY, "-inf"),
        ] {
            assert_eq!(format_float(value), text);
        }
    }

    proptest! {
        #[test]
        fn numbers_read_back(int: i64, float in proptest::num::f64::NORMAL) {
            prop_assert_eq!(parse_int(int.to_string().as_bytes()), Some(int));
            prop_assert_eq!(parse_float(format_float(float).as_bytes()), Some(float));
        }
    }
}

//! Kinds of number. Each holds its least and greatest value.

use std::fmt::Display;
use std::time::Duration;

use super::Scalar;

pub const KB: usize = 1 << 10;
pub const MB: usize = 1 << 20;
pub const GB: usize = 1 << 30;

/// Redis's units: `k` is 1,000 and `kb` is 1,024.
const UNITS: [(&str, usize); 8] = [
    ("gb", GB),
    ("mb", MB),
    ("kb", KB),
    ("", 1),
    ("b", 1),
    ("k", 1_000),
    ("m", 1_000_000),
    ("g", 1_000_000_000),
];

/// A decimal integer.
pub struct Int(pub i64, pub i64);

/// A number of bytes, with an optional unit.
pub struct Memory(pub usize, pub usize);

/// A duration in whole seconds.
pub struct Seconds(pub u32, pub u32);

/// A duration in whole milliseconds.
pub struct Millis(pub i64, pub i64);

/// File permissions.
pub struct Octal;

crate::scalar_kinds!(Int, Memory, Seconds, Millis, Octal);

impl<T: TryFrom<i64> + Display> Scalar<T> for Int {
    fn syntax(&self) -> String {
        match *self {
            Self(min, _) if min <= i32::MIN.into() => "integer".into(),
            Self(min, max) if max >= i32::MAX.into() => format!("{min} or more"),
            Self(min, max) => format!("{min} to {max}"),
        }
    }

    fn parse(&self, arg: &[u8]) -> Result<T, String> {
        let Self(min, max) = *self;
        let number = str::from_utf8(arg).ok().and_then(|text| text.parse().ok());
        let number: i64 = number.ok_or("argument couldn't be parsed into an integer")?;
        let value = T::try_from(number).ok().filter(|_| (min..=max).contains(&number));
        value.ok_or_else(|| out_of_range(min, max))
    }

    fn show(&self, value: &T) -> Vec<u8> {
        value.to_string().into()
    }
}

impl Scalar<usize> for Memory {
    fn syntax(&self) -> String {
        match self.0 {
            0 => "bytes".into(),
            min => format!("bytes, {} or more", with_unit(min)),
        }
    }

    fn parse(&self, arg: &[u8]) -> Result<usize, String> {
        let Self(min, max) = *self;
        let bytes = parse_bytes(arg).ok_or("argument must be a memory value")?;
        if (min..=max).contains(&bytes) { Ok(bytes) } else { Err(out_of_range(min, max)) }
    }

    fn show(&self, value: &usize) -> Vec<u8> {
        value.to_string().into()
    }

    fn write(&self, value: &usize) -> Vec<u8> {
        with_unit(*value).into()
    }
}

impl Scalar<Duration> for Seconds {
    fn syntax(&self) -> String {
        format!("seconds, {}", Scalar::<u64>::syntax(&Int(self.0.into(), self.1.into())))
    }

    fn parse(&self, arg: &[u8]) -> Result<Duration, String> {
        Int(self.0.into(), self.1.into()).parse(arg).map(Duration::from_secs)
    }

    fn show(&self, value: &Duration) -> Vec<u8> {
        value.as_secs().to_string().into()
    }
}

impl Scalar<Duration> for Millis {
    fn syntax(&self) -> String {
        format!("milliseconds, {}", Scalar::<u64>::syntax(&Int(self.0, self.1)))
    }

    fn parse(&self, arg: &[u8]) -> Result<Duration, String> {
        Int(self.0, self.1).parse(arg).map(Duration::from_millis)
    }

    fn show(&self, value: &Duration) -> Vec<u8> {
        value.as_millis().to_string().into()
    }
}

impl Scalar<u32> for Octal {
    fn syntax(&self) -> String {
        "octal, 0 to 777".into()
    }

    fn parse(&self, arg: &[u8]) -> Result<u32, String> {
        let digits = str::from_utf8(arg.strip_prefix(b"0o").unwrap_or(arg)).ok();
        match digits.and_then(|digits| u32::from_str_radix(digits, 8).ok()) {
            Some(mode @ 0..=0o777) => Ok(mode),
            Some(_) => Err(out_of_range(0, 777)),
            None => Err("argument couldn't be parsed as an octal number".into()),
        }
    }

    fn show(&self, value: &u32) -> Vec<u8> {
        format!("{value:o}").into()
    }
}

fn out_of_range<T: Display>(min: T, max: T) -> String {
    format!("argument must be between {min} and {max} inclusive")
}

fn parse_bytes(arg: &[u8]) -> Option<usize> {
    let text = str::from_utf8(arg).ok()?;
    let (digits, unit) = text.split_at(text.bytes().take_while(u8::is_ascii_digit).count());
    let (_, size) = UNITS.iter().find(|(name, _)| unit.eq_ignore_ascii_case(name))?;
    digits.parse::<usize>().ok()?.checked_mul(*size)
}

fn with_unit(bytes: usize) -> String {
    match UNITS.iter().find(|(_, size)| bytes >= *size && bytes.is_multiple_of(*size)) {
        Some((unit, size)) => format!("{}{unit}", bytes / size),
        None => bytes.to_string(),
    }
}

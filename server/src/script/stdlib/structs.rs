//! `struct`: packs values into C structures, with the format strings of Lua's struct library.

use crate::script::lua::{Native, Raise, Stack};

const MAX_INTEGER_SIZE: usize = 32;
const MAX_ALIGNMENT: usize = 8;

pub(in crate::script) const FUNCTIONS: &[(&str, Native)] = &[
    ("pack", |stack, _| pack(stack)),
    ("unpack", |stack, _| unpack(stack)),
    ("size", |stack, _| size(stack)),
];

#[derive(Clone, Copy, PartialEq)]
enum Type {
    Signed,
    Unsigned,
    Float,
    Padding,
    /// With size 0, as long as the string to pack, or the number unpacked just before.
    Characters,
    ZeroTerminated,
}

/// A format string, read one field at a time.
struct Format {
    text: Vec<u8>,
    at: usize,
    big_endian: bool,
    alignment: usize,
}

impl Format {
    fn from_first_argument(stack: &mut Stack) -> Result<Self, Raise> {
        let text = stack.string_argument(1)?.to_vec();
        Ok(Self { text, at: 0, big_endian: cfg!(target_endian = "big"), alignment: 1 })
    }

    /// The next field's type and size, and where it starts if the previous one ended at `offset`.
    fn field(&mut self, offset: usize) -> Result<Option<(Type, usize, usize)>, Raise> {
        let (kind, size) = loop {
            let Some(&letter @ 1..) = self.text.get(self.at) else { return Ok(None) };
            self.at += 1;
            let integer = if letter.is_ascii_lowercase() { Type::Signed } else { Type::Unsigned };
            match letter {
                b'b' | b'B' => break (integer, 1),
                b'h' | b'H' => break (integer, 2),
                b'l' | b'L' | b'T' => break (integer, 8),
                b'i' | b'I' => match self.count(4)? {
                    size @ ..=MAX_INTEGER_SIZE => break (integer, size),
                    size => Err(format!(
                        "integral size {size} is larger than limit of {MAX_INTEGER_SIZE}"
                    ))?,
                },
                b'f' => break (Type::Float, 4),
                b'd' => break (Type::Float, 8),
                b'x' => break (Type::Padding, 1),
                b'c' => return Ok(Some((Type::Characters, self.count(1)?, offset))),
                b's' => break (Type::ZeroTerminated, 0),
                b'<' | b'>' => self.big_endian = letter == b'>',
                b'!' => match self.count(MAX_ALIGNMENT)? {
                    alignment if alignment.is_power_of_two() => self.alignment = alignment,
                    alignment => Err(format!("alignment {alignment} is not a power of 2"))?,
                },
                b' ' => {}
                _ => {
                    let complaint = format!("invalid format option '{}'", char::from(letter));
                    return Err(Raise::Argument(1, complaint));
                }
            }
        };
        let mask = size.clamp(1, self.alignment) - 1;
        Ok(Some((kind, size, offset + ((mask + 1 - (offset & mask)) & mask))))
    }

    fn count(&mut self, default: usize) -> Result<usize, Raise> {
        let rest = &self.text[self.at..];
        let digits = &rest[..rest.iter().take_while(|byte| byte.is_ascii_digit()).count()];
        self.at += digits.len();
        if digits.is_empty() {
            return Ok(default);
        }
        let count = String::from_utf8_lossy(digits).parse::<i32>();
        count.map(|count| count as usize).map_err(|_| "integral size overflow".into())
    }

    /// Turns little-endian bytes into the format's order, or back.
    fn reorder(&self, bytes: &mut [u8]) {
        if self.big_endian {
            bytes.reverse();
        }
    }
}

fn pack(stack: &mut Stack) -> Result<usize, Raise> {
    let mut format = Format::from_first_argument(stack)?;
    let mut packed = Vec::new();
    let mut slot = 1;
    while let Some((kind, size, start)) = format.field(packed.len())? {
        stack.reserve(start)?;
        packed.resize(start, 0);
        slot += usize::from(kind != Type::Padding);
        match kind {
            Type::Padding => packed.push(0),
            Type::Characters | Type::ZeroTerminated => {
                let text = stack.string_argument(slot)?;
                let text = text.get(..if size == 0 { text.len() } else { size });
                packed
                    .extend(text.ok_or_else(|| Raise::Argument(slot, "string too short".into()))?);
                packed.extend((kind == Type::ZeroTerminated).then_some(0));
            }
            Type::Signed | Type::Unsigned | Type::Float => {
                let bits = match (kind, stack.number_argument(slot)?) {
                    (Type::Float, number) if size == 4 => (number as f32).to_bits().into(),
                    (Type::Float, number) => number.to_bits(),
                    (_, number) if number < 0.0 => (number as i64).cast_unsigned(),
                    (_, number) => number as u64,
                };
                packed.extend(bits.to_le_bytes());
                packed.resize(start + size, 0);
                format.reorder(&mut packed[start..]);
            }
        }
    }
    stack.push_string(packed).map(|_| 1)
}

/// Returns the values, and then the position after them.
fn unpack(stack: &mut Stack) -> Result<usize, Raise> {
    let mut format = Format::from_first_argument(stack)?;
    stack.string_argument(2)?;
    let mut offset = match stack.optional_integer(3)?.unwrap_or(1) {
        position @ 1.. => position as usize - 1,
        _ => return Err(Raise::Argument(3, "offset must be 1 or greater".into())),
    };
    stack.truncate(2);
    let mut bytes = Vec::new();
    while let Some((kind, mut size, start)) = format.field(offset)? {
        if kind == Type::Characters && size == 0 {
            let previous = stack.number(stack.top()).filter(|_| stack.top() > 2);
            size = previous.ok_or("format 'c0' needs a previous size")? as i64 as usize;
            stack.pop();
        }
        let too_short = || Raise::Argument(2, "data string too short".into());
        let rest = stack.get(2).bytes().and_then(|data| data.get(start..)).ok_or_else(too_short)?;
        if kind == Type::ZeroTerminated {
            size = memchr::memchr(0, rest).ok_or("unfinished string in data")? + 1;
        }
        rest.get(..size).ok_or_else(too_short)?.clone_into(&mut bytes);
        offset = start + size;
        match kind {
            Type::Padding => continue,
            Type::Characters => stack.push_string(&bytes)?,
            Type::ZeroTerminated => stack.push_string(&bytes[..size - 1])?,
            Type::Signed | Type::Unsigned | Type::Float => {
                format.reorder(&mut bytes);
                stack.push_number(number(kind, &bytes))?
            }
        };
    }
    stack.push_number(offset as f64 + 1.0)?;
    Ok(stack.top() - 2)
}

fn number(kind: Type, little_endian: &[u8]) -> f64 {
    let bits = little_endian.iter().rev().fold(0, |bits, &byte| bits << 8 | u64::from(byte));
    match (kind, little_endian.len()) {
        (Type::Float, 4) => f32::from_bits(bits as u32).into(),
        (Type::Float, _) => f64::from_bits(bits),
        (Type::Signed, size) => {
            let unused = 64 - 8 * size.clamp(1, 8);
            ((bits << unused).cast_signed() >> unused) as f64
        }
        _ => bits as f64,
    }
}

fn size(stack: &mut Stack) -> Result<usize, Raise> {
    let mut format = Format::from_first_argument(stack)?;
    let unsized_field = |name| Raise::Argument(1, format!("option '{name}' has no fixed size"));
    let mut offset = 0;
    while let Some(field) = format.field(offset)? {
        offset = match field {
            (Type::ZeroTerminated, ..) => return Err(unsized_field("s")),
            (Type::Characters, 0, _) => return Err(unsized_field("c0")),
            (_, size, start) => start + size,
        };
    }
    stack.push_number(offset as f64).map(|_| 1)
}

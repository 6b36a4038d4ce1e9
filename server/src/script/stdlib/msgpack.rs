//! `cmsgpack`: MessagePack without its binary and extension types, as lua-cmsgpack 0.4 has it.

use super::Shape;
use crate::script::lua::{Native, Raise, Slot, Stack, Value};

/// Deeper tables are packed as nil, which also ends a cycle.
const MAX_PACK_DEPTH: usize = 16;
const MAX_UNPACK_DEPTH: usize = 1000;

const NIL: u8 = 0xc0;
const FALSE: u8 = 0xc2;
const TRUE: u8 = 0xc3;
const FLOAT_32: u8 = 0xca;
const FLOAT_64: u8 = 0xcb;
/// Each of these is followed by the tags for twice, four times and so on its width.
const UINT_8: u8 = 0xcc;
const INT_8: u8 = 0xd0;
const STRING_8: u8 = 0xd9;
const ARRAY_16: u8 = 0xdc;
const MAP_16: u8 = 0xde;
/// These carry a short length in their low bits.
const SHORT_MAP: u8 = 0x80;
const SHORT_ARRAY: u8 = 0x90;
const SHORT_STRING: u8 = 0xa0;

pub(in crate::script) const FUNCTIONS: &[(&str, Native)] = &[
    ("pack", |stack, _| pack(stack)),
    ("unpack", |stack, _| unpack(stack, 0, 0)),
    ("unpack_one", |stack, _| unpack(stack, 1, stack.optional_integer(2)?.unwrap_or(0))),
    ("unpack_limit", |stack, _| {
        let limit = stack.number_argument(2)? as i64;
        unpack(stack, limit, stack.optional_integer(3)?.unwrap_or(0))
    }),
];

fn pack(stack: &mut Stack) -> Result<usize, Raise> {
    if stack.top() == 0 {
        return Err(Raise::Argument(0, "MessagePack pack needs input.".into()));
    }
    let mut packer = Packer(Vec::new());
    for slot in 1..=stack.top() {
        packer.value(stack, slot, 0)?;
    }
    stack.push_string(packer.0).map(|_| 1)
}

struct Packer(Vec<u8>);

impl Packer {
    fn value(&mut self, stack: &mut Stack, slot: Slot, depth: usize) -> Result<(), Raise> {
        stack.reserve(self.0.len())?;
        match stack.get(slot) {
            Value::Bool(value) => self.0.push(if value { TRUE } else { FALSE }),
            Value::Number(number) => self.number(number),
            Value::String(text) => {
                match text.len() {
                    len @ ..32 => self.0.push(SHORT_STRING | len as u8),
                    len => self.unsigned(STRING_8, 1, len as u64),
                }
                self.0.extend(text);
            }
            Value::Table if depth < MAX_PACK_DEPTH => self.table(stack, slot, depth + 1)?,
            _ => self.0.push(NIL),
        }
        Ok(())
    }

    fn table(&mut self, stack: &mut Stack, table: Slot, depth: usize) -> Result<(), Raise> {
        let Shape { entries, last_position } = Shape::of(stack, table)?;
        let is_array = last_position == Some(entries);
        let (short, long) = if is_array { (SHORT_ARRAY, ARRAY_16) } else { (SHORT_MAP, MAP_16) };
        match entries {
            ..16 => self.0.push(short | entries as u8),
            _ => self.unsigned(long, 2, entries as u64),
        }
        if is_array {
            for position in 1..=entries {
                let item = stack.push_item(table, position)?;
                self.value(stack, item, depth)?;
                stack.pop();
            }
        } else {
            stack.push_nil()?;
            while let Some((key, value)) = stack.next(table)? {
                self.value(stack, key, depth)?;
                self.value(stack, value, depth)?;
                stack.pop();
            }
        }
        Ok(())
    }

    fn number(&mut self, number: f64) {
        let is_integer =
            number.fract() == 0.0 && (i64::MIN as f64..i64::MAX as f64).contains(&number);
        match number as i64 {
            _ if !is_integer && f64::from(number as f32) == number => {
                self.tagged(FLOAT_32, 4, (number as f32).to_bits().into());
            }
            _ if !is_integer => self.tagged(FLOAT_64, 8, number.to_bits()),
            small @ -32..128 => self.0.push(small as u8),
            positive @ 0.. => self.unsigned(UINT_8, 1, positive as u64),
            negative => {
                let step = (0..3).find(|step| negative >> ((8 << step) - 1) == -1).unwrap_or(3);
                self.tagged(INT_8 + step, 1 << step, negative as u64);
            }
        }
    }

    /// Writes `value` under the narrowest tag that fits, starting from `tag` for `width` bytes.
    fn unsigned(&mut self, mut tag: u8, mut width: usize, value: u64) {
        while width < 8 && value >> (8 * width) != 0 {
            (tag, width) = (tag + 1, width * 2);
        }
        self.tagged(tag, width, value);
    }

    fn tagged(&mut self, tag: u8, width: usize, value: u64) {
        self.0.push(tag);
        self.0.extend(&value.to_be_bytes()[8 - width..]);
    }
}

/// Returns up to `limit` values from `offset` on, after the next offset, which is -1 at the end.
/// With both 0, returns just the values, all of them.
fn unpack(stack: &mut Stack, limit: i64, offset: i64) -> Result<usize, Raise> {
    let len = stack.string_argument(1)?.len();
    let (Ok(limit), Ok(offset)) = (usize::try_from(limit), usize::try_from(offset)) else {
        Err(format!("Invalid request to unpack with offset of {offset} and limit of {limit}."))?
    };
    let Some(rest) = len.checked_sub(offset) else {
        Err(format!("Start offset {offset} greater than input length {len}."))?
    };
    let everything = limit == 0 && offset == 0;
    stack.truncate(1);
    let mut unpacker = Unpacker { at: len - rest, string: Vec::new() };
    while unpacker.at < len && (everything || stack.top() <= limit) {
        unpacker.value(stack, 0)?;
    }
    if !everything {
        stack.push_number(if unpacker.at == len { -1.0 } else { unpacker.at as f64 })?;
        stack.move_top_to(2)?;
    }
    Ok(stack.top() - 1)
}

/// Reads the string in the first slot. It is not copied: scripts take long ones a value at a time.
struct Unpacker {
    at: usize,
    string: Vec<u8>,
}

impl Unpacker {
    fn value(&mut self, stack: &mut Stack, depth: usize) -> Result<Slot, Raise> {
        if depth > MAX_UNPACK_DEPTH {
            return Err("stack overflow (too many nested tables)".into());
        }
        let tag = self.unsigned(stack, 1)? as u8;
        let number = match tag {
            NIL => return stack.push_nil(),
            FALSE | TRUE => return stack.push_bool(tag == TRUE),
            ..SHORT_MAP | 0xe0.. => tag.cast_signed().into(),
            FLOAT_32 => f32::from_bits(self.unsigned(stack, 4)? as u32).into(),
            FLOAT_64 => f64::from_bits(self.unsigned(stack, 8)?),
            UINT_8..INT_8 => self.unsigned(stack, 1 << (tag - UINT_8))? as f64,
            INT_8..=0xd3 => {
                let width = 1 << (tag - INT_8);
                let unused = 64 - 8 * width;
                ((self.unsigned(stack, width)? << unused).cast_signed() >> unused) as f64
            }
            SHORT_MAP..SHORT_ARRAY => return self.map(stack, (tag - SHORT_MAP).into(), depth),
            SHORT_ARRAY..SHORT_STRING => {
                return self.array(stack, (tag - SHORT_ARRAY).into(), depth);
            }
            SHORT_STRING..NIL => return self.string(stack, (tag - SHORT_STRING).into()),
            STRING_8..ARRAY_16 => {
                let len = self.unsigned(stack, 1 << (tag - STRING_8))?;
                return self.string(stack, len);
            }
            ARRAY_16..MAP_16 => {
                let len = self.unsigned(stack, 2 << (tag - ARRAY_16))?;
                return self.array(stack, len, depth);
            }
            MAP_16..0xe0 => {
                let len = self.unsigned(stack, 2 << (tag - MAP_16))?;
                return self.map(stack, len, depth);
            }
            _ => return Err("Bad data format in input.".into()),
        };
        stack.push_number(number)
    }

    fn array(&mut self, stack: &mut Stack, len: u64, depth: usize) -> Result<Slot, Raise> {
        let table = stack.push_table(0, 0)?;
        for position in 1..=len as usize {
            self.value(stack, depth + 1)?;
            stack.set_item(table, position)?;
        }
        Ok(table)
    }

    fn map(&mut self, stack: &mut Stack, len: u64, depth: usize) -> Result<Slot, Raise> {
        let table = stack.push_table(0, 0)?;
        for _ in 0..len {
            self.value(stack, depth + 1)?;
            self.value(stack, depth + 1)?;
            stack.set(table)?;
        }
        Ok(table)
    }

    fn string(&mut self, stack: &mut Stack, len: u64) -> Result<Slot, Raise> {
        let bytes = self.take(stack, len as usize)?;
        bytes.clone_into(&mut self.string);
        stack.push_string(&self.string)
    }

    fn unsigned(&mut self, stack: &Stack, width: usize) -> Result<u64, Raise> {
        Ok(self.take(stack, width)?.iter().fold(0, |value, &byte| value << 8 | u64::from(byte)))
    }

    fn take<'a>(&mut self, stack: &'a Stack, len: usize) -> Result<&'a [u8], Raise> {
        let bytes = stack.get(1).bytes().and_then(|input| input.get(self.at..)?.get(..len));
        self.at += len;
        bytes.ok_or_else(|| "Missing bytes in input.".into())
    }
}

//! Decodes the small collections that Redis stores as one string, in the layouts before listpack.
//!
//! Each decoder returns `None` unless the whole string is sound.

use baton_proto::number::parse_int;

use crate::value::Element;

/// The byte that ends a ziplist, a zipmap and a listpack.
pub(super) const END: u8 = 0xff;
/// In a 16-bit count: too many to say.
pub(super) const UNCOUNTED: u16 = u16::MAX;
/// In a ziplist or a zipmap: the length is in the next four bytes.
const LONG: u8 = 254;

/// An element. An integer stands for its decimal text.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Item<'a> {
    Int(i64),
    Text(&'a [u8]),
}

impl<'a> Item<'a> {
    pub fn text(&self) -> Element<'a> {
        match *self {
            Self::Int(number) => number.into(),
            Self::Text(text) => text.into(),
        }
    }

    pub fn int(self) -> Option<i64> {
        match self {
            Self::Int(number) => Some(number),
            Self::Text(text) => parse_int(text),
        }
    }
}

/// Takes `N` bytes off the front of `input`.
pub(super) fn take<const N: usize>(input: &mut &[u8]) -> Option<[u8; N]> {
    input.split_off(..N)?.try_into().ok()
}

/// Takes a signed little-endian integer of 1 to 8 bytes off the front of `input`.
pub(super) fn take_int(input: &mut &[u8], width: usize) -> Option<Item<'static>> {
    let mut bytes = [0; 8];
    bytes[8 - width..].copy_from_slice(input.split_off(..width)?);
    Some(Item::Int(i64::from_le_bytes(bytes) >> (64 - 8 * width)))
}

pub(super) fn take_text<'a>(input: &mut &'a [u8], len: u32) -> Option<Item<'a>> {
    input.split_off(..len as usize).map(Item::Text)
}

/// Total size, offset of the last item, count; then each item after the size of the one before.
pub(super) fn ziplist(blob: &[u8]) -> Option<Vec<Item<'_>>> {
    let mut input = blob.strip_suffix(&[END])?;
    let size = u32::from_le_bytes(take(&mut input)?);
    let _last_offset = take::<4>(&mut input)?;
    let count = u16::from_le_bytes(take(&mut input)?);
    let (mut items, mut previous_size) = (Vec::new(), 0);
    while !input.is_empty() {
        let before = input.len();
        if short_or_long(&mut input)? as usize != previous_size {
            return None;
        }
        items.push(ziplist_item(&mut input)?);
        previous_size = before - input.len();
    }
    let counted = count == UNCOUNTED || usize::from(count) == items.len();
    (size as usize == blob.len() && counted).then_some(items)
}

/// A count; then keys and values, each value followed by unused bytes.
pub(super) fn zipmap(blob: &[u8]) -> Option<Vec<Item<'_>>> {
    let (&count, mut input) = blob.strip_suffix(&[END])?.split_first()?;
    let mut items = Vec::new();
    while !input.is_empty() {
        let key_len = short_or_long(&mut input)?;
        items.push(take_text(&mut input, key_len)?);
        let value_len = short_or_long(&mut input)?;
        let [unused] = take(&mut input)?;
        items.push(take_text(&mut input, value_len)?);
        take_text(&mut input, unused.into())?;
    }
    (count >= LONG || usize::from(count) * 2 == items.len()).then_some(items)
}

/// A width and a count; then integers of that width.
pub(super) fn intset(mut input: &[u8]) -> Option<Vec<Item<'_>>> {
    let width = u32::from_le_bytes(take(&mut input)?) as usize;
    let count = u32::from_le_bytes(take(&mut input)?) as usize;
    if !matches!(width, 2 | 4 | 8) || count.checked_mul(width) != Some(input.len()) {
        return None;
    }
    (0..count).map(|_| take_int(&mut input, width)).collect()
}

fn short_or_long(input: &mut &[u8]) -> Option<u32> {
    match take(input)? {
        [END] => None,
        [LONG] => take(input).map(u32::from_le_bytes),
        [short] => Some(short.into()),
    }
}

fn ziplist_item<'a>(input: &mut &'a [u8]) -> Option<Item<'a>> {
    let [first] = take(input)?;
    let len = match first {
        0x00..=0x3f => first.into(),
        0x40..=0x7f => u16::from_be_bytes([first & 0x3f, *input.split_off_first()?]).into(),
        0x80..=0xbf => u32::from_be_bytes(take(input)?),
        0xc0 => return take_int(input, 2),
        0xd0 => return take_int(input, 4),
        0xe0 => return take_int(input, 8),
        0xf0 => return take_int(input, 3),
        0xf1..=0xfd => return Some(Item::Int((first - 0xf1).into())),
        0xfe => return take_int(input, 1),
        _ => return None,
    };
    take_text(input, len)
}

//! Redis's listpack: a total size and a count, then items, each followed by its own size.

use baton_proto::number::parse_int;

use super::compact::{END, Item, UNCOUNTED, take, take_int, take_text};

const HEADER_LEN: usize = 6;

/// The items of a listpack, or `None` unless all of it is sound.
pub(super) fn decode(blob: &[u8]) -> Option<Vec<Item<'_>>> {
    let mut input = blob.strip_suffix(&[END])?;
    let size = u32::from_le_bytes(take(&mut input)?);
    let count = u16::from_le_bytes(take(&mut input)?);
    let mut items = Vec::with_capacity(usize::from(count).min(input.len() / 2));
    while !input.is_empty() {
        let before = input.len();
        items.push(item(&mut input)?);
        if !trailer(before - input.len()).all(|byte| input.split_off_first() == Some(&byte)) {
            return None;
        }
    }
    let counted = count == UNCOUNTED || usize::from(count) == items.len();
    (size as usize == blob.len() && counted).then_some(items)
}

pub(super) struct Encoder {
    bytes: Vec<u8>,
    count: usize,
}

impl Encoder {
    pub fn new() -> Self {
        Self { bytes: vec![0; HEADER_LEN], count: 0 }
    }

    pub fn int(&mut self, number: i64) {
        let bytes = number.to_le_bytes();
        match number {
            0..0x80 => self.push(&bytes[..1], &[]),
            -0x1000..0x1000 => self.push(&[0xc0 | bytes[1] & 0x1f], &bytes[..1]),
            -0x8000..0x8000 => self.push(&[0xf1], &bytes[..2]),
            -0x80_0000..0x80_0000 => self.push(&[0xf2], &bytes[..3]),
            -0x8000_0000..0x8000_0000 => self.push(&[0xf3], &bytes[..4]),
            _ => self.push(&[0xf4], &bytes),
        }
    }

    pub fn text(&mut self, text: &[u8]) {
        if let Some(number) = parse_int(text) {
            return self.int(number);
        }
        let [a, b, c, d] = (text.len() as u32).to_le_bytes();
        match text.len() {
            0..0x40 => self.push(&[0x80 | a], text),
            0x40..0x1000 => self.push(&[0xe0 | b, a], text),
            _ => self.push(&[0xf0, a, b, c, d], text),
        }
    }

    /// `None` if the items are too large for a listpack.
    pub fn finish(mut self) -> Option<Vec<u8>> {
        self.bytes.push(END);
        let size = u32::try_from(self.bytes.len()).ok()?;
        let count = u16::try_from(self.count).unwrap_or(UNCOUNTED);
        self.bytes[..4].copy_from_slice(&size.to_le_bytes());
        self.bytes[4..HEADER_LEN].copy_from_slice(&count.to_le_bytes());
        Some(self.bytes)
    }

    fn push(&mut self, head: &[u8], body: &[u8]) {
        self.bytes.extend_from_slice(head);
        self.bytes.extend_from_slice(body);
        self.bytes.extend(trailer(head.len() + body.len()));
        self.count += 1;
    }
}

fn item<'a>(input: &mut &'a [u8]) -> Option<Item<'a>> {
    let [first] = take(input)?;
    let len = match first {
        0x00..=0x7f => return Some(Item::Int(first.into())),
        0x80..=0xbf => (first & 0x3f).into(),
        0xc0..=0xdf => {
            let thirteen_bits = i16::from_be_bytes([first, *input.split_off_first()?]) << 3 >> 3;
            return Some(Item::Int(thirteen_bits.into()));
        }
        0xe0..=0xef => u16::from_be_bytes([first & 0x0f, *input.split_off_first()?]).into(),
        0xf0 => u32::from_le_bytes(take(input)?),
        0xf1..=0xf3 => return take_int(input, usize::from(first - 0xf1) + 2),
        0xf4 => return take_int(input, 8),
        _ => return None,
    };
    take_text(input, len)
}

/// An item's size in groups of seven bits, to be read backwards. From two groups on, Redis moves
/// to the next width one size early: 16383 would fit two groups, but takes three.
fn trailer(size: usize) -> impl Iterator<Item = u8> {
    let groups = match size {
        0..128 => 1,
        128..16_383 => 2,
        16_383..2_097_151 => 3,
        2_097_151..268_435_455 => 4,
        _ => 5,
    };
    (0..groups).rev().map(move |group| {
        let more = if group + 1 < groups { 0x80 } else { 0 };
        (size >> (7 * group)) as u8 & 0x7f | more
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn items_read_back_at_every_change_of_width() {
        let ints = (0..63).flat_map(|bit| [1 << bit, (1 << bit) - 1]).flat_map(|n: i64| [n, !n]);
        let text = vec![b'x'; 20_000];
        let texts = [0, 63, 64, 125, 126, 4095, 4096, 16_377, 16_378].map(|len| &text[..len]);
        let items: Vec<_> = ints.map(Item::Int).chain(texts.map(Item::Text)).collect();
        let mut encoder = Encoder::new();
        items.iter().for_each(|item| encoder.text(&item.text()));
        assert_eq!(decode(&encoder.finish().unwrap()).unwrap(), items);
    }
}

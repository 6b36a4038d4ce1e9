//! Undoes what editors do to a text file: byte-order marks, UTF-16 and foreign line ends.

const UTF8_BOM: &[u8] = b"\xef\xbb\xbf";

/// Returns the text with `\n` line ends. Bytes that are not UTF-8 stay as they are: in a comment
/// they do no harm, and in a redis.conf value they are what Redis would use.
pub(crate) fn decode(bytes: &[u8]) -> Result<Vec<u8>, &'static str> {
    let text = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => {
            return Err("the file is UTF-32; save it as UTF-8");
        }
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => utf16(bytes, u16::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => utf16(bytes, u16::from_be_bytes)?,
        _ => bytes.to_vec(),
    };
    if text.contains(&0) {
        return Err("not a text file: it contains a zero byte");
    }

    let mut clean = Vec::with_capacity(text.len());
    let mut rest = text.as_slice();
    loop {
        // Files that were concatenated carry a mark in the middle too.
        if clean.last().is_none_or(|&last| last == b'\n') {
            rest = rest.strip_prefix(UTF8_BOM).unwrap_or(rest);
        }
        let (byte, tail) = match rest {
            [b'\r', b'\n', tail @ ..] | [b'\r', tail @ ..] => (b'\n', tail),
            [byte, tail @ ..] => (*byte, tail),
            [] => return Ok(clean),
        };
        clean.push(byte);
        rest = tail;
    }
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<Vec<u8>, &'static str> {
    const DAMAGED: &str = "the file starts as UTF-16 but is not valid UTF-16";
    let (pairs, []) = bytes.as_chunks() else { return Err(DAMAGED) };
    let text: Result<String, _> = char::decode_utf16(pairs.iter().copied().map(unit)).collect();
    text.map(String::into_bytes).map_err(|_| DAMAGED)
}

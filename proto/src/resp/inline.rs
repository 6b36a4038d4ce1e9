//! The quoting rules that inline commands and redis.conf share.

/// A quote was left open, or was closed in the middle of a word.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("unbalanced quotes")]
pub struct UnbalancedQuotes;

/// Splits a line into words. Double quotes take `\n`, `\xff` and the like; single quotes only `\'`.
pub fn split_inline(line: &[u8]) -> Result<Vec<Vec<u8>>, UnbalancedQuotes> {
    let mut words = Vec::new();
    let mut rest = line.trim_ascii_start();
    while !rest.is_empty() {
        let mut word = Vec::new();
        while let [byte, later @ ..] = rest
            && !byte.is_ascii_whitespace()
        {
            rest = match byte {
                b'"' | b'\'' => unquote(*byte, later, &mut word)?,
                _ => {
                    word.push(*byte);
                    later
                }
            };
        }
        words.push(word);
        rest = rest.trim_ascii_start();
    }
    Ok(words)
}

/// Writes `word` in double quotes, as printable ASCII that [`split_inline`] reads back.
pub fn quote(word: &[u8]) -> String {
    let mut text = String::from('"');
    for &byte in word {
        match ESCAPES.iter().find(|(_, meant)| *meant == byte) {
            Some((letter, _)) => text.extend(['\\', char::from(*letter)]),
            None if (b' '..=b'~').contains(&byte) => text.push(byte.into()),
            None => text += &format!("\\x{byte:02x}"),
        }
    }
    text + "\""
}

const ESCAPES: [(u8, u8); 7] = [
    (b'n', b'\n'),
    (b'r', b'\r'),
    (b't', b'\t'),
    (b'a', 0x07),
    (b'b', 0x08),
    (b'"', b'"'),
    (b'\\', b'\\'),
];

fn unquote<'a>(
    mark: u8,
    mut rest: &'a [u8],
    word: &mut Vec<u8>,
) -> Result<&'a [u8], UnbalancedQuotes> {
    let hex = |digit: &u8| char::from(*digit).to_digit(16).map(|value| value as u8);
    loop {
        let (byte, later) = match (mark, rest) {
            (_, []) => return Err(UnbalancedQuotes),
            (_, [byte, later @ ..]) if *byte == mark => {
                let ends_word = later.first().is_none_or(u8::is_ascii_whitespace);
                return if ends_word { Ok(later) } else { Err(UnbalancedQuotes) };
            }
            (b'"', [b'\\', b'x', high, low, later @ ..]) => match hex(high).zip(hex(low)) {
                Some((high, low)) => (high << 4 | low, later),
                None => (b'x', &rest[2..]),
            },
            (b'"', [b'\\', letter, later @ ..]) => {
                let escape = ESCAPES.iter().find(|(known, _)| known == letter);
                (escape.map_or(*letter, |(_, meant)| *meant), later)
            }
            (b'\'', [b'\\', b'\'', later @ ..]) => (b'\'', later),
            (_, [byte, later @ ..]) => (*byte, later),
        };
        word.push(byte);
        rest = later;
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn splits_words_and_quotes() {
        let words = split_inline(br#" set "a b\x41\n" 'it\'s' "" "#).unwrap();
        assert_eq!(words, [&b"set"[..], b"a bA\n", b"it's", b""]);
        assert_eq!(split_inline(br#"get "a"b"#), Err(UnbalancedQuotes));
        assert_eq!(split_inline(b"get 'a"), Err(UnbalancedQuotes));
    }

    proptest! {
        #[test]
        fn a_quoted_word_reads_back(word: Vec<u8>) {
            prop_assert_eq!(split_inline(quote(&word).as_bytes()), Ok(vec![word]));
        }
    }
}

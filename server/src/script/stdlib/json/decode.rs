//! `cjson.decode`.

use super::{Choice, MAX_DEPTH, Options, expect_one_argument};
use crate::script::context::Context;
use crate::script::lua::{Raise, Stack};

pub(super) fn decode(stack: &mut Stack, context: &mut Context) -> Result<usize, Raise> {
    expect_one_argument(stack)?;
    let json = stack.string_argument(1)?.to_vec();
    if matches!(json[..], [0, _, ..] | [_, 0, ..]) {
        return Err("JSON parser does not support UTF-16 or UTF-32".into());
    }
    let options = &context.state.json;
    let mut parser = Parser { options, json: &json, at: 0, token_at: 0, string: Vec::new() };
    let first = parser.token();
    parser.value(stack, first, 0)?;
    match parser.token() {
        Token::End => Ok(1),
        other => Err(parser.expected("the end", other)),
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Token {
    Punctuation(u8),
    /// Its text is in `Parser::string`.
    String,
    Number(f64),
    Bool(bool),
    Null,
    End,
    Invalid(&'static str),
}

struct Parser<'a> {
    options: &'a Options,
    json: &'a [u8],
    at: usize,
    /// Where the last token started, or where it went wrong.
    token_at: usize,
    string: Vec<u8>,
}

impl Parser<'_> {
    fn value(&mut self, stack: &mut Stack, first: Token, depth: usize) -> Result<(), Raise> {
        match first {
            Token::String => stack.push_string(&self.string).map(drop),
            Token::Number(number) => stack.push_number(number).map(drop),
            Token::Bool(value) => stack.push_bool(value).map(drop),
            Token::Null => stack.push_null().map(drop),
            Token::Punctuation(b'[') => self.table(stack, b']', depth + 1),
            Token::Punctuation(b'{') => self.table(stack, b'}', depth + 1),
            other => Err(self.expected("value", other)),
        }
    }

    /// An array or an object, up to and including `close`.
    fn table(&mut self, stack: &mut Stack, close: u8, depth: usize) -> Result<(), Raise> {
        if depth > self.options.decode_depth.min(MAX_DEPTH) {
            let at = self.at;
            Err(format!("Found too many nested data structures ({depth}) at character {at}"))?;
        }
        let table = stack.push_table(0, 0)?;
        let mut token = self.token();
        if token == Token::Punctuation(close) {
            return Ok(());
        }
        for position in 1.. {
            if close == b']' {
                self.value(stack, token, depth)?;
                stack.set_item(table, position)?;
            } else {
                self.member(stack, token, depth)?;
                stack.set(table)?;
            }
            match self.token() {
                Token::Punctuation(b',') => token = self.token(),
                Token::Punctuation(found) if found == close => break,
                other if close == b']' => return Err(self.expected("comma or array end", other)),
                other => return Err(self.expected("comma or object end", other)),
            }
        }
        Ok(())
    }

    /// Pushes a key and its value.
    fn member(&mut self, stack: &mut Stack, key: Token, depth: usize) -> Result<(), Raise> {
        if key != Token::String {
            return Err(self.expected("object key string", key));
        }
        stack.push_string(&self.string)?;
        match self.token() {
            Token::Punctuation(b':') => {
                let first = self.token();
                self.value(stack, first, depth)
            }
            other => Err(self.expected("colon", other)),
        }
    }

    fn token(&mut self) -> Token {
        self.at += self.rest().iter().take_while(|byte| b" \t\n\r".contains(byte)).count();
        self.token_at = self.at;
        let lenient = self.options.decode_invalid == Choice::On;
        let (token, len) = match self.rest() {
            [] | [0, ..] => (Token::End, 0),
            [byte @ (b'{' | b'}' | b'[' | b']' | b',' | b':'), ..] => {
                (Token::Punctuation(*byte), 1)
            }
            [b'"', ..] => return self.string().map_or_else(Token::Invalid, |()| Token::String),
            rest if rest.starts_with(b"true") => (Token::Bool(true), 4),
            rest if rest.starts_with(b"false") => (Token::Bool(false), 5),
            rest if rest.starts_with(b"null") => (Token::Null, 4),
            rest @ [b'-' | b'0'..=b'9', ..] if lenient || !is_irregular(rest) => number(rest),
            [b'-' | b'0'..=b'9', ..] => (Token::Invalid("invalid number"), 0),
            rest if lenient && is_irregular(rest) => number(rest),
            _ => (Token::Invalid("invalid token"), 0),
        };
        self.at += len;
        token
    }

    fn string(&mut self) -> Result<(), &'static str> {
        self.string.clear();
        self.at += 1;
        let fault = loop {
            let rest = &self.json[self.at..];
            let plain = memchr::memchr3(b'"', b'\\', 0, rest).unwrap_or(rest.len());
            self.string.extend(&rest[..plain]);
            self.at += plain;
            let (character, len) = match &rest[plain..] {
                [b'"', ..] => {
                    self.at += 1;
                    return Ok(());
                }
                [b'\\', byte @ (b'"' | b'\\' | b'/'), ..] => (char::from(*byte), 2),
                [b'\\', b'b', ..] => ('\x08', 2),
                [b'\\', b'f', ..] => ('\x0c', 2),
                [b'\\', b'n', ..] => ('\n', 2),
                [b'\\', b'r', ..] => ('\r', 2),
                [b'\\', b't', ..] => ('\t', 2),
                escape @ [b'\\', b'u', ..] => match unicode_escape(escape) {
                    Some(character) => (character, 6 * character.len_utf16()),
                    None => break "invalid unicode escape code",
                },
                [b'\\', ..] => break "invalid escape code",
                _ => break "unexpected end of string",
            };
            self.string.extend(character.encode_utf8(&mut [0; 4]).bytes());
            self.at += len;
        };
        self.token_at = self.at;
        Err(fault)
    }

    fn rest(&self) -> &[u8] {
        &self.json[self.at..]
    }

    fn expected(&self, what: &str, found: Token) -> Raise {
        let found = match found {
            Token::Punctuation(b'{') => "T_OBJ_BEGIN",
            Token::Punctuation(b'}') => "T_OBJ_END",
            Token::Punctuation(b'[') => "T_ARR_BEGIN",
            Token::Punctuation(b']') => "T_ARR_END",
            Token::Punctuation(b':') => "T_COLON",
            Token::Punctuation(_) => "T_COMMA",
            Token::String => "T_STRING",
            Token::Number(_) => "T_NUMBER",
            Token::Bool(_) => "T_BOOLEAN",
            Token::Null => "T_NULL",
            Token::End => "T_END",
            Token::Invalid(why) => why,
        };
        format!("Expected {what} but found {found} at character {}", self.token_at + 1).into()
    }
}

/// Reads `\uXXXX`, or two of them that form a surrogate pair.
fn unicode_escape(text: &[u8]) -> Option<char> {
    let units = text.chunks_exact(6).take(2).map_while(|escape| {
        let digits =
            escape.strip_prefix(b"\\u").filter(|it| it.iter().all(u8::is_ascii_hexdigit))?;
        u16::from_str_radix(str::from_utf8(digits).ok()?, 16).ok()
    });
    char::decode_utf16(units).next()?.ok()
}

fn starts_with_word(text: &[u8], word: &str) -> bool {
    text.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word.as_bytes()))
}

/// Whether `text` starts like a number that C reads and JSON forbids.
fn is_irregular(text: &[u8]) -> bool {
    let unsigned = text.strip_prefix(b"-").unwrap_or(text);
    text.starts_with(b"+")
        || matches!(unsigned, [b'0', b'x' | b'X' | b'0'..=b'9', ..])
        || starts_with_word(unsigned, "inf")
        || starts_with_word(unsigned, "nan")
}

/// The longest number at the start of `text`, and its length.
fn number(text: &[u8]) -> (Token, usize) {
    let run = |from: usize, is_digit: fn(&u8) -> bool| {
        from + text.iter().skip(from).take_while(|byte| is_digit(byte)).count()
    };
    let after_sign = |at: usize| at + usize::from(matches!(text.get(at), Some(b'+' | b'-')));
    let start = after_sign(0);
    let unsigned = &text[start..];

    if starts_with_word(unsigned, "0x") && unsigned.get(2).is_some_and(u8::is_ascii_hexdigit) {
        let end = run(start + 2, u8::is_ascii_hexdigit);
        let digits = text[start + 2..end].iter().filter_map(|&it| char::from(it).to_digit(16));
        let value = digits.fold(0.0, |value, digit| value * 16.0 + f64::from(digit));
        return (Token::Number(if text[0] == b'-' { -value } else { value }), end);
    }

    let word = ["infinity", "inf", "nan"].into_iter().find(|word| starts_with_word(unsigned, word));
    let end = word.map(|word| start + word.len()).unwrap_or_else(|| {
        let mut end = run(start, u8::is_ascii_digit);
        if text.get(end) == Some(&b'.') {
            end = run(end + 1, u8::is_ascii_digit);
        }
        let exponent = after_sign(end + 1);
        if matches!(text.get(end), Some(b'e' | b'E'))
            && run(exponent, u8::is_ascii_digit) > exponent
        {
            end = run(exponent, u8::is_ascii_digit);
        }
        end
    });
    let value = str::from_utf8(&text[..end]).ok().and_then(|text| text.parse().ok());
    value.map_or((Token::Invalid("invalid number"), 0), |value| (Token::Number(value), end))
}

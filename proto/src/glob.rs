//! Redis's glob patterns: `*`, `?`, `[a-z]`, `[^abc]` and `\` to escape.
//!
//! Only the latest `*` is ever retried, so a match takes at most `pattern × text` steps.

/// Whether `pattern` matches all of `text`.
pub fn matches(pattern: &[u8], text: &[u8]) -> bool {
    run(pattern, text, |byte| byte)
}

/// Like [`matches`], ignoring ASCII letter case.
pub fn matches_ignoring_case(pattern: &[u8], text: &[u8]) -> bool {
    run(pattern, text, |byte| byte.to_ascii_lowercase())
}

fn run(mut pattern: &[u8], mut text: &[u8], fold: impl Fn(u8) -> u8 + Copy) -> bool {
    // The pattern after the latest star, and the text that the star has not swallowed yet.
    let mut retry: Option<(&[u8], &[u8])> = None;
    while let [byte, later @ ..] = text {
        if let [b'*', rest @ ..] = pattern {
            if rest.is_empty() {
                return true;
            }
            (pattern, retry) = (rest, Some((rest, text)));
        } else if let Some(rest) = step(pattern, fold(*byte), fold) {
            (pattern, text) = (rest, later);
        } else if let Some((after_star, [_, unswallowed @ ..])) = retry {
            (pattern, text, retry) = (after_star, unswallowed, Some((after_star, unswallowed)));
        } else {
            return false;
        }
    }
    pattern.iter().all(|&byte| byte == b'*')
}

/// Matches the pattern's first element against `byte`, and returns what follows that element.
fn step(pattern: &[u8], byte: u8, fold: impl Fn(u8) -> u8) -> Option<&[u8]> {
    let (hit, rest) = match pattern {
        [] => return None,
        [b'?', rest @ ..] => (true, rest),
        [b'[', b'^', class @ ..] => {
            let (hit, rest) = in_class(class, byte, fold);
            (!hit, rest)
        }
        [b'[', class @ ..] => in_class(class, byte, fold),
        [b'\\', literal, rest @ ..] | [literal, rest @ ..] => (fold(*literal) == byte, rest),
    };
    hit.then_some(rest)
}

/// A class without its `]` ends with the pattern, as in Redis.
fn in_class(mut class: &[u8], byte: u8, fold: impl Fn(u8) -> u8) -> (bool, &[u8]) {
    let mut hit = false;
    loop {
        let (from, to, rest) = match class {
            [] => return (hit, class),
            [b']', rest @ ..] => return (hit, rest),
            [b'\\', one, rest @ ..] => (one, one, rest),
            [from, b'-', to, rest @ ..] => (from, to, rest),
            [one, rest @ ..] => (one, one, rest),
        };
        hit |= (fold(*from.min(to))..=fold(*from.max(to))).contains(&byte);
        class = rest;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn follows_the_documented_forms() {
        for (pattern, text, expected) in [
            ("h?llo", "hello", true),
            ("h*llo", "hllo", true),
            ("h*llo", "heeeellox", false),
            ("h[ae]llo", "hallo", true),
            ("h[^e]llo", "hello", false),
            ("h[b-a]llo", "hallo", true),
            ("[-+]sdown", "+sdown", true),
            ("a\\*", "a*", true),
            ("a\\*", "ab", false),
            ("a[bc", "ac", true),
            ("**", "", true),
            ("", "a", false),
        ] {
            assert_eq!(matches(pattern.as_bytes(), text.as_bytes()), expected, "{pattern} {text}");
        }
        assert!(matches_ignoring_case(b"MAX*[A-Z]", b"maxmemory"));
    }

    #[test]
    fn many_stars_do_not_explode() {
        let pattern = ["a*".repeat(200), "b".into()].concat();
        assert!(!matches(pattern.as_bytes(), &[b'a'; 5000]));
    }
}

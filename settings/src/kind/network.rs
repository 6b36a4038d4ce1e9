//! Kinds that hold network addresses.

use baton_proto::Address;

use super::{Args, Kind, Scalar, Text, WRONG_ARGUMENT_COUNT, one_line, utf8, words};

const MAX_BIND_ADDRESSES: usize = 16;

/// The addresses to listen on, as written: `baton_proto::port` knows what they mean.
pub struct Bind;

impl Bind {
    /// Redis's default.
    pub fn everywhere() -> Vec<String> {
        vec!["*".into(), "-::*".into()]
    }
}

impl Kind<Vec<String>> for Bind {
    fn syntax(&self) -> String {
        "`ADDRESS ...`".into()
    }

    fn set(&self, slot: &mut Vec<String>, args: &Args) -> Result<(), String> {
        let words = words(args);
        if args.is_empty() {
            return Err(WRONG_ARGUMENT_COUNT.into());
        }
        if words.len() > MAX_BIND_ADDRESSES {
            return Err("Too many bind addresses specified.".into());
        }
        let address = |word| match Scalar::<String>::parse(&Text, word)? {
            word if word.contains(['#', ',', '=']) => Err(format!("'{word}' is not an address")),
            word => Ok(word),
        };
        *slot = words.into_iter().map(address).collect::<Result<_, String>>()?;
        Ok(())
    }

    fn show(&self, value: &Vec<String>) -> Vec<u8> {
        value.join(" ").into()
    }

    fn lines(&self, value: &Vec<String>) -> Vec<Vec<Vec<u8>>> {
        one_line(&self.show(value))
    }
}

/// `HOST PORT`, or `no one`.
pub struct HostPort;

impl Kind<Option<Address>> for HostPort {
    fn syntax(&self) -> String {
        "`HOST PORT` or `no one`".into()
    }

    fn set(&self, slot: &mut Option<Address>, args: &Args) -> Result<(), String> {
        let [host, port] = words(args)[..] else { return Err(WRONG_ARGUMENT_COUNT.into()) };
        *slot = if host.eq_ignore_ascii_case(b"no") && port.eq_ignore_ascii_case(b"one") {
            None
        } else {
            let address = match utf8(port)? {
                "0" => Address::to_follow(utf8(host)?, 0),
                port => Address::from_words(utf8(host)?, port),
            };
            Some(address.map_err(|it| it.to_string())?)
        };
        Ok(())
    }

    fn show(&self, value: &Option<Address>) -> Vec<u8> {
        value.as_ref().map_or_else(Vec::new, |it| format!("{} {}", it.host(), it.port()).into())
    }

    fn lines(&self, value: &Option<Address>) -> Vec<Vec<Vec<u8>>> {
        one_line(&if value.is_some() { self.show(value) } else { b"no one".to_vec() })
    }
}

//! One set of permissions: commands, keys and channels. A request must fit one selector whole.

use super::catalog::{Catalog, covers};
use super::request::{KeyAccess, Reason, Request};
use crate::glob;

pub(super) const SYNTAX: &str = "Syntax error";
const UNKNOWN: &str = "Unknown command or category name in ACL";
const AFTER_ALL_KEYS: &str = "Adding a pattern after the * pattern (or the 'allkeys' flag) is not \
    valid and does not have any effect. Try 'resetkeys' to start with an empty list of patterns";
const AFTER_ALL_CHANNELS: &str = "Adding a pattern after the * pattern (or the 'allchannels' flag) \
    is not valid and does not have any effect. Try 'resetchannels' to start with an empty list of \
    channels";

/// Why a rule was not taken, in Redis's words.
pub(super) type Outcome = Result<(), &'static str>;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Selector {
    /// `+@all` or `-@all`, then the rules that still matter, in the order given.
    command_rules: Vec<String>,
    /// What those come to, by command id.
    allowed: Vec<bool>,
    /// Commands that are allowed only with this first argument, as by `+select|0`.
    first_arguments: Vec<(usize, String)>,
    all_keys: bool,
    keys: Vec<(Vec<u8>, KeyAccess)>,
    all_channels: bool,
    channels: Vec<Vec<u8>>,
}

impl Selector {
    pub(super) fn new(catalog: &Catalog, all_channels: bool) -> Self {
        Self {
            command_rules: vec!["-@all".into()],
            allowed: vec![false; catalog.len()],
            first_arguments: Vec::new(),
            all_keys: false,
            keys: Vec::new(),
            all_channels,
            channels: Vec::new(),
        }
    }

    pub(super) fn apply(&mut self, catalog: &Catalog, rule: &[u8]) -> Outcome {
        if !is_word(rule) {
            return Err(SYNTAX);
        }
        match &rule.to_ascii_lowercase()[..] {
            b"allkeys" | b"~*" => (self.all_keys, self.keys) = (true, Vec::new()),
            b"resetkeys" => (self.all_keys, self.keys) = (false, Vec::new()),
            b"allchannels" | b"&*" => (self.all_channels, self.channels) = (true, Vec::new()),
            b"resetchannels" => (self.all_channels, self.channels) = (false, Vec::new()),
            b"allcommands" | b"+@all" => self.reset_commands(true),
            b"nocommands" | b"-@all" => self.reset_commands(false),
            [b'~' | b'%', ..] => self.add_keys(rule)?,
            [b'&', ..] if self.all_channels => return Err(AFTER_ALL_CHANNELS),
            [b'&', ..] if self.channels.iter().any(|known| known[..] == rule[1..]) => {}
            [b'&', ..] => self.channels.push(rule[1..].to_vec()),
            [sign @ (b'+' | b'-'), name @ ..] => {
                let name = str::from_utf8(name).map_err(|_| UNKNOWN)?;
                self.change_commands(catalog, name, *sign == b'+')?;
                self.command_rules.retain(|earlier| !covers(name, &earlier[1..]));
                self.command_rules.push(format!("{}{name}", char::from(*sign)));
            }
            _ => return Err(SYNTAX),
        }
        Ok(())
    }

    fn reset_commands(&mut self, allow: bool) {
        self.command_rules = vec![if allow { "+@all" } else { "-@all" }.into()];
        self.allowed.fill(allow);
        self.first_arguments.clear();
    }

    fn change_commands(&mut self, catalog: &Catalog, name: &str, allow: bool) -> Outcome {
        let ids = match name.strip_prefix('@') {
            Some(category) => catalog.members(category).ok_or(UNKNOWN)?,
            None => catalog.family(name).collect(),
        };
        if ids.is_empty() && !name.starts_with('@') && !catalog.is_absent(name) {
            return if allow { self.add_first_argument(catalog, name) } else { Err(UNKNOWN) };
        }
        self.first_arguments.retain(|(id, _)| !ids.contains(id));
        ids.into_iter().for_each(|id| self.allowed[id] = allow);
        Ok(())
    }

    fn add_first_argument(&mut self, catalog: &Catalog, name: &str) -> Outcome {
        let (command, argument) = name.rsplit_once('|').ok_or(UNKNOWN)?;
        let id = catalog.id(command).ok_or(UNKNOWN)?;
        if command.contains('|') {
            return Err("Allowing first-arg of a subcommand is not supported");
        } else if argument.is_empty() {
            return Err(SYNTAX);
        } else if catalog.family(command).count() > 1 {
            return Err(UNKNOWN);
        }
        let entry = (id, argument.to_owned());
        if !self.first_arguments.contains(&entry) {
            self.first_arguments.push(entry);
        }
        Ok(())
    }

    fn add_keys(&mut self, rule: &[u8]) -> Outcome {
        if self.all_keys {
            return Err(AFTER_ALL_KEYS);
        }
        let tilde = memchr::memchr(b'~', rule).ok_or(SYNTAX)?;
        let access = match &rule[..tilde].to_ascii_uppercase()[..] {
            b"" | b"%RW" | b"%WR" => KeyAccess::BOTH,
            b"%R" => KeyAccess::READ,
            b"%W" => KeyAccess::WRITE,
            _ => return Err(SYNTAX),
        };
        let pattern = &rule[tilde + 1..];
        match self.keys.iter_mut().find(|(known, _)| known == pattern) {
            Some((_, granted)) => *granted = granted.and(access),
            None => self.keys.push((pattern.to_vec(), access)),
        }
        Ok(())
    }

    pub(super) fn is_unrestricted(&self) -> bool {
        self.all_keys && self.all_channels && self.command_rules == ["+@all"]
    }

    /// The first part of the request that is not allowed: its kind, and which key or channel.
    pub(super) fn objection(&self, request: &Request<'_>) -> Option<(Reason, usize)> {
        let is_first = |(id, wanted): &(usize, String)| {
            *id == request.command
                && request
                    .first_argument
                    .is_some_and(|it| it.eq_ignore_ascii_case(wanted.as_bytes()))
        };
        if !(request.is_free
            || self.allowed[request.command]
            || self.first_arguments.iter().any(is_first))
        {
            return Some((Reason::Command, 0));
        }
        let key = request.keys.iter().position(|&(key, access)| !self.allows_key(key, access));
        let is_pattern = request.channels_are_patterns;
        let channel =
            || request.channels.iter().position(|it| !self.allows_channel(it, is_pattern));
        key.map(|at| (Reason::Key, at)).or_else(|| Some((Reason::Channel, channel()?)))
    }

    fn allows_key(&self, key: &[u8], access: KeyAccess) -> bool {
        let fits = |(pattern, granted): &(Vec<u8>, KeyAccess)| {
            granted.includes(access) && glob::matches(pattern, key)
        };
        self.all_keys || self.keys.iter().any(fits)
    }

    pub(super) fn allows_every_key(&self, access: KeyAccess) -> bool {
        self.all_keys
            || self.keys.iter().any(|(it, granted)| it == b"*" && granted.includes(access))
    }

    pub(super) fn allows_channel(&self, name: &[u8], is_pattern: bool) -> bool {
        let fits =
            |rule: &Vec<u8>| if is_pattern { rule == name } else { glob::matches(rule, name) };
        self.all_channels || self.channels.iter().any(fits)
    }

    /// The rules for commands, for keys and for channels.
    pub(super) fn parts(&self) -> [Vec<Vec<u8>>; 3] {
        let key = |(pattern, access): &(Vec<u8>, KeyAccess)| match *access {
            KeyAccess::READ => [b"%R~", &pattern[..]].concat(),
            KeyAccess::WRITE => [b"%W~", &pattern[..]].concat(),
            _ => [b"~", &pattern[..]].concat(),
        };
        let keys = match self.allows_every_key(KeyAccess::BOTH) {
            true => vec![b"~*".to_vec()],
            false => self.keys.iter().map(key).collect(),
        };
        let channels = match self.all_channels {
            true => vec![b"&*".to_vec()],
            false => self.channels.iter().map(|pattern| [b"&", &pattern[..]].concat()).collect(),
        };
        [self.command_rules.iter().map(|rule| rule.clone().into_bytes()).collect(), keys, channels]
    }

    /// Rules that make this selector out of a new one, whatever `acl-pubsub-default` says.
    pub(super) fn rules(&self) -> Vec<Vec<u8>> {
        let [commands, keys, channels] = self.parts();
        let reset = (!self.all_channels).then(|| b"resetchannels".to_vec());
        keys.into_iter().chain(reset).chain(channels).chain(commands).collect()
    }
}

/// Whether it can stand in a line of an ACL file.
pub(super) fn is_word(text: &[u8]) -> bool {
    !text.iter().any(|byte| matches!(byte, 0 | b' ' | b'\t'..=b'\r'))
}

pub(super) fn words(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty())
}

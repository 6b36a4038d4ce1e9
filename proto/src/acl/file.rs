//! Users from `user` lines and from `aclfile`, and back. A fault anywhere changes no user.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;
use std::sync::atomic::Ordering::Relaxed;

use super::selector::{is_word, words};
use super::user::User;
use super::{Acl, DEFAULT_USER};
use crate::state_file;

const MAX_FILE_SIZE: u64 = 64 << 20;

/// A user's name, and then its rules.
pub type Line = Vec<Vec<u8>>;

impl Acl {
    /// Replaces all users with those of `lines`, which come with their places for error messages.
    pub(super) fn declare(&self, lines: Vec<(String, Line)>) -> Result<(), String> {
        let (grammar, mut users) = (self.grammar(), BTreeMap::new());
        for (place, line) in lines {
            let [name, rules @ ..] = &line[..] else {
                return Err(format!("{place}: a user needs a name"));
            };
            let name = checked_name(name).map_err(|cause| format!("{place}: {cause}"))?;
            let fail = |cause: &dyn std::fmt::Display| format!("{place}: user '{name}': {cause}");
            let user = User::new(grammar).with(grammar, rules).map_err(|cause| fail(&cause))?;
            if users.insert(name.to_owned(), user).is_some() {
                return Err(fail(&"Duplicate user found. A user can only be defined once"));
            }
        }
        // Redis would drop `requirepass` here, and leave the default user open.
        let password = self.requirepass.lock().clone();
        let default = match users.remove(DEFAULT_USER) {
            Some(user) if user.nopass => user.with_only(password),
            Some(user) => user,
            None => User::superuser(grammar, password),
        };
        users.insert(DEFAULT_USER.to_owned(), default);
        let gone: Vec<_> = self.names().into_iter().filter(|it| !users.contains_key(it)).collect();
        gone.iter().for_each(|name| _ = self.remove(name.as_bytes()));
        users.into_iter().for_each(|(name, user)| self.put(name, user));
        Ok(())
    }

    pub(super) fn load(&self, path: &Path) -> Result<(), String> {
        let text = read(path).map_err(|cause| {
            format!("Error loading ACLs, opening file '{}': {cause}", path.display())
        })?;
        let text = text.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&text);
        let mut lines = Vec::new();
        for (index, line) in text.split(|&byte| byte == b'\n').enumerate() {
            let (place, mut words) = (format!("{}:{}", path.display(), index + 1), words(line));
            match words.next() {
                None | Some([b'#', ..]) => {}
                Some(word) if word.eq_ignore_ascii_case(b"user") => {
                    lines.push((place, words.map(Vec::from).collect()));
                }
                Some(_) => Err(format!("{place} should start with user keyword"))?,
            }
        }
        self.declare(lines)
    }

    pub(super) fn save(&self, path: &Path) -> io::Result<()> {
        let text: Vec<u8> =
            self.listing().iter().flat_map(|it| [it, &b"\n"[..]].concat()).collect();
        state_file::replace(path, &text)
    }

    /// The lines of `ACL LIST`.
    pub(super) fn listing(&self) -> Vec<Vec<u8>> {
        self.lines(|_, _| true).iter().map(|it| [b"user ", &it.join(&b' ')[..]].concat()).collect()
    }

    /// What a configuration file needs in place of its `user` lines, if they are out of date.
    pub fn changed_lines(&self) -> Option<Vec<Line>> {
        let implied = User::superuser(self.grammar(), self.requirepass.lock().clone());
        (self.file.is_none() && self.changed.load(Relaxed))
            .then(|| self.lines(|name, user| name != DEFAULT_USER || *user != implied))
    }

    fn lines(&self, wanted: impl Fn(&str, &User) -> bool) -> Vec<Line> {
        let accounts = self.accounts.read();
        let users = accounts.iter().map(|(name, account)| (name, account.user()));
        let line =
            |name: &String, user: &User| [vec![name.clone().into_bytes()], user.rules()].concat();
        users
            .filter(|(name, user)| wanted(name, user))
            .map(|(name, user)| line(name, &user))
            .collect()
    }
}

pub(super) fn checked_name(name: &[u8]) -> Result<&str, &'static str> {
    if name.is_empty() || !is_word(name) {
        return Err("Usernames can't contain spaces or null characters");
    }
    str::from_utf8(name).map_err(|_| "Usernames must be UTF-8")
}

fn read(path: &Path) -> io::Result<Vec<u8>> {
    let mut text = Vec::new();
    File::open(path)?.take(MAX_FILE_SIZE + 1).read_to_end(&mut text)?;
    if text.len() as u64 > MAX_FILE_SIZE {
        Err(io::ErrorKind::FileTooLarge.into())
    } else {
        Ok(text)
    }
}

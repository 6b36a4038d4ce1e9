//! The `ACL` and `AUTH` commands. An `Err` is the error to reply with, code first.

use std::path::Path;

use super::catalog::CATEGORIES;
use super::file::checked_name;
use super::selector::Selector;
use super::user::User;
use super::{Acl, Context, DEFAULT_USER, Login, Request};
use crate::number::parse_int;
use crate::resp::{Reply, shown};

type Args<'a> = &'a [&'a [u8]];

const NOT_INTEGER: &str = "ERR value is not an integer or out of range";
const NO_FILE: &str = "ERR This Redis instance is not configured to use an ACL file. You may want \
    to specify users via the ACL SETUSER command and then issue a CONFIG REWRITE (assuming you have \
    a Redis configuration file set) in order to store users in the Redis configuration.";
const NO_PASSWORD: &str = "ERR AUTH <password> called without any password configured for the \
    default user. Are you sure your configuration is correct?";
const WRONG_PASSWORD: &str = "WRONGPASS invalid username-password pair or user is disabled.";
const MAX_PASSWORD_BITS: i64 = 4096;

impl Acl {
    /// `AUTH`, given a password, or a user and a password. `client` is for the log.
    pub fn auth(&self, args: Args<'_>, client: impl FnOnce() -> String) -> Result<Login, String> {
        let (name, password) = match *args {
            [_] if self.default.user().nopass => return Err(NO_PASSWORD.into()),
            [password] => (DEFAULT_USER.as_bytes(), password),
            [name, password] => (name, password),
            _ => return Err("ERR syntax error".into()),
        };
        self.log_in(name, Some(password)).map_err(|denial| {
            self.record(&denial, Context::TopLevel, &client());
            WRONG_PASSWORD.into()
        })
    }

    /// Runs `ACL` with `args`, which start at the subcommand. `describe` is for `DRYRUN`.
    /// Afterwards, the caller closes the connections that [`Self::keeps`] no longer.
    pub fn execute<'a>(
        &self,
        caller: &Login,
        args: Args<'a>,
        describe: impl FnOnce(Args<'a>) -> Result<Request<'a>, String>,
        out: &mut Reply,
    ) -> Result<(), String> {
        let (name, args) = args.split_first().ok_or("ERR syntax error")?;
        let _one_at_a_time = self.editing.lock();
        match (&name.to_ascii_lowercase()[..], args) {
            (b"cat", []) => out.bulks(CATEGORIES),
            (b"cat", [category]) => {
                let members = self.catalog.members(&shown(category).to_ascii_lowercase());
                let unknown = || format!("ERR Unknown category '{}'", shown(category));
                out.bulks(members.ok_or_else(unknown)?.into_iter().map(|id| self.catalog.name(id)));
            }
            (b"deluser", names) if names.contains(&DEFAULT_USER.as_bytes()) => {
                return Err("ERR The 'default' user cannot be removed".into());
            }
            (b"deluser", names) => out.count(names.iter().filter(|name| self.remove(name)).count()),
            (b"dryrun", [user, request @ ..]) if !request.is_empty() => {
                let unknown = || format!("ERR User '{}' not found", shown(user));
                let login = Login(Some(self.account(user).ok_or_else(unknown)?));
                match self.check(&login, &describe(request)?) {
                    Ok(()) => out.ok(),
                    Err(denial) => out.bulk(denial.in_full()),
                }
            }
            (b"genpass", []) => out.bulk(password(256)?),
            (b"genpass", [bits]) => out.bulk(password(parse_int(bits).ok_or(NOT_INTEGER)?)?),
            (b"getuser", [user]) => match self.account(user) {
                Some(account) => write_user(&account.user(), out),
                None => out.null(),
            },
            (b"list", []) => out.bulks(self.listing()),
            (b"load", []) => {
                self.load(self.file()?).map_err(|cause| {
                    format!(
                        "ERR {cause}. No change to the previously active ACL rules was performed"
                    )
                })?;
                out.ok();
            }
            (b"log", []) => self.log.lock().write(10, out),
            (b"log", [word]) if word.eq_ignore_ascii_case(b"reset") => {
                self.log.lock().clear();
                out.ok();
            }
            (b"log", [count]) => {
                let count = parse_int(count).ok_or(NOT_INTEGER)?;
                self.log.lock().write(count.try_into().unwrap_or(0), out);
            }
            (b"save", []) => {
                self.save(self.file()?).map_err(|cause| {
                    format!("ERR There was an error trying to save the ACLs: {cause}")
                })?;
                out.ok();
            }
            (b"setuser", [user, rules @ ..]) => {
                self.set_user(user, rules)?;
                out.ok();
            }
            (b"users", []) => out.bulks(self.names()),
            (b"whoami", []) => out.bulk(caller.name()),
            _ => Err(format!(
                "ERR unknown subcommand or wrong number of arguments for '{}'. Try ACL HELP.",
                shown(name)
            ))?,
        }
        Ok(())
    }

    pub(super) fn set_user(&self, name: &[u8], rules: Args<'_>) -> Result<(), String> {
        let (old, grammar) = (self.account(name), self.grammar());
        let name = checked_name(name).map_err(|cause| format!("ERR {cause}"))?;
        let old = old.map_or_else(|| User::new(grammar), |account| User::clone(&account.user()));
        self.put(name.to_owned(), old.with(grammar, rules).map_err(|bad| bad.reply())?);
        Ok(())
    }

    fn file(&self) -> Result<&Path, &'static str> {
        self.file.as_deref().ok_or(NO_FILE)
    }
}

fn write_user(user: &User, out: &mut Reply) {
    let flags = user.flags();
    out.map(6);
    out.bulk("flags");
    out.set(flags.len());
    flags.iter().for_each(|flag| out.bulk(flag));
    out.bulk("passwords");
    out.bulks(user.passwords.iter().map(|hash| &hash.0));
    write_selector(&user.root, out);
    out.bulk("selectors");
    out.array(user.selectors.len());
    for selector in &user.selectors {
        out.map(3);
        write_selector(selector, out);
    }
}

fn write_selector(selector: &Selector, out: &mut Reply) {
    for (name, rules) in ["commands", "keys", "channels"].into_iter().zip(selector.parts()) {
        out.bulk(name);
        out.bulk(rules.join(&b' '));
    }
}

fn password(bits: i64) -> Result<Vec<u8>, String> {
    if !(1..=MAX_PASSWORD_BITS).contains(&bits) {
        return Err(format!(
            "ERR ACL GENPASS argument must be the number of bits for the output password, a \
             positive number up to {MAX_PASSWORD_BITS}"
        ));
    }
    let mut random = vec![0; (bits as usize).div_ceil(4)];
    getrandom::fill(&mut random).map_err(|cause| format!("ERR no random numbers: {cause}"))?;
    Ok(random.iter().map(|byte| b"0123456789abcdef"[usize::from(byte & 15)]).collect())
}

//! A user's passwords and permissions, and the rules that change them. Only hashes are kept.

use std::fmt;

use sha2::{Digest, Sha256};
use subtle::{Choice, ConstantTimeEq};

use super::catalog::Catalog;
use super::request::{KeyAccess, Reason, Request};
use super::selector::{Outcome, Selector, words};

const NO_SUCH_PASSWORD: &str = "The password you are trying to remove from the user does not exist";
const BAD_HASH: &str = "The password hash must be exactly 64 characters and contain only lowercase \
    hexadecimal characters";

/// What the meaning of a rule depends on.
#[derive(Clone, Copy)]
pub(super) struct Grammar<'a> {
    pub(super) catalog: &'a Catalog,
    /// Whether a new selector starts with every channel.
    pub(super) all_channels: bool,
}

/// A password's SHA-256 in hexadecimal.
#[derive(Clone, PartialEq, Eq)]
pub(super) struct Hash(pub(super) Vec<u8>);

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct User {
    enabled: bool,
    pub(super) nopass: bool,
    /// Only shown: Baton checks every `RESTORE` payload.
    sanitizes: bool,
    pub(super) passwords: Vec<Hash>,
    pub(super) root: Selector,
    pub(super) selectors: Vec<Selector>,
}

/// A rule that was not taken.
#[derive(Debug)]
pub(super) enum BadRule {
    Unclosed(Vec<u8>),
    Refused { at: usize, rule: Vec<u8>, why: &'static str },
}

impl Hash {
    pub(super) fn of(password: &[u8]) -> Self {
        Self(format!("{:x}", Sha256::digest(password)).into_bytes())
    }

    fn parse(text: &[u8]) -> Result<Self, &'static str> {
        let is_hash =
            text.len() == 64 && text.iter().all(|it| matches!(it, b'0'..=b'9' | b'a'..=b'f'));
        is_hash.then(|| Self(text.to_vec())).ok_or(BAD_HASH)
    }
}

impl fmt::Debug for Hash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Hash(..)")
    }
}

impl User {
    /// Off, and allowed nothing.
    pub(super) fn new(grammar: Grammar<'_>) -> Self {
        Self {
            enabled: false,
            nopass: false,
            sanitizes: true,
            passwords: Vec::new(),
            root: Selector::new(grammar.catalog, grammar.all_channels),
            selectors: Vec::new(),
        }
    }

    /// The default user as `requirepass` alone makes it.
    pub(super) fn superuser(grammar: Grammar<'_>, password: Option<Hash>) -> Self {
        let user = Self::new(grammar).with(grammar, &["on", "~*", "&*", "+@all"]);
        user.expect("these rules name no command").with_only(password)
    }

    pub(super) fn with_only(self, password: Option<Hash>) -> Self {
        Self { nopass: password.is_none(), passwords: password.into_iter().collect(), ..self }
    }

    /// A selector in parentheses may be spread over several of `rules`.
    pub(super) fn with(
        mut self,
        grammar: Grammar<'_>,
        rules: &[impl AsRef<[u8]>],
    ) -> Result<Self, BadRule> {
        let mut rules = rules.iter().map(AsRef::as_ref).enumerate();
        while let Some((at, first)) = rules.next() {
            let mut rule = first.to_vec();
            while first.starts_with(b"(") && !rule.ends_with(b")") {
                let (_, more) = rules.next().ok_or_else(|| BadRule::Unclosed(first.to_vec()))?;
                rule.push(b' ');
                rule.extend(more);
            }
            self.apply(grammar, &rule).map_err(|why| BadRule::Refused { at, rule, why })?;
        }
        Ok(self)
    }

    fn apply(&mut self, grammar: Grammar<'_>, rule: &[u8]) -> Outcome {
        match (&rule.to_ascii_lowercase()[..], rule) {
            (b"", _) => {}
            (b"on", _) => self.enabled = true,
            (b"off", _) => self.enabled = false,
            (b"sanitize-payload", _) => self.sanitizes = true,
            (b"skip-sanitize-payload", _) => self.sanitizes = false,
            (b"nopass", _) => (self.nopass, self.passwords) = (true, Vec::new()),
            (b"resetpass", _) => (self.nopass, self.passwords) = (false, Vec::new()),
            (b"clearselectors", _) => self.selectors.clear(),
            (b"reset", _) => *self = Self::new(grammar),
            (_, [b'>', password @ ..]) => self.add_password(Hash::of(password)),
            (_, [b'#', hash @ ..]) => self.add_password(Hash::parse(hash)?),
            (_, [b'<', password @ ..]) => self.remove_password(&Hash::of(password))?,
            (_, [b'!', hash @ ..]) => self.remove_password(&Hash::parse(hash)?)?,
            (_, [b'(', inner @ .., b')']) => {
                let mut selector = Selector::new(grammar.catalog, grammar.all_channels);
                words(inner).try_for_each(|rule| selector.apply(grammar.catalog, rule))?;
                self.selectors.push(selector);
            }
            _ => self.root.apply(grammar.catalog, rule)?,
        }
        Ok(())
    }

    fn add_password(&mut self, hash: Hash) {
        self.nopass = false;
        if !self.has_password(&hash) {
            self.passwords.push(hash);
        }
    }

    fn remove_password(&mut self, hash: &Hash) -> Outcome {
        let at = self.passwords.iter().position(|known| known == hash).ok_or(NO_SUCH_PASSWORD)?;
        self.passwords.remove(at);
        Ok(())
    }

    /// Compares with every password, in constant time.
    pub(super) fn has_password(&self, shown: &Hash) -> bool {
        let fits = self.passwords.iter().map(|known| known.0[..].ct_eq(&shown.0));
        fits.fold(Choice::from(0), |any, fits| any | fits).into()
    }

    pub(super) fn accepts(&self, shown: Option<&Hash>) -> bool {
        (shown.is_some_and(|shown| self.has_password(shown)) | self.nopass) & self.enabled
    }

    fn all_selectors(&self) -> impl Iterator<Item = &Selector> {
        std::iter::once(&self.root).chain(&self.selectors)
    }

    /// `None` if a selector allows the request, and otherwise from the one that got furthest.
    pub(super) fn objection(&self, request: &Request<'_>) -> Option<(Reason, usize)> {
        let mut objections = self.all_selectors().map(|selector| selector.objection(request));
        objections.try_fold((Reason::Command, 0), |furthest, next| Some(furthest.max(next?)))
    }

    pub(super) fn reads_every_key(&self, request: &Request<'_>) -> bool {
        self.all_selectors()
            .any(|it| it.allows_every_key(KeyAccess::READ) && it.objection(request).is_none())
    }

    pub(super) fn allows_channel(&self, name: &[u8], is_pattern: bool) -> bool {
        self.all_selectors().any(|selector| selector.allows_channel(name, is_pattern))
    }

    pub(super) fn flags(&self) -> Vec<&'static str> {
        let state = if self.enabled { "on" } else { "off" };
        let payloads = if self.sanitizes { "sanitize-payload" } else { "skip-sanitize-payload" };
        [state].into_iter().chain(self.nopass.then_some("nopass")).chain([payloads]).collect()
    }

    /// Rules that make this user out of a new one.
    pub(super) fn rules(&self) -> Vec<Vec<u8>> {
        let flags = self.flags().into_iter().map(Vec::from);
        let passwords = self.passwords.iter().map(|hash| [b"#", &hash.0[..]].concat());
        let selectors =
            self.selectors.iter().map(|it| [b"(", &it.rules().join(&b' ')[..], b")"].concat());
        flags.chain(passwords).chain(self.root.rules()).chain(selectors).collect()
    }
}

impl BadRule {
    /// For the client that sent the rule.
    pub(super) fn reply(&self) -> String {
        match self {
            Self::Unclosed(start) => format!(
                "ERR Unmatched parenthesis in acl selector starting at '{}'.",
                String::from_utf8_lossy(start)
            ),
            Self::Refused { rule, why, .. } => format!(
                "ERR Error in ACL SETUSER modifier '{}': {why}",
                String::from_utf8_lossy(rule)
            ),
        }
    }
}

/// For logs: a rule that may be a mistyped password is only counted, from 1.
impl fmt::Display for BadRule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unclosed(_) => f.write_str("Unmatched parenthesis in selector definition"),
            Self::Refused { rule, why, .. } if matches!(rule.first(), Some(b'+' | b'-')) => {
                write!(f, "`{}`: {why}", rule.escape_ascii())
            }
            Self::Refused { at, why, .. } => write!(f, "rule {}: {why}", at + 1),
        }
    }
}

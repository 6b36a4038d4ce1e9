//! Redis's access control lists, for nodes and sentinels, over RESP and gRPC alike.
//!
//! A process has one [`Acl`], and each connection a [`Login`] that refers to an account in it, so a
//! changed rule applies to the very next request. No lock here is held across disk or network I/O,
//! except the one that keeps `ACL` commands apart.

mod catalog;
mod command;
mod file;
mod log;
mod request;
mod selector;
#[cfg(test)]
mod tests;
mod user;

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use parking_lot::{Mutex, RwLock};
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

pub use self::catalog::Catalog;
pub use self::file::Line;
pub use self::log::Context;
use self::log::Log;
pub use self::request::{Denial, KeyAccess, Reason, Request};
use self::user::{Grammar, Hash, User};

/// The user of a connection that has not named one. `requirepass` is its password.
pub const DEFAULT_USER: &str = "default";

/// The settings that may change while the process runs.
#[derive(Debug, Clone, Copy, Default)]
pub struct Policy {
    pub protected_mode: bool,
    /// Whether new users start with every channel.
    pub all_channels: bool,
    pub max_log_len: usize,
}

/// Where users are declared.
pub enum Source {
    Lines(Vec<Line>),
    File(PathBuf),
}

#[derive(Debug)]
pub struct Acl {
    catalog: Catalog,
    file: Option<PathBuf>,
    policy: Mutex<Policy>,
    requirepass: Mutex<Option<Hash>>,
    default: Arc<Account>,
    accounts: RwLock<BTreeMap<String, Arc<Account>>>,
    editing: Mutex<()>,
    /// Whether a user has changed since the start.
    changed: AtomicBool,
    changes: watch::Sender<()>,
    log: Mutex<Log>,
}

#[derive(Debug)]
struct Account {
    name: String,
    user: RwLock<Arc<User>>,
    /// Spares the requests of such a user every lock and lookup.
    unrestricted: AtomicBool,
    deleted: CancellationToken,
}

/// Who a connection has proved to be. The default is nobody.
#[derive(Debug, Clone, Default)]
pub struct Login(Option<Arc<Account>>);

impl Acl {
    pub fn new(
        catalog: Catalog,
        policy: Policy,
        requirepass: Option<&[u8]>,
        source: Source,
    ) -> Result<Self, String> {
        let nobody = User::new(Grammar { catalog: &catalog, all_channels: false });
        let default = Account::new(DEFAULT_USER.to_owned(), nobody);
        let mut acl = Self {
            catalog,
            file: None,
            policy: policy.into(),
            requirepass: requirepass.map(Hash::of).into(),
            accounts: BTreeMap::from([(DEFAULT_USER.to_owned(), default.clone())]).into(),
            default,
            editing: Mutex::default(),
            changed: false.into(),
            changes: watch::Sender::new(()),
            log: Mutex::default(),
        };
        match source {
            Source::Lines(lines) => {
                acl.declare(lines.into_iter().map(|line| ("`user`".into(), line)).collect())?;
            }
            Source::File(path) => {
                acl.load(&path)?;
                acl.file = Some(path);
            }
        }
        acl.changed = false.into();
        Ok(acl)
    }

    pub fn catalog(&self) -> &Catalog {
        &self.catalog
    }

    /// A `requirepass` that differs from the last becomes the default user's only password.
    pub fn configure(&self, policy: Policy, requirepass: Option<&[u8]>) {
        *self.policy.lock() = policy;
        let password = requirepass.map(Hash::of);
        let last = std::mem::replace(&mut *self.requirepass.lock(), password.clone());
        if last != password {
            self.put(
                DEFAULT_USER.to_owned(),
                User::clone(&self.default.user()).with_only(password),
            );
        }
    }

    /// Whether there is a `requirepass` that the default user's rules have overridden.
    pub fn overrides_requirepass(&self) -> bool {
        self.requirepass.lock().as_ref().is_some_and(|it| !self.default.user().has_password(it))
    }

    /// Whether a connection needs no password.
    pub fn is_open(&self) -> bool {
        self.default.user().accepts(None)
    }

    /// Whether protected mode turns `peer` away: without a password, only loopback is served.
    pub fn shuts_out(&self, peer: IpAddr) -> bool {
        !peer.to_canonical().is_loopback() && self.policy.lock().protected_mode && self.is_open()
    }

    /// What a new connection starts with.
    pub fn first_login(&self) -> Login {
        Login(self.is_open().then(|| self.default.clone()))
    }

    pub(crate) fn log_in(&self, name: &[u8], password: Option<&[u8]>) -> Result<Login, Denial> {
        // Hashed first, so that the time taken does not tell whether the user exists.
        let shown = password.map(Hash::of);
        let account = self.account(name).filter(|account| account.user().accepts(shown.as_ref()));
        account.map(|account| Login(Some(account))).ok_or_else(|| Denial {
            reason: Reason::Auth,
            user: String::from_utf8_lossy(name).into_owned(),
            object: b"AUTH".to_vec(),
        })
    }

    /// Whether the connection is past authentication.
    pub fn admits(&self, login: &Login) -> bool {
        login.is_unrestricted()
            || login.0.as_ref().map_or_else(|| self.is_open(), |it| !it.deleted.is_cancelled())
    }

    /// Judges by the user's permissions alone: see [`Self::admits`].
    pub fn check(&self, login: &Login, request: &Request<'_>) -> Result<(), Denial> {
        let Some((reason, at)) = self.user_of(login).objection(request) else { return Ok(()) };
        let object = match reason {
            Reason::Key => request.keys[at].0,
            Reason::Channel => request.channels[at],
            Reason::Auth | Reason::Command => self.catalog.name(request.command).as_bytes(),
        };
        Err(Denial { reason, user: login.name().to_owned(), object: object.to_vec() })
    }

    /// Whether the request may also read keys that it does not name.
    pub fn reads_every_key(&self, login: &Login, request: &Request<'_>) -> bool {
        self.user_of(login).reads_every_key(request)
    }

    /// Whether a connection with these subscriptions may stay after a change of the rules.
    pub fn keeps<'a>(
        &self,
        login: &Login,
        channels: impl IntoIterator<Item = &'a Vec<u8>>,
        patterns: impl IntoIterator<Item = &'a Vec<u8>>,
    ) -> bool {
        let user = self.user_of(login);
        login.0.as_ref().is_none_or(|account| !account.deleted.is_cancelled())
            && channels.into_iter().all(|name| user.allows_channel(name, false))
            && patterns.into_iter().all(|name| user.allows_channel(name, true))
    }

    /// Signals that a user was changed or deleted.
    pub fn changes(&self) -> watch::Receiver<()> {
        self.changes.subscribe()
    }

    /// Adds to `ACL LOG`.
    pub fn record(&self, denial: &Denial, context: Context, client: &str) {
        let limit = self.policy.lock().max_log_len;
        self.log.lock().add(denial, context, client, limit);
    }

    /// How many refusals have been recorded.
    pub fn refusals(&self, reason: Reason) -> u64 {
        self.log.lock().totals[reason as usize]
    }

    pub fn reset_refusals(&self) {
        self.log.lock().totals = Default::default();
    }

    pub fn has_user(&self, name: &[u8]) -> bool {
        self.account(name).is_some()
    }

    fn grammar(&self) -> Grammar<'_> {
        Grammar { catalog: &self.catalog, all_channels: self.policy.lock().all_channels }
    }

    fn user_of(&self, login: &Login) -> Arc<User> {
        login.0.as_ref().unwrap_or(&self.default).user()
    }

    fn account(&self, name: &[u8]) -> Option<Arc<Account>> {
        self.accounts.read().get(str::from_utf8(name).ok()?).cloned()
    }

    fn names(&self) -> Vec<String> {
        self.accounts.read().keys().cloned().collect()
    }

    fn put(&self, name: String, user: User) {
        match self.account(name.as_bytes()) {
            Some(account) => account.set(user),
            None => drop(self.accounts.write().insert(name.clone(), Account::new(name, user))),
        }
        self.announce_change();
    }

    /// Returns whether there was such a user.
    fn remove(&self, name: &[u8]) -> bool {
        let Some(account) = self.account(name) else { return false };
        self.accounts.write().remove(&account.name);
        account.set(User::new(self.grammar()));
        account.deleted.cancel();
        self.announce_change();
        true
    }

    fn announce_change(&self) {
        self.changed.store(true, Relaxed);
        self.changes.send_replace(());
    }
}

impl Account {
    fn new(name: String, user: User) -> Arc<Self> {
        let unrestricted = user.root.is_unrestricted().into();
        let user = RwLock::new(Arc::new(user));
        Arc::new(Self { name, user, unrestricted, deleted: CancellationToken::new() })
    }

    fn user(&self) -> Arc<User> {
        self.user.read().clone()
    }

    fn set(&self, user: User) {
        let mut slot = self.user.write();
        self.unrestricted.store(user.root.is_unrestricted(), Relaxed);
        *slot = Arc::new(user);
    }
}

impl Login {
    pub fn name(&self) -> &str {
        self.0.as_ref().map_or(DEFAULT_USER, |account| &account.name)
    }

    /// Whether it is admitted and may do anything, so that its requests need no check.
    #[inline]
    pub fn is_unrestricted(&self) -> bool {
        self.0.as_ref().is_some_and(|account| account.unrestricted.load(Relaxed))
    }

    /// Becomes a copy of `other`, and touches no shared counter if it is one already.
    #[inline]
    pub fn follow(&mut self, other: &Self) {
        if self.0.as_ref().map(Arc::as_ptr) != other.0.as_ref().map(Arc::as_ptr) {
            *self = other.clone();
        }
    }

    /// Cancelled when the user is deleted.
    pub(crate) fn deletion(&self) -> CancellationToken {
        self.0.as_ref().map(|account| account.deleted.clone()).unwrap_or_default()
    }
}

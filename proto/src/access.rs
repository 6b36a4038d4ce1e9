//! Who may talk to a process: the credentials that a caller shows, and the rules that judge them.

use std::fmt;
use std::net::IpAddr;

use subtle::ConstantTimeEq;

/// The user that `requirepass` gives a password to.
pub const DEFAULT_USER: &[u8] = b"default";

/// What a caller shows. `Debug` leaves the password out.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Credentials {
    /// `None` is the default user.
    pub user: Option<Vec<u8>>,
    pub password: Option<Vec<u8>>,
}

/// A process's `requirepass` and `protected-mode`.
#[derive(Clone)]
pub struct Rules {
    pub password: Option<Vec<u8>>,
    pub protected_mode: bool,
}

impl Rules {
    /// Whether protected mode turns `peer` away: without a password, only loopback is served.
    pub fn shuts_out(&self, peer: IpAddr) -> bool {
        self.protected_mode && self.password.is_none() && !peer.to_canonical().is_loopback()
    }

    /// Compares in constant time. Without a password, the default user needs none.
    pub fn accepts(&self, shown: &Credentials) -> bool {
        let password_fits = match (&self.password, &shown.password) {
            (None, _) => true,
            (Some(_), None) => false,
            (Some(wanted), Some(shown)) => wanted.ct_eq(shown).into(),
        };
        password_fits && shown.user.as_deref().is_none_or(|user| user == DEFAULT_USER)
    }
}

impl fmt::Debug for Credentials {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let user = self.user.as_deref().map(String::from_utf8_lossy);
        f.debug_struct("Credentials").field("user", &user).finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shown(user: Option<&str>, password: Option<&str>) -> Credentials {
        Credentials { user: user.map(Into::into), password: password.map(Into::into) }
    }

    #[test]
    fn only_the_default_user_with_the_whole_password_is_accepted() {
        let rules = Rules { password: Some("secret".into()), protected_mode: true };
        assert!(rules.accepts(&shown(None, Some("secret"))));
        assert!(rules.accepts(&shown(Some("default"), Some("secret"))));
        assert!(!rules.accepts(&shown(Some("other"), Some("secret"))));
        for wrong in [None, Some(""), Some("secre"), Some("secrets")] {
            assert!(!rules.accepts(&shown(None, wrong)));
        }
    }

    #[test]
    fn protected_mode_needs_loopback_or_a_password() {
        let remote = "192.0.2.1".parse().unwrap();
        let open = Rules { password: None, protected_mode: true };
        assert!(open.shuts_out(remote));
        assert!(!open.shuts_out("::ffff:127.0.0.1".parse().unwrap()));
        assert!(!Rules { password: Some("secret".into()), ..open.clone() }.shuts_out(remote));
        assert!(!Rules { protected_mode: false, ..open }.shuts_out(remote));
    }
}

//! What a caller shows to a process. [`crate::acl`] judges it.

use std::fmt;

use crate::tls::Connector;

/// `Debug` leaves the password out.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Credentials {
    /// `None` is the default user.
    pub user: Option<Vec<u8>>,
    pub password: Option<Vec<u8>>,
    /// `None` is plain text.
    pub tls: Option<Connector>,
}

impl fmt::Debug for Credentials {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let user = self.user.as_deref().map(String::from_utf8_lossy);
        f.debug_struct("Credentials").field("user", &user).finish_non_exhaustive()
    }
}

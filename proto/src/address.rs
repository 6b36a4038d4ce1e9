//! Where a process can be reached. An address is never an identity.

use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// The longest name that DNS allows.
const MAX_HOST_LENGTH: usize = 253;

/// A host name or IP address, and a port. Written `host:port`, or `[v6]:port`.
///
/// The host is normalised and holds no space or control character, so it can be compared, and put
/// into a log line or an event, as it is.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Address {
    host: String,
    port: u16,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum AddressError {
    #[error("{0:?} is neither a host name nor an IP address")]
    Host(String),
    #[error("{0:?} is not a port from 1 to 65535")]
    Port(String),
    #[error("{0:?} is not HOST:PORT (an IPv6 address goes in brackets)")]
    Shape(String),
}

impl Address {
    pub fn new(host: &str, port: u16) -> Result<Self, AddressError> {
        if port == 0 {
            return Err(AddressError::Port(port.to_string()));
        }
        Self::to_follow(host, port)
    }

    /// Also allows port 0, with which `REPLICAOF` makes a node a replica of nobody.
    pub fn to_follow(host: &str, port: u16) -> Result<Self, AddressError> {
        let bare = host.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).unwrap_or(host);
        if let Ok(ip) = bare.parse::<IpAddr>() {
            return Ok(SocketAddr::new(ip, port).into());
        }
        let allowed = |byte: u8| byte.is_ascii_alphanumeric() || b".-_".contains(&byte);
        if host.is_empty() || host.len() > MAX_HOST_LENGTH || !host.bytes().all(allowed) {
            return Err(AddressError::Host(host.to_owned()));
        }
        Ok(Self { host: host.to_ascii_lowercase(), port })
    }

    /// From the two words of a directive or a command.
    pub fn from_words(host: &str, port: &str) -> Result<Self, AddressError> {
        Self::new(host, port.parse().map_err(|_| AddressError::Port(port.to_owned()))?)
    }

    /// The name or IP address, without brackets.
    pub fn host(&self) -> &str {
        &self.host
    }

    pub fn port(&self) -> u16 {
        self.port
    }

    /// `None` for a host name.
    pub fn ip(&self) -> Option<IpAddr> {
        self.host.parse().ok()
    }
}

impl From<SocketAddr> for Address {
    fn from(socket: SocketAddr) -> Self {
        Self { host: socket.ip().to_canonical().to_string(), port: socket.port() }
    }
}

impl FromStr for Address {
    type Err = AddressError;

    fn from_str(text: &str) -> Result<Self, AddressError> {
        match text.rsplit_once(':') {
            Some((host, port)) if !host.contains(':') || host.starts_with('[') => {
                Self::from_words(host, port)
            }
            _ => Err(AddressError::Shape(text.to_owned())),
        }
    }
}

impl TryFrom<String> for Address {
    type Error = AddressError;

    fn try_from(text: String) -> Result<Self, AddressError> {
        text.parse()
    }
}

impl From<Address> for String {
    fn from(address: Address) -> Self {
        address.to_string()
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.host.contains(':') {
            write!(f, "[{}]:{}", self.host, self.port)
        } else {
            write!(f, "{}:{}", self.host, self.port)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_of_one_address_are_equal() {
        for (given, normal) in [
            ("Redis_1.Example:6379", "redis_1.example:6379"),
            ("[0:0::1]:1", "[::1]:1"),
            ("[::ffff:127.0.0.1]:65535", "127.0.0.1:65535"),
        ] {
            assert_eq!(given.parse::<Address>().unwrap().to_string(), normal);
        }
    }

    #[test]
    fn malformed_addresses_are_refused() {
        for text in
            ["", "host", ":1", "host:0", "host:65536", "::1:80", "a b:1", "a\r\n:1", "[a]:1"]
        {
            assert!(text.parse::<Address>().is_err(), "{text:?}");
        }
    }
}

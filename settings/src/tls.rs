//! Redis's `tls-*` settings, for nodes and sentinels alike, and what is made of their files.

use std::path::{Path, PathBuf};

use baton_proto::tls::{Acceptor, Authorities, ClientCertificates, Connector, Identity, Versions};

use crate::kind::{Args, Bool, Choice, FilePath, Int, Kind, words};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum AuthClients {
    Yes,
    No,
    Optional,
}

const AUTH_CLIENTS: Choice<AuthClients> = Choice(&[
    ("yes", AuthClients::Yes),
    ("no", AuthClients::No),
    ("optional", AuthClients::Optional),
]);

crate::settings! {
    pub struct TlsSettings {
        "TLS" {
            /// A port that serves the same as `port`, over TLS. 0 is none.
            tls_port: u16 = 0, Int(0, 65535), immutable;
            /// The certificate in PEM, followed by its chain. A relative path starts at `dir`, as
            /// do the others here.
            tls_cert_file: Option<PathBuf> = None, FilePath;
            /// Its private key in PEM, not encrypted.
            tls_key_file: Option<PathBuf> = None, FilePath;
            /// The certificate to show to other processes, if not `tls-cert-file`.
            tls_client_cert_file: Option<PathBuf> = None, FilePath;
            /// Its private key.
            tls_client_key_file: Option<PathBuf> = None, FilePath;
            /// The authorities whose certificates are believed.
            tls_ca_cert_file: Option<PathBuf> = None, FilePath;
            /// A folder of such files.
            tls_ca_cert_dir: Option<PathBuf> = None, FilePath;
            /// Whether clients must show a certificate. `optional` checks one that is shown.
            tls_auth_clients: AuthClients = AuthClients::Yes, AUTH_CLIENTS;
            /// Uses TLS for all connections to nodes and sentinels, and tells them `tls-port`.
            tls_replication: bool = false, Bool;
            /// On those connections, also demands a certificate for the host that was dialled.
            tls_verify_hostnames: bool = false, Bool;
            /// The versions to offer. `""` is both.
            tls_protocols: Versions = Versions::Both, Protocols;
        }
        ..
        /// Set by [`TlsSettings::read_files`] if there is a `tls-port`.
        acceptor: Option<Acceptor>,
        /// Set by [`TlsSettings::read_files`] under `tls-replication`.
        connector: Option<Connector>,
    }
}

impl TlsSettings {
    /// Reads the certificates and keys anew.
    pub fn read_files(&mut self, dir: &Path) -> Result<(), String> {
        let acceptor = (self.tls_port != 0).then(|| self.make_acceptor(dir)).transpose()?;
        let connector = self.tls_replication.then(|| self.make_connector(dir)).transpose()?;
        (self.acceptor, self.connector) = (acceptor, connector);
        Ok(())
    }

    /// The port that names the process, given its `port`.
    pub fn main_port(&self, port: u16) -> u16 {
        if port == 0 { self.tls_port } else { port }
    }

    /// The port at which other nodes and sentinels reach the process.
    pub fn peer_port(&self, port: u16) -> u16 {
        if self.tls_replication && self.tls_port != 0 {
            self.tls_port
        } else {
            self.main_port(port)
        }
    }

    fn make_acceptor(&self, dir: &Path) -> Result<Acceptor, String> {
        let identity = identity(dir, "tls", &self.tls_cert_file, &self.tls_key_file)?;
        let identity = identity.ok_or("`tls-port` needs `tls-cert-file` and `tls-key-file`")?;
        let authorities = || self.authorities(dir, "tls-auth-clients");
        let clients = match self.tls_auth_clients {
            AuthClients::Yes => ClientCertificates::Required(authorities()?),
            AuthClients::Optional => ClientCertificates::Optional(authorities()?),
            AuthClients::No => ClientCertificates::Ignored,
        };
        Acceptor::new(identity, clients, self.tls_protocols)
    }

    fn make_connector(&self, dir: &Path) -> Result<Connector, String> {
        let own =
            identity(dir, "tls-client", &self.tls_client_cert_file, &self.tls_client_key_file)?;
        let shown = match own {
            None => identity(dir, "tls", &self.tls_cert_file, &self.tls_key_file)?,
            own => own,
        };
        let authorities = self.authorities(dir, "tls-replication")?;
        Connector::new(authorities, shown, self.tls_verify_hostnames, self.tls_protocols)
    }

    fn authorities(&self, dir: &Path, needed_by: &str) -> Result<Authorities, String> {
        let paths = self.tls_ca_cert_file.iter().chain(&self.tls_ca_cert_dir);
        let paths: Vec<_> = paths.map(|path| dir.join(path)).collect();
        if paths.is_empty() {
            return Err(format!("`{needed_by}` needs `tls-ca-cert-file` or `tls-ca-cert-dir`"));
        }
        Authorities::read(&paths)
    }
}

fn identity(
    dir: &Path,
    prefix: &str,
    certificate: &Option<PathBuf>,
    key: &Option<PathBuf>,
) -> Result<Option<Identity>, String> {
    match (certificate, key) {
        (Some(certificate), Some(key)) => {
            Identity::read(&dir.join(certificate), &dir.join(key)).map(Some)
        }
        (None, None) => Ok(None),
        _ => Err(format!("`{prefix}-cert-file` and `{prefix}-key-file` go together")),
    }
}

struct Protocols;

impl Kind<Versions> for Protocols {
    fn syntax(&self) -> String {
        "`TLSv1.2`, `TLSv1.3` or both".into()
    }

    fn set(&self, slot: &mut Versions, args: &Args) -> Result<(), String> {
        let (mut v12, mut v13) = (false, false);
        for word in words(args) {
            match &word.to_ascii_lowercase()[..] {
                b"tlsv1.2" => v12 = true,
                b"tlsv1.3" => v13 = true,
                _ => return Err("Baton speaks only TLSv1.2 and TLSv1.3".into()),
            }
        }
        *slot = match (v12, v13) {
            (true, false) => Versions::Only12,
            (false, true) => Versions::Only13,
            _ => Versions::Both,
        };
        Ok(())
    }

    fn show(&self, versions: &Versions) -> Vec<u8> {
        match versions {
            Versions::Both => "",
            Versions::Only12 => "TLSv1.2",
            Versions::Only13 => "TLSv1.3",
        }
        .into()
    }
}

//! Reads certificates and keys from PEM files. Every error names its file.

use std::fmt::Display;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tokio_rustls::rustls::RootCertStore;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::sign::{CertifiedKey, SingleCertAndKey};

/// A certificate, perhaps followed by its chain, and its private key.
#[derive(Clone)]
pub struct Identity(pub(super) Arc<SingleCertAndKey>);

/// The authorities whose certificates are believed.
#[derive(Clone)]
pub struct Authorities(pub(super) Arc<RootCertStore>);

impl Identity {
    pub fn read(certificate: &Path, key: &Path) -> Result<Self, String> {
        let chain = certificates(certificate)?;
        let private = PrivateKeyDer::from_pem_slice(&read(key)?)
            .map_err(|_| fault(key, "it holds no unencrypted private key in PEM"))?;
        let pair = CertifiedKey::from_der(chain, private, &super::provider()).map_err(|cause| {
            let wanted = format!("it must be an X.509 v3 certificate for {}", key.display());
            fault(certificate, format_args!("{wanted} ({cause})"))
        })?;
        Ok(Self(Arc::new(pair.into())))
    }
}

impl Authorities {
    /// A path is a file, or a folder of files. In a folder, what is no certificate is skipped.
    pub fn read(paths: &[PathBuf]) -> Result<Self, String> {
        let mut store = RootCertStore::empty();
        for path in paths {
            let found = match fs::read_dir(path) {
                Ok(folder) => {
                    let files =
                        folder.flatten().map(|entry| entry.path()).filter(|it| it.is_file());
                    files.flat_map(|file| certificates(&file)).flatten().collect()
                }
                Err(_) => certificates(path)?,
            };
            if store.add_parsable_certificates(found).0 == 0 {
                return Err(fault(path, "it holds no certificate of an authority"));
            }
        }
        Ok(Self(Arc::new(store)))
    }
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    let found: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(&read(path)?).collect();
    let found = found.ok().filter(|found| !found.is_empty());
    found.ok_or_else(|| fault(path, "it holds no certificate in PEM"))
}

fn read(path: &Path) -> Result<Vec<u8>, String> {
    if !fs::metadata(path).map_err(|cause| fault(path, cause))?.is_file() {
        return Err(fault(path, "it is not a file"));
    }
    fs::read(path).map_err(|cause| fault(path, cause))
}

fn fault(path: &Path, cause: impl Display) -> String {
    format!("{}: {cause}", path.display())
}

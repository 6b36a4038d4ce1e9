//! The settings of a data node. To add one, add a row to `table.rs`.

mod events;
mod kinds;
mod table;
#[cfg(test)]
mod tests;
mod tuning;

use std::ffi::OsString;
use std::path::PathBuf;
use std::sync::LazyLock;

use baton_proto::acl::{Acl, Catalog};
use baton_settings::acl::AclSettings;
use baton_settings::log::LogSettings;
use baton_settings::redis::Absent;
use baton_settings::tls::TlsSettings;
use baton_settings::{Error, Loaded, Table};

pub use events::EventClass;
pub use kinds::{DisklessLoad, EvictionPolicy, Fsync, OutputLimit, OutputLimits, Rename};
pub use table::Config;

/// Every directive that a node knows.
pub static TABLE: LazyLock<Table<Config>> = LazyLock::new(|| {
    let table = Table::new(Config::rows())
        .nest(AclSettings::rows(), |config| &config.acl, |config| &mut config.acl)
        .nest(TlsSettings::rows(), |config| &config.tls, |config| &mut config.tls)
        .nest(LogSettings::rows(), |config| &config.log, |config| &mut config.log)
        .nest(Absent::rows(), |config| &config.absent, |config| &mut config.absent)
        .nest(tuning::rows(), |config| &config.tuning, |config| &mut config.tuning)
        .with_redis_directives();
    tuning::with_ignored_directives(table)
});

/// Reads a node's command line, `[FILE] [--directive value ...]`, and the files that it names.
pub fn load(args: Vec<OsString>) -> Result<Loaded<Config>, Error> {
    let mut loaded = TABLE.load(args)?;
    let config = &mut loaded.config;
    config.config_file = loaded.file.clone();
    config.dir = config.dir.canonicalize().map_err(|cause| Error::new("`dir`", cause))?;
    config.tls.read_files(&config.dir).map_err(|cause| Error::new("TLS", cause))?;
    Ok(loaded)
}

impl Config {
    /// The port that names the process.
    pub fn main_port(&self) -> u16 {
        self.tls.main_port(self.port)
    }

    /// The port at which nodes and sentinels reach it.
    pub fn peer_port(&self) -> u16 {
        self.tls.peer_port(self.port)
    }

    /// The users that it starts with.
    pub fn open_acl(&self, catalog: Catalog, warnings: &mut Vec<String>) -> Result<Acl, Error> {
        self.acl.open(catalog, &self.dir, self.protected_mode, self.requirepass.as_ref(), warnings)
    }

    /// Whether the snapshot of a full resync may stay on disk.
    pub(crate) fn keeps_sync_files(&self) -> bool {
        !self.rdb_del_sync_files || !self.save.is_empty() || self.appendonly
    }

    /// Where snapshots are saved.
    pub fn rdb_path(&self) -> PathBuf {
        self.dir.join(&self.dbfilename)
    }
}

/// The node's part of the reference page, in Markdown.
pub fn settings_reference() -> String {
    TABLE.reference()
}

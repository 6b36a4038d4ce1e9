//! The layout of a snapshot: a plain RDB file, with the position of its data where Redis puts it.

use std::io::{self, BufWriter, Write};

use crate::REDIS_VERSION;
use crate::engine::Engine;
use crate::rdb::write::{self, Checksummed};
use crate::store::table::Keyed;

const WRITE_BUFFER: usize = 128 * 1024;

/// Writes `preamble`, then whatever `body` writes, then the end and the checksum.
pub(super) fn compose<W: Write>(
    sink: W,
    preamble: &[u8],
    body: impl FnOnce(&mut BufWriter<Checksummed<W>>) -> io::Result<()>,
) -> io::Result<W> {
    let mut file = BufWriter::with_capacity(WRITE_BUFFER, Checksummed::new(sink));
    file.write_all(preamble)?;
    body(&mut file)?;
    file.into_inner().map_err(io::IntoInnerError::into_error)?.finish()
}

impl Engine {
    /// All that comes before the keys.
    pub(super) fn snapshot_preamble(&self) -> io::Result<Vec<u8>> {
        let mut fields = vec![
            ("redis-ver", REDIS_VERSION.to_owned()),
            ("redis-bits", usize::BITS.to_string()),
            ("ctime", (self.clock.now / 1000).to_string()),
            ("baton-ver", env!("CARGO_PKG_VERSION").to_owned()),
        ];
        if let Some(position) = self.replication.resumable_position() {
            fields.push(("repl-stream-db", self.replication.selected.db.to_string()));
            fields.push(("repl-id", position.history.to_string()));
            fields.push(("repl-offset", position.offset.to_string()));
        }
        let mut preamble = Vec::new();
        write::header(&mut preamble)?;
        fields
            .iter()
            .try_for_each(|(name, value)| write::aux(&mut preamble, name, value.as_bytes()))?;
        self.scripts
            .libraries
            .sources()
            .iter()
            .try_for_each(|source| write::function(&mut preamble, source))?;
        Ok(preamble)
    }

    /// A snapshot with the function libraries and no keys.
    pub(crate) fn keyless_snapshot(&self) -> io::Result<Vec<u8>> {
        compose(Vec::new(), &self.snapshot_preamble()?, |_| Ok(()))
    }

    pub(super) fn write_whole_snapshot(&mut self, sink: impl Write) -> io::Result<()> {
        // The position has to include what a transaction has done so far.
        self.commit();
        let body = |file: &mut BufWriter<_>| {
            for (index, db) in self.store.dbs().iter().enumerate().filter(|(_, db)| db.len() > 0) {
                write::select_db(file, index)?;
                write::resize_db(file, db.len(), db.volatile_len())?;
                db.entries().try_for_each(|entry| {
                    write::entry(file, entry.key(), entry.value(), entry.deadline())
                })?;
            }
            Ok(())
        };
        compose(sink, &self.snapshot_preamble()?, body).map(drop)
    }
}

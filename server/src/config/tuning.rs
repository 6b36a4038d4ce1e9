//! Directives that tune machinery of Redis which Baton doesn't have.
//!
//! Those that tools and test suites set and read back have rows. The rest only get a warning.

use baton_settings::kind::{Bool, Choice, Int, Memory};
use baton_settings::{Setting, Table};

use super::Config;

const COUNT: Int = Int(0, i64::MAX);
const BYTES: Memory = Memory(0, isize::MAX as usize);
const SANITIZE: Choice<u8> = Choice(&[("no", 0), ("yes", 1), ("clients", 2)]);
const ON_ERROR: Choice<u8> = Choice(&[("ignore", 0), ("panic", 1), ("panic-on-replicas", 2)]);

baton_settings::settings! {
    /// Values that are kept only to be shown again.
    pub struct Tuning {
        "Settings with no effect" {
            hash_max_listpack_entries: u64 = 512, COUNT, alias("hash-max-ziplist-entries");
            hash_max_listpack_value: usize = 64, BYTES, alias("hash-max-ziplist-value");
            list_max_listpack_size: i32 = -2, Int(i32::MIN.into(), i32::MAX.into()),
                alias("list-max-ziplist-size");
            list_compress_depth: u64 = 0, COUNT;
            set_max_intset_entries: u64 = 512, COUNT;
            set_max_listpack_entries: u64 = 128, COUNT;
            set_max_listpack_value: u64 = 64, COUNT;
            zset_max_listpack_entries: u64 = 128, COUNT, alias("zset-max-ziplist-entries");
            zset_max_listpack_value: usize = 64, BYTES, alias("zset-max-ziplist-value");
            lazyfree_lazy_eviction: bool = false, Bool;
            lazyfree_lazy_expire: bool = false, Bool;
            lazyfree_lazy_server_del: bool = false, Bool;
            lazyfree_lazy_user_del: bool = false, Bool;
            lazyfree_lazy_user_flush: bool = false, Bool;
            replica_lazy_flush: bool = false, Bool, alias("slave-lazy-flush");
            hz: u64 = 10, COUNT;
            dynamic_hz: bool = true, Bool;
            activerehashing: bool = true, Bool;
            activedefrag: bool = false, Bool;
            active_expire_effort: u8 = 1, Int(1, 10);
            maxmemory_eviction_tenacity: u8 = 10, Int(0, 100);
            io_threads_do_reads: bool = false, Bool, immutable;
            jemalloc_bg_thread: bool = true, Bool;
            /// No effect: checksums are always written and verified.
            rdbchecksum: bool = true, Bool, immutable;
            /// No effect: compressed values are read, but none are written.
            rdbcompression: bool = true, Bool;
            rdb_save_incremental_fsync: bool = true, Bool;
            aof_rewrite_incremental_fsync: bool = true, Bool;
            /// No effect: a base of either kind is read, but the one written is always an RDB.
            aof_use_rdb_preamble: bool = true, Bool;
            /// No effect: `appendfsync` holds during a rewrite too.
            no_appendfsync_on_rewrite: bool = false, Bool;
            /// No effect: every payload is checked in full.
            sanitize_dump_payload: u8 = 0, SANITIZE;
            /// No effect: there is no latency monitor.
            latency_monitor_threshold: u64 = 0, COUNT;
            /// No effect: there are no latency histograms.
            latency_tracking: bool = true, Bool;
            /// No effect: a replica that can't follow drops the link and keeps its data.
            propagation_error_behavior: u8 = 0, ON_ERROR;
            /// No effect: a replica never exits because of its disk.
            replica_ignore_disk_write_errors: bool = false, Bool;
        }
    }
}

pub(super) fn rows() -> Vec<Setting<Tuning>> {
    let rows = Tuning::rows().into_iter();
    rows.map(|row| row.no_effect("for tuning the internals of Redis")).collect()
}

pub(super) fn with_ignored_directives(table: Table<Config>) -> Table<Config> {
    table
        .ignore(DEFRAGMENTATION, "Baton has no active defragmentation")
        .ignore(&["latency-tracking-info-percentiles"], "Baton has no latency histograms")
        .ignore(&["maxmemory-clients"], "Baton limits each client's buffers, not their sum")
        .ignore(&["shutdown-on-sigint", "shutdown-on-sigterm"], "a signal acts as plain SHUTDOWN")
        .ignore(OBSOLETE, "obsolete in Redis too")
}

const DEFRAGMENTATION: &[&str] = &[
    "active-defrag-cycle-max",
    "active-defrag-cycle-min",
    "active-defrag-ignore-bytes",
    "active-defrag-max-scan-fields",
    "active-defrag-threshold-lower",
    "active-defrag-threshold-upper",
];

const OBSOLETE: &[&str] =
    &["list-max-ziplist-entries", "list-max-ziplist-value", "lua-replicate-commands"];

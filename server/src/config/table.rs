//! One row for each setting that changes what a node does. The comments are the reference page.

use std::path::PathBuf;
use std::time::Duration;

use baton_proto::Address;
use baton_settings::Secret;
use baton_settings::acl::AclSettings;
use baton_settings::kind::{
    Bind, Bool, Directory, FileName, FilePath, GB, HostPort, Int, KB, MB, Memory, Millis, Octal,
    Password, Seconds, Text,
};
use baton_settings::log::LogSettings;
use baton_settings::redis::{Absent, SUPERVISED, Supervised};
use baton_settings::tls::TlsSettings;

use super::events::{EventClass, EventLetters};
use super::kinds::{
    ALLOW, Allow, DISKLESS_LOAD, DisklessLoad, EVICTION_POLICY, EvictionPolicy, FSYNC, Fsync,
    OutputLimitClasses, OutputLimits, RENAME, Rename, SaveRule, SaveRules,
};
use super::tuning::Tuning;

/// Redis's upper bounds, which its error messages quote.
const INT: i64 = i32::MAX as i64;
const LONG: i64 = i64::MAX;
const SIZE: usize = isize::MAX as usize;
const SECONDS: u32 = i32::MAX as u32;

const PORT: Int = Int(0, 65535);

const fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

baton_settings::settings! {
    /// A node's settings. The engine holds one, and `CONFIG SET` replaces it.
    pub struct Config {
        "Network" {
            /// The TCP port for clients, replicas and sentinels. 0 listens on no port.
            port: u16 = 6379, PORT, immutable;
            /// Serves Prometheus metrics at `/metrics` on the `bind` addresses, over plain HTTP
            /// and with no password. 0 serves none.
            metrics_port: u16 = 0, PORT, immutable;
            /// The addresses to listen on. One that starts with `-` is skipped if the machine
            /// lacks it. `*` and `::*` are all IPv4 and all IPv6 addresses.
            bind: Vec<String> = Bind::everywhere(), Bind, immutable;
            /// A Unix socket to listen on as well. A relative path starts at `dir`.
            unixsocket: Option<PathBuf> = None, FilePath, immutable;
            /// The permissions of `unixsocket`. 0 leaves them to the umask.
            unixsocketperm: u32 = 0, Octal, immutable;
            /// The length of the queue of connections not yet accepted.
            tcp_backlog: u32 = 511, Int(0, INT), immutable;
            /// The idle time before TCP keepalive probes on a new connection. 0 sends none.
            tcp_keepalive: Duration = seconds(300), Seconds(0, SECONDS);
            /// Closes a client that has been idle this long. 0 never does.
            timeout: Duration = Duration::ZERO, Seconds(0, SECONDS);
            /// Threads that read, parse and write. 0 chooses from the number of cores.
            io_threads: usize = 0, Int(0, 128), immutable;
            /// The host that sentinels give to clients, if not the one that peers use.
            client_announce_ip: Option<String> = None, Text;
            /// The port that sentinels give to clients. 0 is the one that peers use.
            client_announce_port: u16 = 0, PORT;
        }
        "Process" {
            /// Runs in the background.
            daemonize: bool = false, Bool, immutable;
            /// A file that holds the process id while the node runs. A relative path starts at
            /// `dir`.
            pidfile: Option<PathBuf> = None, FilePath, immutable;
            /// Tells systemd when the node is ready. `auto` does if `NOTIFY_SOCKET` is set.
            supervised: Supervised = Supervised::No, SUPERVISED, immutable;
            /// How long a primary that is shutting down waits for its replicas.
            shutdown_timeout: Duration = seconds(10), Seconds(0, SECONDS);
        }
        "Access" {
            /// Without a password, accepts only loopback and Unix socket connections.
            protected_mode: bool = true, Bool;
            /// The default user's password, for clients, replicas and sentinels.
            requirepass: Option<Secret> = None, Password;
            /// Gives a command another name, or removes it if the name is `""`. Repeatable.
            rename_command: Vec<Rename> = Vec::new(), RENAME, file_only;
            /// Who may run `DEBUG`. `local` is loopback and Unix socket connections.
            enable_debug_command: Allow = Allow::No, ALLOW, immutable;
            /// Who may change the settings marked protected.
            enable_protected_configs: Allow = Allow::No, ALLOW, immutable;
        }
        "Limits" {
            /// The most connections at one time.
            maxclients: usize = 10_000, Int(1, u32::MAX.into());
            /// The longest argument of a request, and the longest string value. Both stay under 4gb.
            proto_max_bulk_len: usize = 512 * MB, Memory(MB, SIZE);
            /// Closes a client whose unprocessed input exceeds this.
            client_query_buffer_limit: usize = GB, Memory(MB, SIZE);
            /// Closes a client of class `normal`, `replica` or `pubsub` whose unsent output exceeds
            /// `HARD`, or exceeds `SOFT` for `SECONDS`. 0 is no limit. Repeatable.
            client_output_buffer_limit: OutputLimits = OutputLimits::default(), OutputLimitClasses;
            /// The most keys that `CLIENT TRACKING` remembers. 0 is no limit.
            tracking_table_max_keys: usize = 1_000_000, Int(0, LONG);
        }
        "Data" {
            /// The number of databases.
            databases: usize = 16, Int(1, 65536), immutable;
            /// The classes of keyspace notification to publish, in Redis's letters.
            notify_keyspace_events: EventClass = EventClass::empty(), EventLetters;
            /// A HyperLogLog above this size changes to the dense form.
            hll_sparse_max_bytes: usize = 3000, Memory(0, SIZE);
            /// The most bytes in one node of a stream. 0 is no limit.
            stream_node_max_bytes: usize = 4 * KB, Memory(0, SIZE);
            /// The most entries in one node of a stream. 0 is no limit.
            stream_node_max_entries: usize = 100, Int(0, LONG);
        }
        "Persistence" {
            /// The folder for data files and the node's own state.
            dir: PathBuf = PathBuf::from("."), Directory, protected;
            /// The snapshot's name in `dir`.
            dbfilename: String = "dump.rdb".into(), FileName, protected;
            /// Saves a snapshot once `SECONDS` have passed and `CHANGES` were made since the last.
            /// Repeatable; `""` turns saving off.
            save: Vec<SaveRule> = SaveRule::defaults(), SaveRules;
            /// Refuses writes while the last background save has failed.
            stop_writes_on_bgsave_error: bool = true, Bool;
            /// Logs every write to the append-only file, and starts from that.
            appendonly: bool = false, Bool;
            /// When that file is synced to disk: before each reply, once a second, or when the
            /// system likes.
            appendfsync: Fsync = Fsync::EverySecond, FSYNC;
            /// The folder in `dir` that holds its parts.
            appenddirname: String = "appendonlydir".into(), FileName, immutable;
            /// What the names of its parts start with.
            appendfilename: String = "appendonly.aof".into(), FileName, immutable;
            /// Rewrites it once it has grown by this much since the last time. 0 never does.
            auto_aof_rewrite_percentage: u64 = 100, Int(0, INT);
            /// Growth leads to no rewrite below this size.
            auto_aof_rewrite_min_size: usize = 64 * MB, Memory(0, SIZE);
            /// Starts from a file that a crash has cut short, without its last, partial write.
            aof_load_truncated: bool = true, Bool;
            /// Notes the time in the file, for `redis-check-aof --truncate-to-timestamp`.
            aof_timestamp_enabled: bool = false, Bool;
        }
        "Replication" {
            /// The primary to follow. At run time, use `REPLICAOF`.
            replicaof: Option<Address> = None, HostPort, immutable, alias("slaveof");
            /// Boots fenced and takes a role only from sentinels. A node that sentinels have
            /// adopted remembers this by itself.
            sentinel_managed: bool = false, Bool, immutable;
            /// The password to give to the primary.
            masterauth: Option<Secret> = None, Password, alias("primaryauth");
            /// The user to give to the primary.
            masteruser: Option<String> = None, Text, alias("primaryuser");
            /// Whether a replica refuses writes. Under sentinels it always does.
            replica_read_only: bool = true, Bool, alias("slave-read-only");
            /// Whether a replica answers reads while it has no link to its primary.
            replica_serve_stale_data: bool = true, Bool, alias("slave-serve-stale-data");
            /// Sentinels promote the replica with the lowest number, but never one with 0.
            replica_priority: u32 = 100, Int(0, INT), alias("slave-priority");
            /// Whether sentinels list this replica to clients.
            replica_announced: bool = true, Bool;
            /// The host at which peers reach this node, if not the one they see.
            replica_announce_ip: Option<String> = None, Text, alias("slave-announce-ip");
            /// The port at which peers reach this node. 0 is the one that it listens on.
            replica_announce_port: u16 = 0, PORT, alias("slave-announce-port");
            /// A primary refuses writes with fewer good replicas than this.
            min_replicas_to_write: usize = 0, Int(0, INT), alias("min-slaves-to-write");
            /// A replica is good if it has acknowledged within this time. 0 turns the rule off.
            min_replicas_max_lag: Duration = seconds(10), Seconds(0, SECONDS),
                alias("min-slaves-max-lag");
            /// How much of the stream is kept for partial resyncs.
            repl_backlog_size: usize = MB, Memory(1, SIZE);
            /// A primary frees its backlog after this long without replicas. 0 never does.
            repl_backlog_ttl: Duration = seconds(3600), Seconds(0, SECONDS);
            /// How often a primary pings its replicas.
            repl_ping_replica_period: Duration = seconds(10), Seconds(1, SECONDS),
                alias("repl-ping-slave-period");
            /// Either side drops a link that has been silent this long.
            repl_timeout: Duration = seconds(60), Seconds(1, SECONDS);
            /// Lets TCP merge small packets to replicas, at the cost of delay.
            repl_disable_tcp_nodelay: bool = false, Bool;
            /// Sends the snapshot of a full resync straight to the replicas, without a file.
            repl_diskless_sync: bool = true, Bool;
            /// How long a diskless resync waits for more replicas to share it.
            repl_diskless_sync_delay: Duration = seconds(5), Seconds(0, SECONDS);
            /// Ends that wait once this many replicas have asked. 0 always waits.
            repl_diskless_sync_max_replicas: usize = 0, Int(0, INT);
            /// How a replica takes a snapshot in. `disabled` also stores it in `dbfilename`;
            /// `flush-before-load` drops the old data first, to save memory.
            repl_diskless_load: DisklessLoad = DisklessLoad::Disabled, DISKLESS_LOAD;
            /// A node with no `save` rules and no append-only file keeps no file of a full resync.
            rdb_del_sync_files: bool = false, Bool;
        }
        "Memory" {
            /// The memory that data may use before `maxmemory-policy` applies. 0 is no limit.
            maxmemory: usize = 0, Memory(0, usize::MAX);
            /// Which keys to evict at `maxmemory`.
            maxmemory_policy: EvictionPolicy = EvictionPolicy::NoEviction, EVICTION_POLICY;
            /// How many keys are compared to choose one to evict.
            maxmemory_samples: usize = 5, Int(1, INT);
            /// The higher, the more accesses it takes to raise a key's frequency counter.
            lfu_log_factor: u32 = 10, Int(0, INT);
            /// The idle minutes that lower a key's frequency counter by one. 0 never lowers it.
            lfu_decay_time: u32 = 1, Int(0, INT);
            /// A replica leaves eviction to its primary. Under sentinels it always does.
            replica_ignore_maxmemory: bool = true, Bool, alias("slave-ignore-maxmemory");
        }
        "Scripts" {
            /// After a script has run this long, other clients get `BUSY` and may kill it. 0 never
            /// lets them.
            busy_reply_threshold: Duration = seconds(5), Millis(0, LONG), alias("lua-time-limit");
            /// The memory that Lua may use, for `EVAL` and for functions each, garbage included.
            /// At most 2gb.
            lua_memory_limit: usize = GB, Memory(MB, 2 * GB);
        }
        "Slow log" {
            /// Records commands that take this many microseconds or more. -1 records none.
            slowlog_log_slower_than: i64 = 10_000, Int(-1, LONG);
            /// How many commands the slow log keeps.
            slowlog_max_len: usize = 128, Int(0, LONG);
        }
        ..
        acl: AclSettings,
        tls: TlsSettings,
        log: LogSettings,
        absent: Absent,
        tuning: Tuning,
        /// The absolute path of the file that the node was started with.
        config_file: Option<PathBuf>,
    }
}

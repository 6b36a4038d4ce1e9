//! A sentinel's life: from the command line to a running set of tasks, and to a clean exit.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{fs, io, panic};

use baton_proto::acl::Acl;
use baton_proto::grpc::{self, ServeError};
use baton_proto::metrics;
use baton_proto::port::{BindError, Listeners};
use baton_proto::state_file::{StateError, sync_folder_of};
use baton_proto::v1::admin_server::AdminServer;
use baton_proto::v1::peer_server::PeerServer;
use baton_proto::v1::topology_server::TopologyServer;
use baton_settings::process::Process;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::mpsc;

use crate::announcer::Announcer;
use crate::api::{self, Api};
use crate::config::{self, Config, LiveConfig};
use crate::consensus::{self, Driver, Store, long_id};
use crate::events::Events;
use crate::failover::Record;
use crate::monitor::{Monitor, Snapshot};
use crate::scripts::Scripts;
use crate::sentinel::Sentinel;

const MAX_QUEUED_EVENTS: usize = 4096;
/// How long an exit waits for a write to the disk, or a DNS lookup, that is under way.
const EXIT_PATIENCE: Duration = Duration::from_secs(2);

/// Why a sentinel did not start, or stopped.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error(transparent)]
    Settings(#[from] baton_settings::Error),
    #[error(transparent)]
    Bind(#[from] BindError),
    #[error(transparent)]
    State(#[from] StateError),
    #[error(transparent)]
    Serve(#[from] ServeError),
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("{0}")]
    Consensus(String),
}

impl From<consensus::Error> for Error {
    fn from(cause: consensus::Error) -> Self {
        Self::Consensus(cause.to_string())
    }
}

enum End {
    Exit,
    /// The cluster is beyond saving. Its groups begin again in the next, from what the nodes know.
    Abandon(Vec<(String, Record)>),
}

struct Ports {
    service: Listeners,
    metrics: Listeners,
}

impl Ports {
    fn bind(config: &Config) -> Result<Self, BindError> {
        let bind = |port, tls| Listeners::bind_ports(&config.bind, port, tls, config.tcp_backlog);
        let service = bind(config.port, config.tls.tls_port)?;
        Ok(Self { service, metrics: bind(config.metrics_port, 0)? })
    }
}

/// Runs a sentinel until SIGTERM, SIGINT or `SHUTDOWN`. `args` is `[FILE] [--directive value ...]`.
pub fn run(args: Vec<OsString>) -> Result<(), Error> {
    let mut loaded = config::load(args)?;
    let acl = Arc::new(loaded.config.open_acl(api::catalog(), &mut loaded.warnings)?);
    if loaded.check {
        loaded.print_verdict();
        return Ok(());
    }
    let config = loaded.config;
    baton_settings::log::init(&config.log, &config.dir)?;
    loaded.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));

    let mut listeners = Ports::bind(&config)?;
    let mut bound = listeners.service.addresses();
    bound.retain(|address| address.port() == config.peer_port());
    let live = Arc::new(LiveConfig::open(config.clone(), bound)?);
    let pidfile = config.pidfile.as_ref().map(|path| config.dir.join(path));
    let process = Process::start(config.daemonize, pidfile, config.supervised)?;

    let mut inherited = Vec::new();
    loop {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let end = runtime.block_on(serve(&live, &acl, listeners, &process, inherited));
        runtime.shutdown_timeout(EXIT_PATIENCE);
        match end.inspect_err(|cause| tracing::error!("{cause}"))? {
            End::Exit => return Ok(()),
            End::Abandon(groups) => inherited = groups,
        }
        set_aside(&raft_path(&config))?;
        listeners = Ports::bind(&config)?;
    }
}

async fn serve(
    live: &Arc<LiveConfig>,
    acl: &Arc<Acl>,
    listeners: Ports,
    process: &Process,
    inherited: Vec<(String, Record)>,
) -> Result<End, Error> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let config = live.current();
    let (store, driver) = open_consensus(live).await?;
    let (reports, reported) = mpsc::channel(MAX_QUEUED_EVENTS);
    let events = Events::new();
    let sentinel = Arc::new(Sentinel {
        live: live.clone(),
        acl: acl.clone(),
        store: store.clone(),
        monitor: Monitor::start(store.clone(), config.tls.connector.clone(), reports),
        scripts: Scripts::new(config.dir.clone(), events.clone()),
        events,
        clients: Default::default(),
        shutdown: Default::default(),
        started: Instant::now(),
        peer_ips: Default::default(),
    });
    tokio::spawn(live.clone().follow(store.clone()));
    tokio::spawn(config::apply_file(live.clone(), store.clone(), inherited));
    tokio::spawn(Announcer::run(sentinel.clone(), reported));
    tokio::spawn(sentinel.clone().look_up_peers());

    let observed = sentinel.clone();
    metrics::spawn(listeners.metrics, acl.clone(), move || api::metrics::collect(&observed))?;
    let (for_clients, acceptor) = (sentinel.clone(), config.tls.acceptor.clone());
    let connections = listeners.service.split(
        move || acceptor.clone(),
        move |stream, peer| drop(tokio::spawn(api::serve_resp(for_clients.clone(), stream, peer))),
    )?;
    let server = grpc::Server::new(acl.clone())
        .with(TopologyServer::new(Api(sentinel.clone())))
        .with(AdminServer::new(Api(sentinel.clone())))
        .with(PeerServer::new(store.clone()))
        .with(sentinel.monitor.service());
    let id = long_id(store.roster().borrow().me);
    tracing::info!("sentinel {id} is ready to accept connections on port {}", config.main_port());
    process.ready();

    tokio::select! {
        served = server.serve(connections) => served?,
        driven = driver.run() => {
            driven?;
            return Ok(End::Abandon(sentinel.snapshots().into_iter().map(begin_again).collect()));
        }
        _ = terminate.recv() => {}
        _ = interrupt.recv() => {}
        () = sentinel.shutdown.cancelled() => {}
    }
    tracing::info!("the sentinel is exiting");
    Ok(End::Exit)
}

/// redb panics on some damaged files, such as truncated ones, and a panic cannot be caught in a
/// release build. While the file is opened, a panic therefore ends the process as an error would.
async fn open_consensus(live: &LiveConfig) -> Result<(Store, Driver), consensus::Error> {
    let path = raft_path(&live.current());
    let (name, usual_hook) = (path.display().to_string(), panic::take_hook());
    panic::set_hook(Box::new(move |panic| {
        let cause = panic.payload_as_str().unwrap_or_default();
        eprintln!("{name} is damaged ({cause}). Without it, this sentinel joins as a new one.");
        std::process::exit(1);
    }));
    let opened = consensus::open(&path, live.peering()).await;
    panic::set_hook(usual_hook);
    opened
}

/// A group's definition alone: the rest of the record may be out of date, which would be unsafe.
fn begin_again(snapshot: Snapshot) -> (String, Record) {
    let old = &snapshot.record;
    let seed = snapshot.primary.view.address.parse().unwrap_or(old.seed.clone());
    (snapshot.view.name, Record { paused: old.paused, ..Record::new(seed, old.settings.clone()) })
}

/// The port is in the name because sentinels often share a folder.
fn raft_path(config: &Config) -> PathBuf {
    config.dir.join(format!("sentinel-{}.raft", config.main_port()))
}

fn set_aside(path: &Path) -> io::Result<()> {
    let aside = path.with_added_extension("abandoned");
    tracing::warn!(
        "a majority of the sentinels have lost their state, so this one starts anew with them; \
         its own is kept in {}",
        aside.display()
    );
    fs::rename(path, aside)?;
    sync_folder_of(path)
}

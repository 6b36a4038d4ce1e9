//! Starts a node, and runs its control thread until it exits.

use std::ffi::OsString;
use std::fmt::Display;
use std::future::pending;
use std::sync::Arc;

use baton_proto::grpc;
use baton_proto::port::Listeners;
use baton_settings::process::Process;
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::sys::signal::Signal;
use tokio::runtime::{Builder, Runtime};
use tokio::signal::unix::{SignalKind, signal};

use crate::command::Registry;
use crate::config::{self, Config};
use crate::control::{self, Control};
use crate::engine::{Engine, memory};
use crate::net::{Door, SocketFile};
use crate::node::Node;
use crate::persistence::{self, DataFiles, Source};
use crate::shutdown::Shutdown;
use crate::{metrics, timer};

/// Lua nests up to 200 calls into Rust. Pages that are never touched cost nothing.
const WORKER_STACK: usize = 16 << 20;
/// Beyond this, workers would mostly wait for the engine.
const MAX_AUTOMATIC_WORKERS: usize = 4;

/// Why a node could not start, or had to stop.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Error(String);

fn failed(cause: impl Display) -> Error {
    Error(cause.to_string())
}

/// Runs a data node until it is shut down. `args` are those of `redis-server`, without its name.
pub fn run(args: Vec<OsString>) -> Result<(), Error> {
    let mut loaded = config::load(args).map_err(failed)?;
    let commands = Registry::new(&loaded.config.rename_command)
        .map_err(|cause| Error(format!("`rename-command`: {cause}")))?;
    let acl = loaded.config.open_acl(commands.catalog(), &mut loaded.warnings).map_err(failed)?;
    if loaded.check {
        loaded.print_verdict();
        return Ok(());
    }
    let config = loaded.config;
    baton_settings::log::init(&config.log, &config.dir).map_err(failed)?;
    loaded.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
    if config.main_port() == 0 && config.unixsocket.is_none() {
        return Err(failed(
            "`port` is 0 and there is no `tls-port` or `unixsocket`, so nothing could connect",
        ));
    }
    let bind = |port, tls| Listeners::bind_ports(&config.bind, port, tls, config.tcp_backlog);
    let tcp = bind(config.port, config.tls.tls_port).map_err(failed)?;
    let metrics_port = (config.metrics_port != 0).then(|| bind(config.metrics_port, 0));
    let metrics_port = metrics_port.transpose().map_err(failed)?;
    let data_files = DataFiles::claim(&config).map_err(Error)?;
    let unix = config.unixsocket.as_ref().map(|path| {
        let bound = SocketFile::bind(config.dir.join(path), config.unixsocketperm);
        bound.map_err(|cause| Error(format!("cannot listen on {}: {cause}", path.display())))
    });
    let (_socket_file, unix): (Option<_>, Option<_>) = unix.transpose()?.unzip();
    let control = Control::open(&config, &acl).map_err(failed)?;
    let pidfile = config.pidfile.as_ref().map(|path| config.dir.join(path));
    let process = Process::start(config.daemonize, pidfile, config.supervised).map_err(failed)?;
    raise_file_limit(config.maxclients);
    memory::release_in_background();
    let workers = worker_threads(&config).map_err(failed)?;
    let control_thread = Builder::new_current_thread().enable_all().build().map_err(failed)?;
    tracing::info!(
        version = env!("CARGO_PKG_VERSION"),
        pid = std::process::id(),
        port = config.main_port(),
        "starting a data node"
    );
    let node = Node::new(
        Engine::new(config, Box::leak(Box::new(commands)), Arc::new(acl)),
        control,
        workers.handle().clone(),
    );
    // With a handler, a limit on the size of files makes a write fail instead of ending the process.
    let too_large = SignalKind::from_raw(Signal::SIGXFSZ as i32);
    control_thread.block_on(async { signal(too_large).map(drop) }).map_err(failed)?;
    let source = prepare(&node, data_files)?;
    let door = Door::new(node.clone());
    workers.spawn(timer::run(node.clone()));
    if let Some(listener) = unix {
        workers.spawn(door.clone().accept_unix(listener));
    }
    let ended = control_thread.block_on(async {
        metrics_port.into_iter().try_for_each(|it| metrics::start(&node, it)).map_err(failed)?;
        tokio::select! {
            biased;
            () = node.exit.cancelled() => Ok(()),
            Err(error) = obey_signals(&node) => Err(error),
            Err(error) = serve_port(&node, door, tcp) => Err(error),
            Err(error) = load(&node, source, &process) => Err(error),
        }
    });
    // The process is about to end, which frees the data much faster than dropping it would.
    std::mem::forget((node, workers, control_thread));
    ended.inspect(|()| tracing::info!("stopped"))
}

fn raise_file_limit(maxclients: usize) {
    const OTHER_FILES: u64 = 128;
    let wanted = maxclients as u64 + OTHER_FILES;
    let raised = getrlimit(Resource::RLIMIT_NOFILE)
        .and_then(|(_, most)| setrlimit(Resource::RLIMIT_NOFILE, most, most).map(|()| most));
    if !raised.is_ok_and(|limit| limit >= wanted) {
        tracing::warn!(wanted, limit = ?raised.ok(), "the limit on open files is too low for `maxclients`");
    }
}

fn worker_threads(config: &Config) -> std::io::Result<Runtime> {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let count = if config.io_threads == 0 {
        (cores / 2).clamp(1, MAX_AUTOMATIC_WORKERS)
    } else {
        config.io_threads
    };
    Builder::new_multi_thread()
        .worker_threads(count)
        .thread_name("worker")
        .thread_stack_size(WORKER_STACK)
        .enable_all()
        .build()
}

/// Sets up what must hold before the first connection. Returns what there is to load.
fn prepare(node: &Node, files: DataFiles) -> Result<Option<Source>, Error> {
    let mut engine = node.lock_blocking();
    engine.memory.at_start = engine.memory.measure();
    engine.persistence.loading = true;
    if node.control.is_managed() {
        engine.set_managed(true);
        engine.fence();
    }
    let source = engine.adopt_data_files(files).map_err(Error)?;
    engine.publish_status();
    Ok(source)
}

async fn load(node: &Arc<Node>, source: Option<Source>, process: &Process) -> Result<(), Error> {
    if let Some(source) = source {
        let node = node.clone();
        let work = node.workers.clone().spawn_blocking(move || persistence::restore(&node, source));
        work.await.map_err(failed)?.map_err(Error)?;
    }
    tracing::info!("ready to accept connections");
    process.ready();
    Ok(())
}

async fn serve_port(node: &Arc<Node>, door: Door, listeners: Listeners) -> Result<(), Error> {
    if listeners.addresses().is_empty() {
        return pending().await;
    }
    let oversight = node.oversight.clone();
    let acceptor = move || oversight.config().tls.acceptor.clone();
    let connections = listeners.split(acceptor, move |tcp, peer| door.admit_tcp(tcp, peer));
    let (server, connections) = (grpc::Server::new(node.acl.clone()), connections.map_err(failed)?);
    control::serve(node.clone(), server, connections).await.map_err(failed)
}

/// A first signal is a plain `SHUTDOWN`, and a later one does not wait for other nodes.
async fn obey_signals(node: &Arc<Node>) -> Result<(), Error> {
    let (mut terminate, mut interrupt) = (
        signal(SignalKind::terminate()).map_err(failed)?,
        signal(SignalKind::interrupt()).map_err(failed)?,
    );
    let mut shutdown = Shutdown::default();
    loop {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
        tokio::spawn(shutdown.start(node.clone()));
        shutdown.now = true;
    }
}

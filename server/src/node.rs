//! What all threads of a node share, and the lock that gives writes their one order.

use std::ops::{Deref, DerefMut};
use std::sync::Arc;
use std::time::Duration;

use baton_proto::acl::Acl;
use parking_lot::{Mutex, MutexGuard};
use tokio::runtime::Handle;
use tokio_util::sync::CancellationToken;

use crate::command::{Busy, Registry};
use crate::config::Config;
use crate::control::Control;
use crate::engine::Engine;
use crate::replication::Oversight;

/// How long a worker thread stands still for the engine before it serves its other tasks.
const PATIENCE: Duration = Duration::from_millis(2);

pub(crate) struct Node {
    engine: Mutex<Engine>,
    pub(crate) oversight: Arc<Oversight>,
    pub(crate) control: Control,
    pub(crate) commands: &'static Registry,
    pub(crate) acl: Arc<Acl>,
    pub(crate) busy: Arc<Busy>,
    /// The worker threads, which serve clients and replication links.
    pub(crate) workers: Handle,
    /// Cancelled once the node is ready to exit.
    pub(crate) exit: CancellationToken,
}

/// The locked engine. Unlocking makes what was done visible to replicas and the control plane.
pub(crate) struct Locked<'a>(MutexGuard<'a, Engine>);

impl Node {
    pub(crate) fn new(engine: Engine, control: Control, workers: Handle) -> Arc<Self> {
        Arc::new_cyclic(|node| Self {
            oversight: engine.oversight.clone(),
            commands: engine.commands,
            acl: engine.acl.clone(),
            busy: engine.busy.clone(),
            engine: Mutex::new(engine.attach(node.clone())),
            control,
            workers,
            exit: CancellationToken::new(),
        })
    }

    /// The present settings, without the engine's lock.
    pub(crate) fn config(&self) -> Arc<Config> {
        self.oversight.config()
    }

    pub(crate) async fn lock(&self) -> Locked<'_> {
        loop {
            if let Some(engine) = self.lock_unless_busy().await {
                return engine;
            }
            tokio::time::sleep(PATIENCE).await;
        }
    }

    /// Gives up while a script that is over its time limit holds the engine.
    pub(crate) async fn lock_unless_busy(&self) -> Option<Locked<'_>> {
        while !self.busy.is_set() {
            if let Some(engine) = self.engine.try_lock_for(PATIENCE) {
                return Some(Locked::new(engine));
            }
            tokio::time::sleep(Duration::ZERO).await;
        }
        None
    }

    /// For threads that run no tasks.
    pub(crate) fn lock_blocking(&self) -> Locked<'_> {
        Locked::new(self.engine.lock())
    }
}

impl<'a> Locked<'a> {
    fn new(mut engine: MutexGuard<'a, Engine>) -> Self {
        engine.enter();
        Self(engine)
    }
}

impl Drop for Locked<'_> {
    fn drop(&mut self) {
        self.0.leave();
    }
}

impl Deref for Locked<'_> {
    type Target = Engine;

    fn deref(&self) -> &Engine {
        &self.0
    }
}

impl DerefMut for Locked<'_> {
    fn deref_mut(&mut self) -> &mut Engine {
        &mut self.0
    }
}

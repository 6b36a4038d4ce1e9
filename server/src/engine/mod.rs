//! All state that commands read and change. One lock guards it, and nothing here waits.
//!
//! Each file holds one concern, with the methods of [`Engine`] that belong to it.

pub(crate) mod blocking;
pub(crate) mod clients;
pub(crate) mod clock;
mod effects;
pub(crate) mod eviction;
mod expiry;
mod keyspace;
pub(crate) mod memory;
pub(crate) mod pause;
pub(crate) mod pubsub;
mod signal;
pub(crate) mod slowlog;
pub(crate) mod stats;
pub(crate) mod tracking;
mod watch;

use std::sync::{Arc, Weak};

use baton_proto::acl::Acl;
use baton_settings::Secret;

use crate::command::{Busy, Registry};
use crate::config::Config;
use crate::node::Node;
use crate::persistence::Persistence;
use crate::replication::{Oversight, Replication};
use crate::script::Scripts;
use crate::store::Store;

pub(crate) struct Engine {
    pub(crate) config: Arc<Config>,
    pub(crate) commands: &'static Registry,
    pub(crate) acl: Arc<Acl>,
    pub(crate) clock: clock::Clock,
    pub(crate) store: Store,
    pub(crate) clients: clients::Clients,
    pub(crate) effects: effects::Effects,
    pub(crate) replication: Replication,
    pub(crate) persistence: Persistence,
    pub(crate) blocking: blocking::Blocking,
    pub(crate) watches: watch::Watches,
    pub(crate) pubsub: pubsub::PubSub,
    pub(crate) tracking: tracking::Tracking,
    pub(crate) expiry: expiry::Expiry,
    pub(crate) eviction: eviction::Eviction,
    pub(crate) memory: memory::Meter,
    pub(crate) pause: pause::Pause,
    pub(crate) scripts: Scripts,
    pub(crate) slowlog: slowlog::SlowLog,
    pub(crate) stats: stats::Stats,
    pub(crate) oversight: Arc<Oversight>,
    pub(crate) busy: Arc<Busy>,
    node: Weak<Node>,
}

impl Engine {
    pub(crate) fn new(config: Config, commands: &'static Registry, acl: Arc<Acl>) -> Self {
        let config = Arc::new(config);
        Self {
            commands,
            acl,
            clock: Default::default(),
            store: Store::new(config.databases),
            clients: Default::default(),
            effects: Default::default(),
            replication: Default::default(),
            persistence: Default::default(),
            blocking: Default::default(),
            watches: Default::default(),
            pubsub: Default::default(),
            tracking: Default::default(),
            expiry: Default::default(),
            eviction: Default::default(),
            memory: Default::default(),
            pause: Default::default(),
            scripts: Default::default(),
            slowlog: Default::default(),
            stats: stats::Stats::new(commands),
            oversight: Arc::new(Oversight::new(config.clone())),
            busy: Default::default(),
            node: Weak::new(),
            config,
        }
    }

    pub(crate) fn attach(self, node: Weak<Node>) -> Self {
        Self { node, ..self }
    }

    /// The node around this engine, for work that goes on after the lock is released.
    pub(crate) fn node(&self) -> Arc<Node> {
        self.node.upgrade().expect("the engine is reached only through its node")
    }

    /// Runs `task` on a worker thread.
    pub(crate) fn spawn<F>(&self, task: impl FnOnce(Arc<Node>) -> F)
    where
        F: Future<Output = ()> + Send + 'static,
    {
        let node = self.node();
        node.workers.clone().spawn(task(node));
    }

    /// Puts new settings in force.
    pub(crate) fn reconfigure(&mut self, config: Config) {
        baton_settings::log::set_level(config.log.loglevel);
        let requirepass = config.requirepass.as_ref().map(Secret::expose);
        self.acl.configure(config.acl.policy(config.protected_mode), requirepass);
        self.config = Arc::new(config);
        self.oversight.set_config(self.config.clone());
        self.memory.measure();
        self.persistence.aof.reconsider();
        self.trim_backlog();
        self.limit_tracking();
        self.publish_status();
    }

    /// Runs each time the lock is taken.
    pub(crate) fn enter(&mut self) {
        self.clock.synchronize();
        self.oversight.set_engine_held(Some(self.clock.tick));
    }

    /// Runs each time the lock is released.
    pub(crate) fn leave(&mut self) {
        if self.config.maxmemory > 0 {
            self.memory.used();
        }
        if self.persistence.aof.is_on() {
            self.hand_over_to_aof();
        }
        self.publish_position();
        self.oversight.set_engine_held(None);
    }
}

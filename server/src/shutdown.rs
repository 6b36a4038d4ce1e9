//! An orderly stop: hand the role over, let replicas catch up, save, and only then exit.

use std::sync::Arc;
use std::time::Duration;

use crate::command::Result;
use crate::node::Node;

const POLL: Duration = Duration::from_millis(2);
const FAILED: &str = "ERR Errors trying to SHUTDOWN. Check logs.";

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Shutdown {
    /// `None` saves if there are `save` rules.
    pub(crate) save: Option<bool>,
    /// Wait for nobody.
    pub(crate) now: bool,
    /// Exit even if saving fails.
    pub(crate) force: bool,
}

impl Shutdown {
    /// Returns only if the node stays up. It runs as a task of its own, so that it goes on when
    /// the client that asked for it is closed.
    pub(crate) async fn start(self, node: Arc<Node>) -> Result {
        let run = |node: Arc<Node>| async move {
            self.run(&node).await.inspect_err(|_| node.control.stay())
        };
        node.workers.clone().spawn(run(node)).await.unwrap_or(Err(FAILED.into()))
    }

    async fn run(self, node: &Node) -> Result {
        tracing::info!("shutting down");
        if !self.now {
            node.control.hand_over().await;
            wait_for_replicas(node).await?;
        }
        {
            let mut engine = node.lock().await;
            let saves =
                self.save.unwrap_or(!engine.config.save.is_empty()) && !engine.persistence.loading;
            let aof_failed = engine.complete_aof().is_err() && self.save != Some(false);
            let save_failed = saves && engine.save_now().is_err();
            if (aof_failed || save_failed) && !self.force {
                tracing::warn!(
                    "the data is not saved, so the node stays up: SHUTDOWN NOSAVE exits anyway"
                );
                engine.change_pause(|pause| pause.shutdown = false);
                return Err(FAILED.into());
            }
            // The engine stays locked, so that nothing is acknowledged which the file lacks.
            std::mem::forget(engine);
        }
        node.exit.cancel();
        std::future::pending().await
    }
}

async fn wait_for_replicas(node: &Node) -> Result {
    let deadline = {
        let mut engine = node.lock().await;
        engine.request_acknowledgements();
        engine.change_pause(|pause| pause.shutdown = true);
        engine.clock.tick + engine.config.shutdown_timeout
    };
    loop {
        {
            let engine = node.lock().await;
            if !engine.pause.shutdown {
                tracing::warn!("the shutdown is aborted");
                return Err(FAILED.into());
            }
            if !engine.has_lagging_replica() {
                return Ok(());
            }
            if engine.clock.tick >= deadline {
                tracing::warn!("a replica has not caught up within shutdown-timeout");
                return Ok(());
            }
        }
        tokio::time::sleep(POLL).await;
    }
}

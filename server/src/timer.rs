//! The node's periodic work. Long jobs are done in slices, with clients served in between.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{MissedTickBehavior, interval};

use crate::command;
use crate::node::Node;

const PERIOD: Duration = Duration::from_millis(100);
const PERIODS_PER_SECOND: u32 = 10;

pub(crate) async fn run(node: Arc<Node>) {
    let mut periods = interval(PERIOD);
    periods.set_missed_tick_behavior(MissedTickBehavior::Delay);
    let mut backlog_of_work = false;
    for period in (0..PERIODS_PER_SECOND).cycle() {
        loop {
            tokio::select! {
                biased;
                _ = periods.tick() => break,
                () = tokio::task::yield_now(), if backlog_of_work => backlog_of_work = clean_up(&node).await,
            }
        }
        {
            let mut engine = node.lock().await;
            let now = engine.clock.tick;
            engine.stats.sample(now);
            if period == 0 {
                engine.sweep_clients();
            }
            if period == 0 || engine.config.maxmemory > 0 {
                engine.memory.measure();
            }
            engine.tend_replicas();
            engine.tend_aof();
            engine.save_if_due();
        }
        backlog_of_work = clean_up(&node).await;
    }
}

/// Returns whether there is more to expire or evict.
async fn clean_up(node: &Node) -> bool {
    let mut engine = node.lock().await;
    let more = engine.expire_due_keys() | engine.evict();
    command::serve_blocked(&mut engine);
    more
}

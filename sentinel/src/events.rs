//! The stream of events that subscribers, watchers and the log all get.

use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

use baton_proto::v1::SentinelEvent;
use tokio::sync::broadcast;

/// How far a reader may fall behind before it misses events.
const MAX_BACKLOG: usize = 4096;

#[derive(Clone)]
pub(crate) struct Events(broadcast::Sender<Arc<SentinelEvent>>);

impl Events {
    pub(crate) fn new() -> Self {
        Self(broadcast::Sender::new(MAX_BACKLOG))
    }

    pub(crate) fn subscribe(&self) -> broadcast::Receiver<Arc<SentinelEvent>> {
        self.0.subscribe()
    }

    /// `group` is empty if the event concerns none.
    pub(crate) fn publish(&self, name: &str, group: &str, detail: String) {
        if is_notable(name) {
            tracing::warn!("{name} {detail}");
        } else {
            tracing::info!("{name} {detail}");
        }
        let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        let time_unix_ms = now.as_millis() as u64;
        let event = SentinelEvent { time_unix_ms, name: name.into(), detail, group: group.into() };
        // Failing only means that nobody listens.
        let _ = self.0.send(Arc::new(event));
    }
}

/// Whether Redis logs an event as a warning, and so hands it to the notification script.
pub(crate) fn is_notable(name: &str) -> bool {
    const ROUTINE: [&str; 5] =
        ["+convert-to-slave", "+fix-slave-config", "+reboot", "+sentinel", "+slave"];
    !ROUTINE.iter().any(|start| name.starts_with(start))
}

//! The parts of the memory in use, for `INFO` and `MEMORY`.

use std::sync::atomic::Ordering::Relaxed;

use crate::engine::Engine;

/// In bytes. What no other part accounts for counts as data.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Breakdown {
    pub(crate) used: usize,
    pub(crate) resident: usize,
    pub(crate) peak: usize,
    pub(crate) at_start: usize,
    pub(crate) replication: usize,
    pub(crate) clients: usize,
    pub(crate) scripts: usize,
    pub(crate) functions: usize,
}

impl Breakdown {
    pub(crate) fn of(engine: &mut Engine) -> Self {
        let used = engine.memory.measure();
        let buffers = engine.clients.iter().map(|(_, client)| {
            client.handle.input_size.load(Relaxed)
                + client.handle.output_size.load(Relaxed)
                + client.pushes.len()
                + client.session.transaction.as_ref().map_or(0, |queued| queued.size())
        });
        Self {
            used,
            resident: super::resident(),
            peak: engine.memory.peak,
            at_start: engine.memory.at_start,
            replication: engine.replication.buffer_size(),
            clients: buffers.sum(),
            scripts: engine.scripts.cache.used_memory(),
            functions: engine.scripts.libraries.used_memory(),
        }
    }

    pub(crate) fn overhead(&self) -> usize {
        self.at_start + self.replication + self.clients + self.scripts + self.functions
    }

    pub(crate) fn dataset(&self) -> usize {
        self.used.saturating_sub(self.overhead())
    }

    /// What the allocator keeps in physical memory without having handed it out.
    pub(crate) fn unused(&self) -> usize {
        self.resident.saturating_sub(self.used)
    }
}

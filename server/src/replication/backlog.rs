//! The latest part of the stream. One copy serves partial resyncs and every replica's output.

use std::collections::VecDeque;

const CHUNK: usize = 16 * 1024;

/// Holds the bytes from offset `start` to offset `end`. Every chunk but the last is full.
#[derive(Debug, Default)]
pub(super) struct Backlog {
    chunks: VecDeque<Vec<u8>>,
    start: u64,
    end: u64,
    active: bool,
}

impl Backlog {
    pub(super) fn is_active(&self) -> bool {
        self.active
    }

    pub(super) fn start(&self) -> u64 {
        self.start
    }

    pub(super) fn end(&self) -> u64 {
        self.end
    }

    pub(super) fn memory(&self) -> usize {
        self.chunks.len() * CHUNK
    }

    /// Whether everything after `offset` is here.
    pub(super) fn holds(&self, offset: u64) -> bool {
        self.active && (self.start..=self.end).contains(&offset)
    }

    pub(super) fn activate(&mut self) {
        self.active = true;
    }

    pub(super) fn restart_at(&mut self, offset: u64) {
        *self = Self { chunks: VecDeque::new(), start: offset, end: offset, active: true };
    }

    /// Writes go uncounted from here on, so one offset is skipped: no replica can then claim to be
    /// up to date.
    pub(super) fn deactivate(&mut self) {
        self.restart_at(self.end + 1);
        self.active = false;
    }

    pub(super) fn append(&mut self, mut bytes: &[u8]) {
        self.end += bytes.len() as u64;
        while !bytes.is_empty() {
            match self.chunks.back_mut().filter(|chunk| chunk.len() < CHUNK) {
                Some(chunk) => {
                    let (fitting, rest) = bytes.split_at(bytes.len().min(CHUNK - chunk.len()));
                    chunk.extend_from_slice(fitting);
                    bytes = rest;
                }
                None => self.chunks.push_back(Vec::with_capacity(CHUNK)),
            }
        }
    }

    /// Frees the chunks that lie wholly before `offset`.
    pub(super) fn trim_to(&mut self, offset: u64) {
        while self.start + CHUNK as u64 <= offset.min(self.end) {
            self.chunks.pop_front();
            self.start += CHUNK as u64;
        }
    }

    /// Appends up to `limit` bytes after `offset`, which it must hold, to `out`. Returns how many.
    pub(super) fn read(&self, offset: u64, limit: usize, out: &mut Vec<u8>) -> usize {
        let skipped = (offset - self.start) as usize;
        let (mut within, mut copied) = (skipped % CHUNK, 0);
        for chunk in self.chunks.range(skipped / CHUNK..) {
            let len = (chunk.len() - within).min(limit - copied);
            out.extend_from_slice(&chunk[within..within + len]);
            (within, copied) = (0, copied + len);
            if copied == limit {
                break;
            }
        }
        copied
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn any_held_offset_reads_the_stream_from_there(
            steps in vec((prop_oneof![0..40_000usize, Just(CHUNK)], 0..50_000u64, 0..50_000u64, 1..50_000usize), 1..8),
        ) {
            let (mut backlog, mut stream) = (Backlog::default(), vec![0; 7]);
            backlog.restart_at(7);
            for (len, kept, behind, limit) in steps {
                let bytes: Vec<u8> = (stream.len()..stream.len() + len).map(|at| (at % 251) as u8).collect();
                backlog.append(&bytes);
                stream.extend(bytes);
                let floor = backlog.end().saturating_sub(kept).max(backlog.start());
                backlog.trim_to(floor);
                prop_assert!(backlog.holds(floor) && floor - backlog.start() < CHUNK as u64);
                let (from, mut out) = (backlog.end().saturating_sub(behind).max(backlog.start()), Vec::new());
                backlog.read(from, limit, &mut out);
                prop_assert!(out == stream[from as usize..stream.len().min(from as usize + limit)]);
            }
        }
    }
}

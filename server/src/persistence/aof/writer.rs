//! The thread that does all writing to the append-only file, in the order in which it is told to.
//!
//! Whatever has gathered while it was busy goes out in one write and one sync. It never takes the
//! engine's lock, so the engine may wait for it. During a rewrite each write goes to two files: the
//! one that counts, and the one that will follow the new base.

use std::fs::File;
use std::io;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed, Ordering::SeqCst};
use std::sync::{Arc, mpsc};
use std::time::{Duration, SystemTime};

use tokio::sync::watch;

use super::folder::Folder;
use super::log::{Log, Reach};
use super::{Marks, Stored};
use crate::config::Fsync;
use crate::engine::clock::Tick;
use crate::persistence::Draft;
use crate::replication::Oversight;

/// Writes wait at the gate while more than this has not been taken from the queue.
const MAX_QUEUED: usize = 64 << 20;
/// One write takes no further orders from the queue once it is this long.
const ENOUGH_GATHERED: usize = 4 << 20;
/// How often a file that has a sync or a retry ahead of it is looked at.
const POLL: Duration = Duration::from_millis(10);

pub(super) enum Order {
    /// Go on with the last file of an append-only file that was loaded.
    Resume {
        file: File,
        len: u64,
        earlier: u64,
        reach: Reach,
    },
    Append(Vec<u8>, Reach),
    /// A snapshot is taken at this point.
    BeginRewrite(Arc<Folder>, Reach),
    /// That snapshot is sealed, or has failed.
    EndRewrite {
        id: u64,
        base: io::Result<Draft>,
        least_sequence: u64,
    },
    /// The settings have changed.
    Reconsider,
    /// Sync, and say so.
    Flush(mpsc::Sender<()>),
    /// Sync, and leave the files as they are from now on. Replies up to `excused` wait no longer.
    Close {
        excused: u64,
    },
}

impl Order {
    fn size(&self) -> usize {
        size_of::<Self>() + if let Self::Append(commands, _) = self { commands.len() } else { 0 }
    }
}

/// Figures that change too often to be announced.
#[derive(Debug, Default)]
struct Gauges {
    queued: AtomicUsize,
    unwritten: AtomicUsize,
    size: AtomicU64,
    /// When the thread began what it is doing, or 0 while it waits for orders.
    working_since: AtomicU64,
}

/// The engine's end.
#[derive(Debug)]
pub(super) struct Writer {
    orders: mpsc::Sender<Order>,
    gauges: Arc<Gauges>,
}

impl Writer {
    pub(super) fn start(
        oversight: Arc<Oversight>,
        stored: watch::Sender<Stored>,
    ) -> io::Result<Self> {
        let ((orders, queue), gauges) = (mpsc::channel(), Arc::<Gauges>::default());
        let thread = Thread {
            oversight,
            stored,
            gauges: gauges.clone(),
            gathered: Vec::new(),
            reach: None,
            current: None,
            earlier: 0,
            next: None,
            loss: None,
            rewritten: None,
        };
        std::thread::Builder::new().name("aof".into()).spawn(move || thread.run(&queue))?;
        Ok(Self { orders, gauges })
    }

    pub(super) fn send(&self, order: Order) {
        self.gauges.queued.fetch_add(order.size(), SeqCst);
        self.orders.send(order).expect("the writer runs as long as it can be reached");
    }

    /// Returns once every order so far is carried out and its outcome announced.
    pub(super) fn flush(&self) {
        let (done, wait) = mpsc::channel();
        self.send(Order::Flush(done));
        wait.recv().expect("the writer answers every flush");
    }

    pub(super) fn is_behind(&self) -> bool {
        self.gauges.queued.load(SeqCst) > MAX_QUEUED
    }

    /// How long the disk has kept it in one round of work.
    pub(super) fn working_for(&self, now: Tick) -> Duration {
        match self.gauges.working_since.load(Relaxed) {
            0 => Duration::ZERO,
            since => now.since(Tick(since)),
        }
    }

    /// The bytes that wait in memory.
    pub(super) fn buffered(&self) -> usize {
        self.gauges.queued.load(Relaxed) + self.gauges.unwritten.load(Relaxed)
    }

    /// The bytes of all files that count.
    pub(super) fn size(&self) -> u64 {
        self.gauges.size.load(Relaxed)
    }
}

/// The file that follows a base which is being written.
struct Next {
    folder: Arc<Folder>,
    draft: Draft,
    log: Log,
}

struct Thread {
    oversight: Arc<Oversight>,
    stored: watch::Sender<Stored>,
    gauges: Arc<Gauges>,
    gathered: Vec<u8>,
    /// How far `gathered` reaches, if anything was gathered.
    reach: Option<Reach>,
    current: Option<Log>,
    /// The size of the files before `current`.
    earlier: u64,
    next: Option<io::Result<Next>>,
    /// Why `current` was given up.
    loss: Option<String>,
    rewritten: Option<(u64, Result<(), String>)>,
}

impl Thread {
    fn run(mut self, queue: &mpsc::Receiver<Order>) {
        loop {
            let patience = if self.is_busy() { POLL } else { Duration::MAX };
            let first = match queue.recv_timeout(patience) {
                Err(mpsc::RecvTimeoutError::Disconnected) => return,
                received => received.ok(),
            };
            self.gauges.working_since.store(Tick::now().0, Relaxed);
            let mut taken = 0;
            for order in first.into_iter().chain(queue.try_iter()) {
                taken += order.size();
                self.obey(order);
                if taken >= ENOUGH_GATHERED {
                    break;
                }
            }
            self.store();
            self.gauges.working_since.store(0, Relaxed);
            if self.gauges.queued.fetch_sub(taken, SeqCst) > MAX_QUEUED {
                self.oversight.readmit();
            }
        }
    }

    fn policy(&self) -> Fsync {
        self.oversight.config().appendfsync
    }

    fn is_busy(&self) -> bool {
        self.current.as_ref().is_some_and(|log| log.is_busy(self.policy()))
            || matches!(&self.next, Some(Ok(next)) if next.log.is_busy(Fsync::EverySecond))
    }

    fn obey(&mut self, order: Order) {
        if !matches!(order, Order::Append(..)) {
            self.store();
        }
        match order {
            Order::Append(commands, reach) => {
                if self.gathered.is_empty() {
                    self.gathered = commands;
                } else {
                    self.gathered.extend_from_slice(&commands);
                }
                self.reach = Some(reach);
            }
            Order::Resume { file, len, earlier, reach } => {
                (self.current, self.earlier) = (Some(Log::new(file, len, reach)), earlier);
            }
            Order::BeginRewrite(folder, reach) => {
                self.next = Some(folder.draft().and_then(|draft| {
                    Ok(Next { log: Log::new(draft.file().try_clone()?, 0, reach), folder, draft })
                }));
            }
            Order::EndRewrite { id, base, least_sequence } => {
                let outcome = self.end_rewrite(base, least_sequence);
                self.rewritten = Some((id, outcome.map_err(|cause| cause.to_string())));
            }
            Order::Reconsider => {}
            Order::Flush(done) => {
                self.work_on_current(Log::flush);
                _ = done.send(());
            }
            Order::Close { excused } => {
                self.work_on_current(Log::flush);
                (self.current, self.next, self.loss) = (None, None, None);
                self.oversight.set_stored(Marks::both(excused));
            }
        }
    }

    fn store(&mut self) {
        let config = self.oversight.config();
        let (commands, reach) = (std::mem::take(&mut self.gathered), self.reach.take());
        let second = config
            .aof_timestamp_enabled
            .then(|| SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs());
        let advance = |log: &mut Log, policy| {
            reach.into_iter().for_each(|reach| log.add(&commands, reach, second));
            log.advance(policy)
        };
        self.work_on_current(|log| advance(log, config.appendfsync));
        // Syncing it as it grows keeps short the pause in which it takes over.
        if let Some(Ok(next)) = &mut self.next
            && let Err(cause) = advance(&mut next.log, Fsync::EverySecond)
        {
            self.next = Some(Err(cause));
        }
    }

    fn work_on_current(&mut self, work: impl FnOnce(&mut Log) -> io::Result<()>) {
        if let Some(Err(cause)) = self.current.as_mut().map(work) {
            (self.current, self.loss) = (None, Some(cause.to_string()));
        }
        self.announce();
    }

    fn end_rewrite(&mut self, base: io::Result<Draft>, least_sequence: u64) -> io::Result<()> {
        let (next, base) = (self.next.take(), base?);
        let Next { folder, draft, mut log } = next.ok_or(io::ErrorKind::Interrupted)??;
        log.complete()?;
        let base_size = base.file().metadata()?.len();
        let old = folder.switch_to(base, draft, least_sequence)?;
        // Until the switch is durable either set of files may be what a restart finds.
        self.current = None;
        folder.settle(&old).inspect_err(|cause| self.loss = Some(cause.to_string()))?;
        (self.current, self.earlier, self.loss) = (Some(log), base_size, None);
        Ok(())
    }

    fn announce(&self) {
        let current = self.current.as_ref();
        self.gauges.unwritten.store(current.map_or(0, Log::unwritten), Relaxed);
        if let Some(log) = current {
            self.gauges.size.store(self.earlier + log.len, Relaxed);
            let kept = if self.policy() == Fsync::Always { log.synced } else { log.written };
            self.oversight.set_stored(Marks::both(kept.mark));
        }
        let setback = current.and_then(Log::setback).map(ToString::to_string);
        self.stored.send_if_modified(|stored| {
            let new = Stored {
                synced: current.map(|log| log.synced),
                error: setback.or_else(|| self.loss.clone()),
                rewritten: self.rewritten.clone(),
                ..*stored
            };
            std::mem::replace(stored, new) != *stored
        });
    }
}

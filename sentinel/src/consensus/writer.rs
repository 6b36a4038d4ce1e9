//! The leader's one way into the log. It has one entry under way at a time, which carries all the
//! commands that have been waiting.
//!
//! Raft takes any number of writes, syncs each on its own, and cannot take one back. With many
//! groups or a slow disk, callers would time out and ask again faster than it works them off. Here
//! a command whose caller has given up costs nothing, and the rest share their syncs.

use serde::{Deserialize, Serialize};
use tokio::sync::{mpsc, oneshot};

use super::Raft;
use super::machine::Command;

/// Beyond this many commands, callers wait for room.
const QUEUE: usize = 256;
/// An entry takes no further command once its JSON is this long.
const ENOUGH_BYTES: usize = 256 * 1024;
/// With a record of up to 200 kB on top of that, so many entries fit in gRPC's 4 MiB.
pub(super) const ENTRIES_PER_CALL: u64 = 8;

#[derive(Serialize, Deserialize)]
pub(super) struct Decision {
    pub index: u64,
    pub took_effect: bool,
}

type Answer = oneshot::Sender<Result<Decision, String>>;

#[derive(Clone)]
pub(super) struct Writer(mpsc::Sender<(Command, Answer)>);

impl Writer {
    pub(super) fn spawn(raft: Raft) -> Self {
        let (queue, waiting) = mpsc::channel(QUEUE);
        tokio::spawn(run(raft, waiting));
        Self(queue)
    }

    /// An error leaves open whether the command takes effect.
    pub(super) async fn write(&self, command: Command) -> Result<Decision, String> {
        let (answer, decision) = oneshot::channel();
        self.0.send((command, answer)).await.ok();
        decision.await.map_err(|_| "the sentinel is stopping")?
    }
}

async fn run(raft: Raft, mut waiting: mpsc::Receiver<(Command, Answer)>) {
    while let Some(first) = waiting.recv().await {
        let (mut commands, mut answers, mut bytes) = (Vec::new(), Vec::new(), 0);
        let all = std::iter::once(first).chain(std::iter::from_fn(|| waiting.try_recv().ok()));
        for (command, answer) in all.filter(|(_, answer)| !answer.is_closed()) {
            bytes += serde_json::to_vec(&command).map_or(0, |json| json.len());
            commands.push(command);
            answers.push(answer);
            if bytes >= ENOUGH_BYTES {
                break;
            }
        }
        if commands.is_empty() {
            continue;
        }
        let outcome = append(&raft, commands).await;
        for (at, answer) in answers.into_iter().enumerate() {
            let decision = outcome
                .as_ref()
                .map(|(index, effects)| Decision { index: *index, took_effect: effects[at] });
            answer.send(decision.map_err(String::clone)).ok();
        }
    }
}

/// The entry's index, and whether each command took effect.
async fn append(raft: &Raft, commands: Vec<Command>) -> Result<(u64, Vec<bool>), String> {
    let mut metrics = raft.metrics();
    let term = metrics.borrow().current_term;
    tokio::select! {
        written = raft.client_write(Command::Batch(commands)) => {
            written.map(|it| (it.log_id.index, it.data)).map_err(|cause| cause.to_string())
        }
        // A deposed leader may never learn what became of its entry.
        _ = metrics.wait_for(|now| now.current_term != term) => Err("the term has ended".to_owned()),
    }
}

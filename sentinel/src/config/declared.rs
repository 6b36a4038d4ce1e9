//! Brings what a sentinel's file declares into the state that the sentinels share.
//!
//! Stored state wins over the file, except where the file was edited since this sentinel last ran.
//! So a restart undoes no `SENTINEL SET` or `REMOVE`, while an edit still takes effect.

use std::sync::Arc;
use std::time::Duration;

use tonic::Status;

use super::groups::Declaration;
use super::{GroupOption, LiveConfig};
use crate::consensus::{Notes, Store, SwapError};
use crate::failover::{Record, Settings};

const RETRY: Duration = Duration::from_millis(200);

/// Returns once it is done, which takes a majority. `inherited` are the groups of a cluster that
/// this sentinel had to give up.
pub(crate) async fn apply_file(
    live: Arc<LiveConfig>,
    store: Store,
    inherited: Vec<(String, Record)>,
) {
    let mut roster = store.roster();
    while roster.wait_for(|roster| roster.has_majority && roster.leader.is_some()).await.is_ok() {
        match contribute(&live, &store, &inherited).await {
            Ok(()) => return,
            Err(cause) => tracing::warn!("can't apply the configuration yet: {}", cause.message()),
        }
        tokio::time::sleep(RETRY).await;
    }
}

async fn contribute(
    live: &Arc<LiveConfig>,
    store: &Store,
    inherited: &[(String, Record)],
) -> Result<(), Status> {
    for (name, record) in inherited {
        create(store, name, record.clone()).await?;
    }
    let (before, mut now) = live.contributions();
    let is_noted = |key: &str| store.notes().borrow().contains_key(key);
    let is_edited =
        |key: &str, value| before.as_ref().is_some_and(|it| it.notes.get(key) != Some(value));
    let mut notes: Notes = now.notes.clone();
    notes.retain(|key, _| !is_noted(key) || is_edited(key, &now.notes[key]));

    for (name, declaration) in &now.groups.clone() {
        // The note outlives the group, so that a new sentinel does not bring a removed one back.
        let key = format!("declared {name}");
        let earlier = before.as_ref().map(|it| it.groups.get(name));
        if !is_noted(&key) || matches!(earlier, Some(None)) {
            if let (Err(_), Err(full)) = (store.find(name), store.check_room()) {
                // It stays new to this sentinel, so the next start tries again.
                tracing::error!("{name} is not monitored: {}", full.message());
                now.groups.remove(name);
                continue;
            }
            let record = declaration.record(&live.file).map_err(Status::invalid_argument)?;
            create(store, name, record).await?;
            notes.insert(key, String::new());
        }
        reconcile(store, name, declaration, earlier.flatten()).await?;
    }
    if !notes.is_empty() {
        store.note(notes).await?;
    }
    live.contributed(now).await
}

async fn create(store: &Store, name: &str, record: Record) -> Result<(), SwapError> {
    if store.find(name).is_ok() {
        return Ok(());
    }
    match store.swap(name, None, Some(record)).await {
        Err(SwapError::Conflict) => Ok(()),
        outcome => outcome,
    }
}

/// Applies the options that were edited, and reports the others that are not in force.
async fn reconcile(
    store: &Store,
    name: &str,
    now: &Declaration,
    earlier: Option<&Declaration>,
) -> Result<(), Status> {
    let Ok(stored) = store.find(name) else {
        tracing::warn!("{name} is in the configuration, but was removed at run time");
        return Ok(());
    };
    for (key, value) in &now.options {
        let apply = |settings: &mut Settings| {
            let applied =
                GroupOption::find(key.as_bytes()).and_then(|it| it.apply(settings, value));
            applied.map_err(|cause| Status::invalid_argument(cause.to_string()))
        };
        let mut wanted = stored.record.settings.clone();
        apply(&mut wanted)?;
        if wanted == stored.record.settings {
            continue;
        }
        if earlier.is_some_and(|earlier| earlier.options.get(key) != Some(value)) {
            store.update(name, |record| apply(&mut record.settings)).await?;
        } else {
            tracing::warn!(
                "{key} of {name} differs from the stored value, which wins: \
                 use SENTINEL SET to change it"
            );
        }
    }
    Ok(())
}

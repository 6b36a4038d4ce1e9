//! The changes that operators ask for, whether over RESP or gRPC.

use std::time::Duration;

use baton_proto::Address;
use tokio::time::timeout;
use tonic::Status;

use crate::config::{check_name, set_options};
use crate::consensus::{Member, SwapError, long_id};
use crate::failover::{Record, Settings};
use crate::sentinel::Sentinel;

/// How long to wait for a change to show here.
const PATIENCE: Duration = Duration::from_secs(5);

pub(crate) type Options<'a> = [(&'a [u8], &'a [u8])];

impl Sentinel {
    pub(crate) async fn add_group(
        &self,
        name: &[u8],
        primary: Address,
        quorum: u32,
        options: &Options<'_>,
    ) -> Result<(), Status> {
        let config = self.config();
        let name = check_name(name).map_err(Status::invalid_argument)?;
        config.check_primary(&primary).map_err(Status::invalid_argument)?;
        if quorum == 0 {
            return Err(Status::invalid_argument("Quorum must be 1 or greater."));
        }
        let mut settings = Settings::new(quorum);
        set_options(&mut settings, options, &config).map_err(invalid)?;

        self.store.check_room()?;
        match self.store.swap(name, None, Some(Record::new(primary, settings))).await {
            Err(SwapError::Conflict) => Err(Status::already_exists("Duplicate master name.")),
            outcome => Ok(outcome?),
        }
    }

    pub(crate) async fn configure(&self, group: &str, options: &Options<'_>) -> Result<(), Status> {
        let config = self.config();
        self.edit(group, |record| {
            set_options(&mut record.settings, options, &config).map_err(invalid)
        })
        .await
    }

    pub(crate) async fn set_paused(&self, group: &str, paused: bool) -> Result<(), Status> {
        self.edit(group, |record| {
            record.paused = paused;
            Ok(())
        })
        .await
    }

    async fn edit(
        &self,
        group: &str,
        edit: impl FnMut(&mut Record) -> Result<(), Status>,
    ) -> Result<(), Status> {
        self.snapshot(group)?;
        self.store.update(group, edit).await
    }

    /// `which` is an address, or the start of an id.
    pub(crate) async fn remove_sentinel(&self, which: &str) -> Result<(), Status> {
        let mut roster = self.store.roster();
        let members = roster.borrow().members.clone();
        let address = which.parse::<Address>().ok();
        let is_meant = |member: &&Member| match &address {
            Some(address) => member.address == *address,
            None => !which.is_empty() && long_id(member.id).starts_with(which),
        };
        let member = match members.iter().filter(is_meant).collect::<Vec<_>>()[..] {
            [member] => member,
            [] => return Err(Status::not_found(format!("there is no sentinel {which:?}"))),
            _ => return Err(Status::invalid_argument(format!("{which:?} fits several sentinels"))),
        };
        if member.reachable {
            let problem = format!("the sentinel at {} is running: stop it first", member.address);
            return Err(Status::failed_precondition(problem));
        }
        self.store.expel(member.id).await?;
        let shown = roster.wait_for(|now| now.members.iter().all(|other| other.id != member.id));
        match timeout(PATIENCE, shown).await {
            Ok(_) => Ok(()),
            Err(_) => Err(Status::failed_precondition("the sentinel came back")),
        }
    }
}

fn invalid(cause: impl ToString) -> Status {
    Status::invalid_argument(cause.to_string())
}

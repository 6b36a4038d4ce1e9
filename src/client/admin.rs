//! The commands that change something. Each shows the group as it is afterwards.

use std::io;
use std::time::Duration;

use baton_proto::grpc::Channel;
use baton_proto::v1::admin_client::AdminClient;
use baton_proto::v1::{
    FailoverGroupRequest, GroupView, PauseGroupRequest, RemoveGroupRequest, RemoveNodeRequest,
    RemoveSentinelRequest, ResumeGroupRequest,
};
use serde_json::json;

use super::sentinels::within;
use super::{Error, Sentinels, show};
use crate::cli::{ClientOptions, FailoverOptions, Removal};
use crate::view::style::{WARNING, paint};
use crate::view::{self, json};

/// Leaves the sentinels time to elect a leader first.
const CHANGE_TIMEOUT: Duration = Duration::from_secs(30);

pub(super) async fn failover(
    options: &ClientOptions,
    failover: FailoverOptions,
) -> Result<(), Error> {
    let (mut admin, before) = find_group(options, failover.group).await?;
    if !options.json {
        view::print(&(view::group(&before) + "\n"))?;
    }
    let to = failover.to.unwrap_or_default();
    let request =
        FailoverGroupRequest { group: before.name, to, force: failover.force, dry_run: false };
    if failover.force && !failover.yes {
        let dry_run = FailoverGroupRequest { dry_run: true, ..request.clone() };
        confirm(&within(CHANGE_TIMEOUT, admin.failover(dry_run)).await?.may_lose)?;
    }
    let allowed = Duration::from_millis(before.options.map_or(0, |it| it.failover_timeout_ms));
    let done = within(allowed.saturating_add(CHANGE_TIMEOUT), admin.failover(request)).await?;

    let (report, after) = (done.report.unwrap_or_default(), done.group.unwrap_or_default());
    let text = format!("{}\n{}", view::failover(&report), view::group(&after));
    let as_json = json!({
        "failover": json::failover(&report),
        "group": json::group(&after),
        "may_lose": json::text(&done.may_lose),
    });
    show(options, &text, &as_json)
}

/// Asks on standard error, which keeps `--json` output clean. Anything but yes is a no.
fn confirm(may_lose: &str) -> Result<(), Error> {
    let risk =
        if may_lose.is_empty() { "As things stand, nothing would be lost." } else { may_lose };
    anstream::eprint!("{}\nForce the failover? [y/N] ", paint(WARNING, risk));
    let mut answer = String::new();
    io::stdin().read_line(&mut answer)?;
    anstream::eprintln!();
    match answer.trim().to_lowercase().as_str() {
        "y" | "yes" => Ok(()),
        _ => Err(Error::NotConfirmed),
    }
}

pub(super) async fn set_paused(
    options: &ClientOptions,
    group: Option<String>,
    paused: bool,
) -> Result<(), Error> {
    let (mut admin, GroupView { name: group, .. }) = find_group(options, group).await?;
    let after = if paused {
        within(CHANGE_TIMEOUT, admin.pause(PauseGroupRequest { group })).await?
    } else {
        within(CHANGE_TIMEOUT, admin.resume(ResumeGroupRequest { group })).await?
    };
    show(options, &view::group(&after), &json::group(&after))
}

pub(super) async fn remove(options: &ClientOptions, what: Removal) -> Result<(), Error> {
    match what {
        Removal::Node { node, group } => {
            let (mut admin, before) = find_group(options, group).await?;
            let request = RemoveNodeRequest { group: before.name, node };
            let after = within(CHANGE_TIMEOUT, admin.remove_node(request)).await?;
            show(options, &view::group(&after), &json::group(&after))
        }
        Removal::Sentinel { sentinel } => {
            let mut admin =
                AdminClient::new(Sentinels::try_from(options)?.ask(None).await?.channel);
            let request = RemoveSentinelRequest { sentinel };
            let after = within(CHANGE_TIMEOUT, admin.remove_sentinel(request)).await?;
            show(options, &view::deployment(&after), &json::deployment(&after))
        }
        Removal::Group { group } => {
            let (mut admin, GroupView { name, .. }) = find_group(options, Some(group)).await?;
            let request = RemoveGroupRequest { group: name.clone() };
            within(CHANGE_TIMEOUT, admin.remove_group(request)).await?;
            show(options, &format!("{name} is no longer managed.\n"), &json!({ "removed": name }))
        }
    }
}

/// The group of that name, or else the only one, and a sentinel that knows it.
async fn find_group(
    options: &ClientOptions,
    name: Option<String>,
) -> Result<(AdminClient<Channel>, GroupView), Error> {
    let answer = Sentinels::try_from(options)?.ask(name.as_deref()).await?;
    let mut groups = answer.deployment.groups;
    if groups.len() > 1 {
        let names: Vec<_> = groups.into_iter().map(|group| group.name).collect();
        return Err(Error::WhichGroup(names.join(", ")));
    }
    Ok((AdminClient::new(answer.channel), groups.pop().ok_or(Error::NoGroup)?))
}

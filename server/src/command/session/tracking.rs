//! The subcommands of `CLIENT` for client-side caching.

use super::client::on_or_off;
use crate::command::args::Keyword;
use crate::command::prelude::*;
use crate::engine::clients::Client;
use crate::engine::tracking::TrackingOptions;

/// -1 without tracking, and 0 without redirection.
pub(super) fn redirect_id(client: &Client) -> i64 {
    client.session.tracking.as_ref().map_or(-1, |tracking| tracking.redirect.unwrap_or(0) as i64)
}

pub(super) fn tracking(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let (mut new, mut broadcast, mut prefixes) = (TrackingOptions::default(), false, Vec::new());
    let mut options = Options::new(&args[3..]);
    while let Some(word) = options.keyword() {
        match &*word {
            "redirect" if new.redirect.is_some() => {
                Err("ERR A client can only redirect to a single other client")?
            }
            "redirect" => {
                let id = args::int(options.value()?)? as u64;
                ctx.engine
                    .clients
                    .with_id(id)
                    .ok_or("ERR The client ID you want redirect to does not exist")?;
                new.redirect = Some(id);
            }
            "prefix" => prefixes.push(options.value()?),
            "bcast" => broadcast = true,
            "optin" => new.opt_in = true,
            "optout" => new.opt_out = true,
            "noloop" => new.no_loop = true,
            _ => return Err(Error::SYNTAX),
        }
    }
    if on_or_off(args[2])? {
        let old = ctx.client().session.tracking.as_ref();
        check_modes(old, &new, broadcast, &prefixes)?;
        new.prefixes = old.map(|old| old.prefixes.clone()).unwrap_or_default();
        check_overlaps(&new, &prefixes)?;
        if broadcast && prefixes.is_empty() {
            prefixes.push(b"");
        }
        new.prefixes.extend(prefixes.iter().map(|prefix| prefix.to_vec()));
        ctx.engine.start_tracking(ctx.client, new);
    } else {
        ctx.engine.stop_tracking(ctx.client);
    }
    out.ok();
    Ok(())
}

fn check_modes(
    old: Option<&TrackingOptions>,
    new: &TrackingOptions,
    broadcast: bool,
    prefixes: Args<'_>,
) -> Result {
    const DISABLE_FIRST: &str =
        "before disabling tracking for this client, and then re-enabling it with a different mode.";
    if !broadcast && !prefixes.is_empty() {
        Err("ERR PREFIX option requires BCAST mode to be enabled")?;
    }
    if old.is_some_and(|old| old.prefixes.is_empty() == broadcast) {
        Err(format!("ERR You can't switch BCAST mode on/off {DISABLE_FIRST}"))?;
    }
    if broadcast && (new.opt_in || new.opt_out) {
        Err("ERR OPTIN and OPTOUT are not compatible with BCAST")?;
    }
    if new.opt_in && new.opt_out {
        Err("ERR You can't specify both OPTIN mode and OPTOUT mode")?;
    }
    if old.is_some_and(|old| (old.opt_in && new.opt_out) || (old.opt_out && new.opt_in)) {
        Err(format!("ERR You can't switch OPTIN/OPTOUT mode {DISABLE_FIRST}"))?;
    }
    Ok(())
}

fn check_overlaps(existing: &TrackingOptions, prefixes: Args<'_>) -> Result {
    for (at, prefix) in prefixes.iter().enumerate() {
        let earlier = existing.prefixes.iter().map(|other| (&other[..], "an existing"));
        let mut others =
            earlier.chain(prefixes[at + 1..].iter().map(|other| (*other, "another provided")));
        if let Some((other, which)) =
            others.find(|(other, _)| other.starts_with(prefix) || prefix.starts_with(other))
        {
            let (prefix, other) = (args::shown(prefix), args::shown(other));
            Err(format!(
                "ERR Prefix '{prefix}' overlaps with {which} prefix '{other}'. Prefixes for a single client must not overlap."
            ))?;
        }
    }
    Ok(())
}

pub(super) fn caching(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let tracking = ctx.client().session.tracking.as_mut().ok_or(
        "ERR CLIENT CACHING can be called only when the client is in tracking mode with OPTIN or OPTOUT mode enabled",
    )?;
    match &*Keyword::new(args[2]) {
        "yes" if !tracking.opt_in => {
            Err("ERR CLIENT CACHING YES is only valid when tracking is enabled in OPTIN mode.")?
        }
        "no" if !tracking.opt_out => {
            Err("ERR CLIENT CACHING NO is only valid when tracking is enabled in OPTOUT mode.")?
        }
        "yes" | "no" => tracking.exception = true,
        _ => return Err(Error::SYNTAX),
    }
    out.ok();
    Ok(())
}

pub(super) fn getredir(ctx: &mut Ctx<'_>, _: Args<'_>, out: &mut Reply) -> Result {
    out.int(redirect_id(ctx.client()));
    Ok(())
}

pub(super) fn trackinginfo(ctx: &mut Ctx<'_>, _: Args<'_>, out: &mut Reply) -> Result {
    let (client, off) = (&*ctx.client(), TrackingOptions::default());
    let tracking = client.session.tracking.as_ref().unwrap_or(&off);
    let flags = [
        (if client.session.tracking.is_some() { "on" } else { "off" }, true),
        ("bcast", !tracking.prefixes.is_empty()),
        ("optin", tracking.opt_in),
        ("caching-yes", tracking.opt_in && tracking.exception),
        ("optout", tracking.opt_out),
        ("caching-no", tracking.opt_out && tracking.exception),
        ("noloop", tracking.no_loop),
        ("broken_redirect", tracking.redirect_broken),
    ];
    let set = flags.iter().filter(|(_, is_set)| *is_set);
    out.map(3);
    out.bulk("flags");
    out.set(set.clone().count());
    set.for_each(|(name, _)| out.bulk(name));
    out.bulk("redirect");
    out.int(redirect_id(client));
    out.bulk("prefixes");
    out.bulks(&tracking.prefixes);
    Ok(())
}

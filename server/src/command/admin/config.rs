//! `CONFIG`. What each setting accepts is in [`crate::config`].

use baton_settings::SetError;
use baton_settings::acl::UserLines;

use crate::command::Origin;
use crate::command::prelude::*;
use crate::config::{Config, TABLE};

const FLAGS: Flags = ADMIN | NO_SCRIPT | ANY_STATE;

pub(crate) const COMMANDS: &[Command] = &[Command::container(
    "config",
    &[
        Command::new("get", -3, FLAGS, Keys::None, "pattern [pattern ...]", get),
        Command::new("set", -4, FLAGS | SECRET, Keys::None, "name value [name value ...]", set),
        Command::new("resetstat", 2, FLAGS, Keys::None, "", reset_stats),
        Command::new("rewrite", 2, FLAGS, Keys::None, "", rewrite),
        Command::HELP,
    ],
)];

fn get(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let found = TABLE.get(&ctx.engine.config, &args[2..]);
    out.map(found.len());
    for (name, value) in found {
        out.bulk(name);
        out.bulk(value);
    }
    Ok(())
}

fn set(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let (pairs, []) = args[2..].as_chunks() else { return Err(Error::SYNTAX) };
    let changes: Vec<_> = pairs.iter().map(|&[name, value]| (name, value)).collect();
    let is_local = ctx.client().handle.ends.is_local();
    let config = &ctx.engine.config;
    let changed = TABLE.set(config, &changes, config.enable_protected_configs.permits(is_local));
    let changed = changed.and_then(|new| with_fresh_certificates(new, &changes));
    let changed = changed.and_then(|new| ctx.engine.adapt_data_files(&new).map(|()| new));
    ctx.engine.reconfigure(changed.map_err(|error| format!("ERR {error}"))?);
    if ctx.origin != Origin::Transaction {
        ctx.engine.rewrite_if_due();
    }
    out.ok();
    Ok(())
}

/// Naming a `tls-*` setting reads the files again, even under the same names.
fn with_fresh_certificates(
    mut config: Config,
    changes: &[(&[u8], &[u8])],
) -> std::result::Result<Config, SetError> {
    let mut names = changes.iter().map(|(name, _)| args::shown(name).to_ascii_lowercase());
    if let Some(name) = names.find(|name| name.starts_with("tls-")) {
        config.tls.read_files(&config.dir).map_err(|cause| SetError::Failed { name, cause })?;
    }
    Ok(config)
}

fn reset_stats(ctx: &mut Ctx<'_>, _: Args<'_>, out: &mut Reply) -> Result {
    ctx.engine.reset_stats();
    out.ok();
    Ok(())
}

fn rewrite(ctx: &mut Ctx<'_>, _: Args<'_>, out: &mut Reply) -> Result {
    let mut config = Config::clone(&ctx.engine.config);
    if let Some(lines) = ctx.engine.acl.changed_lines() {
        config.acl.user = UserLines(lines);
        config.requirepass.take_if(|_| ctx.engine.acl.overrides_requirepass());
    }
    let file =
        config.config_file.as_ref().ok_or("ERR The server is running without a config file")?;
    if let Err(error) = TABLE.rewrite(file, &config) {
        tracing::warn!(%error, "CONFIG REWRITE failed");
        Err(format!("ERR Rewriting config file: {error}"))?;
    }
    tracing::info!(file = %file.display(), "rewrote the configuration");
    out.ok();
    Ok(())
}

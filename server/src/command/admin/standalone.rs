//! The commands of cluster mode and of modules, which answer as on a Redis that has neither.

use crate::command::prelude::*;

#[rustfmt::skip]
pub(crate) const COMMANDS: &[Command] = &[
    Command::container("cluster", &[
        without_cluster("addslots", -3, ADMIN | STALE),
        without_cluster("addslotsrange", -4, ADMIN | STALE),
        without_cluster("bumpepoch", 2, ADMIN | STALE),
        without_cluster("count-failure-reports", 3, ADMIN | STALE),
        without_cluster("countkeysinslot", 3, STALE),
        without_cluster("delslots", -3, ADMIN | STALE),
        without_cluster("delslotsrange", -4, ADMIN | STALE),
        without_cluster("failover", -2, ADMIN | STALE),
        without_cluster("flushslots", 2, ADMIN | STALE),
        without_cluster("forget", 3, ADMIN | STALE),
        without_cluster("getkeysinslot", 4, STALE),
        without_cluster("help", 2, LOADING | STALE),
        without_cluster("info", 2, STALE),
        without_cluster("keyslot", 3, STALE),
        without_cluster("links", 2, STALE),
        without_cluster("meet", -4, ADMIN | STALE),
        without_cluster("myid", 2, STALE),
        without_cluster("myshardid", 2, STALE),
        without_cluster("nodes", 2, STALE),
        without_cluster("replicas", 3, ADMIN | STALE),
        without_cluster("replicate", 3, ADMIN | STALE),
        without_cluster("reset", -2, ADMIN | NO_SCRIPT | STALE),
        without_cluster("saveconfig", 2, ADMIN | STALE),
        without_cluster("set-config-epoch", 3, ADMIN | STALE),
        without_cluster("setslot", -4, ADMIN | STALE),
        without_cluster("shards", 2, LOADING | STALE),
        without_cluster("slaves", 3, ADMIN | STALE),
        without_cluster("slots", 2, LOADING | STALE),
    ]),
    Command::new("asking", 1, FAST, Keys::None, "", no_cluster),
    Command::new("readonly", 1, ANY_STATE | FAST, Keys::None, "", no_cluster),
    Command::new("readwrite", 1, ANY_STATE | FAST, Keys::None, "", no_cluster),
    Command::container("module", &[
        Command::new("list", 2, ADMIN | NO_SCRIPT, Keys::None, "", module_list),
        Command::new("load", -3, ADMIN | NO_SCRIPT, Keys::None, "", no_modules),
        Command::new("loadex", -3, ADMIN | NO_SCRIPT, Keys::None, "", no_modules),
        Command::new("unload", 3, ADMIN | NO_SCRIPT, Keys::None, "", no_modules),
        Command::HELP,
    ]),
];

const fn without_cluster(name: &'static str, arity: i32, flags: Flags) -> Command {
    Command::new(name, arity, flags, Keys::None, "", no_cluster)
}

fn no_cluster(_: &mut Ctx<'_>, _: Args<'_>, _: &mut Reply) -> Result {
    Err("ERR This instance has cluster support disabled".into())
}

fn module_list(_: &mut Ctx<'_>, _: Args<'_>, out: &mut Reply) -> Result {
    out.array(0);
    Ok(())
}

fn no_modules(_: &mut Ctx<'_>, _: Args<'_>, _: &mut Reply) -> Result {
    Err("ERR MODULE command not allowed. Baton has no modules.".into())
}

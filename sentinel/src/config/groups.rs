//! A group's options. One table serves the file, `SENTINEL SET` and the gRPC API.

use std::collections::BTreeMap;
use std::os::unix::fs::PermissionsExt;

use baton_proto::Address;
use baton_settings::kind::{
    Args, Choice, Custom, Int, Kind, Scalar, Text, WRONG_ARGUMENT_COUNT, single, utf8, words,
};
use baton_settings::{Secret, Setting};
use serde::{Deserialize, Serialize};

use super::Config;
use super::table::address;
use crate::consensus::MAX_GROUPS;
use crate::failover::{Durability, Password, Record, Settings};

const SECTION: &str = "Groups";
const MAX_NAME_LENGTH: usize = 256;
const MAX_VALUE_LENGTH: usize = 4096;

const POSITIVE: Int = Int(1, i32::MAX as i64);
const DURABILITY: Choice<Durability> =
    Choice(&[("sync", Durability::Sync), ("async", Durability::Async)]);

#[derive(Clone, Copy)]
pub(crate) struct GroupOption {
    pub name: &'static str,
    syntax: &'static str,
    doc: &'static str,
    set: fn(&mut Settings, &[u8]) -> Result<(), String>,
    /// For events and logs: never a password.
    pub show: fn(&Settings) -> String,
}

const AUTH_PASS: &str = "auth-pass";
const QUORUM: &str = "quorum";

#[derive(Debug, thiserror::Error)]
pub(crate) enum OptionError {
    #[error("there is no option named {0:?}")]
    Unknown(String),
    #[error("{name}: {cause}")]
    Invalid { name: &'static str, cause: String },
    #[error(
        "Reconfiguration of scripts path is denied for security reasons. Check the \
         deny-scripts-reconfig configuration directive in your Sentinel configuration"
    )]
    ScriptsDenied,
}

impl GroupOption {
    pub(crate) const ALL: &[Self] = &[
        Self {
            name: QUORUM,
            syntax: "N",
            doc: "Changes the quorum given in `sentinel monitor`.",
            set: |it, value| POSITIVE.parse(value).map(|count| it.quorum = count),
            show: |it| it.quorum.to_string(),
        },
        Self {
            name: "durability",
            syntax: "sync|async",
            doc: "Whether replies wait for the in-sync replicas. `sync` unless set.",
            set: |it, value| DURABILITY.parse(value).map(|mode| it.durability = mode),
            show: |it| DURABILITY.name(it.durability).to_owned(),
        },
        Self {
            name: "down-after-milliseconds",
            syntax: "N",
            doc: "How long a node may be silent before it counts as down. 1000 unless set.",
            set: |it, value| POSITIVE.parse(value).map(|time| it.down_after = time),
            show: |it| it.down_after.to_string(),
        },
        Self {
            name: "lease-milliseconds",
            syntax: "N",
            doc: "How long a primary that is cut off may go on answering, from 50 to 60000. \
                  250 unless set.",
            set: |it, value| Int(50, 60_000).parse(value).map(|time| it.lease = time),
            show: |it| it.lease.to_string(),
        },
        Self {
            name: "failover-timeout",
            syntax: "MILLISECONDS",
            doc: "The longest that a requested failover is waited for. 180000 unless set.",
            set: |it, value| POSITIVE.parse(value).map(|time| it.failover_timeout = time),
            show: |it| it.failover_timeout.to_string(),
        },
        Self {
            name: "parallel-syncs",
            syntax: "N",
            doc: "How many replicas take a full resync at one time after a failover. 1 unless set.",
            set: |it, value| POSITIVE.parse(value).map(|count| it.parallel_syncs = count),
            show: |it| it.parallel_syncs.to_string(),
        },
        Self {
            name: "auth-user",
            syntax: "USER",
            doc: "The user to be at the group's nodes.",
            set: |it, value| Text.parse(value).map(|user| it.auth_user = user),
            show: |it| it.auth_user.clone().unwrap_or_default(),
        },
        Self {
            name: AUTH_PASS,
            syntax: "PASSWORD|file PATH|env NAME",
            doc: "The password to give the group's nodes.",
            set: |it, value| {
                it.auth_pass = (!value.is_empty()).then(|| Password(value.to_vec()));
                Ok(())
            },
            show: |it| it.auth_pass.as_ref().map_or("", |_| "******").to_owned(),
        },
        Self {
            name: "notification-script",
            syntax: "PATH",
            doc: "Run for each event of note, with the event's name and text.",
            set: |it, value| Text.parse(value).map(|path| it.notification_script = path),
            show: |it| it.notification_script.clone().unwrap_or_default(),
        },
        Self {
            name: "client-reconfig-script",
            syntax: "PATH",
            doc: "Run when the primary changes, with the group's name, `leader` or `observer`, \
                  `start`, and the old and the new host and port.",
            set: |it, value| Text.parse(value).map(|path| it.client_reconfig_script = path),
            show: |it| it.client_reconfig_script.clone().unwrap_or_default(),
        },
    ];

    pub(crate) fn find(name: &[u8]) -> Result<&'static Self, OptionError> {
        let found = Self::ALL.iter().find(|it| name.eq_ignore_ascii_case(it.name.as_bytes()));
        found.ok_or_else(|| OptionError::Unknown(String::from_utf8_lossy(name).into_owned()))
    }

    pub(super) fn apply(&self, settings: &mut Settings, value: &[u8]) -> Result<(), OptionError> {
        let outcome = match value.len() > MAX_VALUE_LENGTH {
            true => Err(format!("the value is longer than {MAX_VALUE_LENGTH} bytes")),
            false => (self.set)(settings, value),
        };
        outcome.map_err(|cause| OptionError::Invalid { name: self.name, cause })
    }

    fn is_script(&self) -> bool {
        self.name.ends_with("-script")
    }

    fn check_script(&self, path: &[u8], config: &Config) -> Result<(), OptionError> {
        if !self.is_script() || path.is_empty() {
            return Ok(());
        }
        let path = config.dir.join(&*String::from_utf8_lossy(path));
        match path.metadata() {
            Ok(file) if file.is_file() && file.permissions().mode() & 0o111 != 0 => Ok(()),
            _ => {
                let cause = format!("{} is not an executable file", path.display());
                Err(OptionError::Invalid { name: self.name, cause })
            }
        }
    }
}

/// Applies options that a client sent.
pub(crate) fn set_options(
    settings: &mut Settings,
    options: &[(&[u8], &[u8])],
    config: &Config,
) -> Result<(), OptionError> {
    for (name, value) in options {
        let option = GroupOption::find(name)?;
        if option.is_script() && config.deny_scripts_reconfig {
            return Err(OptionError::ScriptsDenied);
        }
        option.check_script(value, config)?;
        option.apply(settings, value)?;
    }
    Ok(())
}

/// A name is one word in events and in `INFO`.
pub(crate) fn check_name(name: &[u8]) -> Result<&str, String> {
    let name = utf8(name)?;
    let is_odd = |it: char| it.is_whitespace() || it.is_control() || it == ',';
    if name.is_empty() || name.len() > MAX_NAME_LENGTH || name.contains(is_odd) {
        return Err(format!(
            "a group's name is 1 to {MAX_NAME_LENGTH} bytes, without spaces, commas or control \
             characters"
        ));
    }
    Ok(name)
}

pub(super) type Declarations = BTreeMap<String, Declaration>;

/// The lines about one group. As in Redis, `sentinel monitor` need not be the first.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Declaration {
    primary: Option<Address>,
    pub(super) options: BTreeMap<String, Vec<u8>>,
}

impl Declaration {
    /// The record with which the group begins.
    pub(super) fn record(&self, config: &Config) -> Result<Record, String> {
        let primary =
            self.primary.clone().ok_or("it has options, but no `sentinel monitor` line")?;
        config.check_primary(&primary)?;
        let mut settings = Settings::new(1);
        let options = self.options.iter().try_for_each(|(name, value)| {
            let option = GroupOption::find(name.as_bytes())?;
            option.check_script(value, config).and(option.apply(&mut settings, value))
        });
        options.map_err(|cause| cause.to_string())?;
        Ok(Record::new(primary, settings))
    }

    pub(crate) fn text(&self, option: &str) -> Option<&str> {
        str::from_utf8(self.options.get(option)?).ok().filter(|text| !text.is_empty())
    }
}

impl std::fmt::Debug for Declaration {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Declaration").field("primary", &self.primary).finish_non_exhaustive()
    }
}

pub(super) fn rows() -> Vec<Setting<Declarations>> {
    fn row(name: &str, kind: impl Kind<Declarations>, doc: &'static str) -> Setting<Declarations> {
        Setting::new(&format!("sentinel {name}"), kind, |it| it, |it| it)
            .doc(SECTION, doc)
            .file_only()
    }
    let monitor = row(
        "monitor",
        Custom { syntax: "GROUP HOST PORT QUORUM", apply: monitor },
        "Manages the group whose primary is at this address. `QUORUM` sentinels must agree that \
         it is down.",
    );
    let options = GroupOption::ALL.iter().filter(|option| option.name != QUORUM);
    [monitor].into_iter().chain(options.map(|it| row(it.name, *it, it.doc))).collect()
}

fn monitor(groups: &mut Declarations, args: &Args) -> Result<(), String> {
    let [name, host, port, quorum] = words(args)[..] else {
        return Err(WRONG_ARGUMENT_COUNT.into());
    };
    Scalar::<u32>::parse(&POSITIVE, quorum).map_err(|cause| format!("the quorum: {cause}"))?;
    let group = groups.entry(check_name(name)?.to_owned()).or_default();
    if group.primary.replace(address(host, port)?).is_some() {
        return Err("there already is a group of this name".into());
    }
    group.options.insert(QUORUM.to_owned(), quorum.to_vec());
    if groups.len() > MAX_GROUPS {
        return Err(format!("a set of sentinels manages at most {MAX_GROUPS} groups"));
    }
    Ok(())
}

impl Kind<Declarations> for GroupOption {
    fn syntax(&self) -> String {
        format!("`GROUP {}`", self.syntax)
    }

    fn set(&self, groups: &mut Declarations, args: &Args) -> Result<(), String> {
        let (name, args) = args.split_first().ok_or(WRONG_ARGUMENT_COUNT)?;
        let value = match self.name {
            AUTH_PASS => Secret::parse(args)?.map(|it| it.expose().to_vec()).unwrap_or_default(),
            _ => single(args)?.to_vec(),
        };
        (self.set)(&mut Settings::new(1), &value)?;
        let group = groups.entry(check_name(name)?.to_owned()).or_default();
        group.options.insert(self.name.to_owned(), value);
        Ok(())
    }

    fn show(&self, _: &Declarations) -> Vec<u8> {
        Vec::new()
    }
}

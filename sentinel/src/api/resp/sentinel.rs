//! The `SENTINEL` command.

use std::time::Instant;

use baton_proto::number::parse_int;
use baton_proto::{Address, AddressError, glob};
use tonic::{Code, Status};

use super::Arity::{AtLeast, Exactly};
use super::entries::Entry;
use super::session::{Outcome, Session};
use super::{Subcommands, shown};
use crate::config::{OptionError, set_options};
use crate::consensus::long_id;
use crate::monitor::{FailoverRequest, Snapshot};

pub(super) const SUBCOMMANDS: Subcommands = Subcommands {
    of: "sentinel",
    rows: &[
        ("ckquorum", Exactly(1), "<name>", "Check that enough sentinels are up to fail over."),
        ("config", AtLeast(1), "GET <pattern> ... | SET <name> <value> ...", "Global settings."),
        ("failover", Exactly(1), "<name>", "Move the primary role, losing no write."),
        ("flushconfig", Exactly(0), "", "Write the state file again."),
        ("get-master-addr-by-name", Exactly(1), "<name>", "The primary's host and port."),
        ("master", Exactly(1), "<name>", "Describe a group's primary."),
        ("masters", Exactly(0), "", "Describe every group's primary."),
        ("monitor", Exactly(4), "<name> <host> <port> <quorum>", "Manage a group."),
        ("myid", Exactly(0), "", "The id of this sentinel."),
        ("pending-scripts", Exactly(0), "", "The scripts that are running or waiting."),
        ("remove", Exactly(1), "<name>", "Stop managing a group."),
        ("replicas", Exactly(1), "<name>", "Describe a group's replicas."),
        ("reset", Exactly(1), "<pattern>", "Forget the nodes that are down, in matching groups."),
        ("sentinels", Exactly(1), "<name>", "Describe the other sentinels."),
        ("set", AtLeast(3), "<name> <option> <value> ...", "Change a group's options."),
        ("slaves", Exactly(1), "<name>", "The same as REPLICAS."),
    ],
};

impl Session {
    pub(super) async fn sentinel_command(&mut self, args: &[Vec<u8>]) -> Outcome {
        let Some(call) = SUBCOMMANDS.find(args, &mut self.out)? else { return Ok(()) };
        let sentinel = self.sentinel.clone();
        match call {
            ("config", [action, args @ ..]) => self.config(action, args).await?,
            ("flushconfig", _) => self.done(sentinel.live.flush().await)?,
            ("get-master-addr-by-name", [name]) => self.primary_address(name)?,
            ("masters", _) => {
                self.entries(sentinel.snapshots().iter().map(|it| Entry::primary(&sentinel, it)));
            }
            ("monitor", [name, host, port, quorum]) => {
                self.monitor(name, host, port, quorum).await?
            }
            ("myid", _) => self.out.bulk(long_id(sentinel.store.roster().borrow().me)),
            ("pending-scripts", _) => self.pending_scripts(),
            ("reset", [pattern]) => self.reset(pattern).await?,
            (subcommand, args) => {
                let group = sentinel.snapshot(&String::from_utf8_lossy(&args[0])).map_err(error)?;
                self.about_group(subcommand, &group, &args[1..]).await?;
            }
        }
        Ok(())
    }

    async fn about_group(
        &mut self,
        subcommand: &str,
        group: &Snapshot,
        args: &[Vec<u8>],
    ) -> Outcome {
        let (sentinel, name) = (self.sentinel.clone(), &group.view.name);
        match subcommand {
            "ckquorum" => self.check_quorum(group)?,
            "failover" => {
                let request = FailoverRequest { to: None, force: false, dry_run: false };
                self.done(sentinel.monitor.failover(name, request).await)?;
            }
            "master" => Entry::primary(&sentinel, group).write(&mut self.out),
            "remove" => self.done(sentinel.monitor.remove_group(name).await)?,
            "sentinels" => {
                let roster = sentinel.store.roster().borrow().clone();
                self.entries(roster.others().map(|peer| Entry::sentinel(&sentinel, group, peer)));
            }
            "set" => self.set(group, args).await?,
            _ => {
                let announced = group.replicas.iter().filter(|replica| replica.announced);
                self.entries(announced.map(|replica| Entry::replica(&sentinel, group, replica)));
            }
        }
        Ok(())
    }

    fn primary_address(&mut self, name: &[u8]) -> Outcome {
        match self.sentinel.snapshot(&String::from_utf8_lossy(name)) {
            Err(unknown) if unknown.code() == Code::NotFound => self.out.null_array(),
            Err(cause) => return Err(error(cause)),
            Ok(Snapshot { view, .. }) if view.primary_address.is_empty() => {
                let why = match view.waiting_for.as_str() {
                    "" => "It cannot reach a majority of the sentinels.",
                    why => why,
                };
                return Err(format!("MASTERDOWN This sentinel cannot name a primary. {why}"));
            }
            Ok(group) => {
                let address = self.sentinel.for_clients(&group.primary.endpoint);
                self.out.bulks([address.host(), &address.port().to_string()]);
            }
        }
        Ok(())
    }

    fn check_quorum(&mut self, group: &Snapshot) -> Outcome {
        let roster = self.sentinel.store.roster().borrow().clone();
        let usable = roster.members.iter().filter(|it| it.voter && it.reachable).count();
        let lacks = [
            (usable < group.record.settings.quorum as usize, "specified quorum for this master"),
            (!roster.has_majority, "majority and authorize a failover"),
        ];
        let lacks = lacks.iter().filter(|(is_lacking, _)| *is_lacking);
        let problems: Vec<_> = lacks
            .map(|(_, what)| format!("Not enough available Sentinels to reach the {what}"))
            .collect();
        if !problems.is_empty() {
            return Err(format!("NOQUORUM {usable} usable Sentinels. {}", problems.join(". ")));
        }
        let verdict = "Quorum and failover authorization can be reached";
        self.out.status(format!("OK {usable} usable Sentinels. {verdict}"));
        Ok(())
    }

    async fn monitor(&mut self, name: &[u8], host: &[u8], port: &[u8], quorum: &[u8]) -> Outcome {
        let quorum = parse_int(quorum).and_then(|quorum| u32::try_from(quorum.max(0)).ok());
        let quorum = quorum.ok_or("ERR Invalid quorum")?;
        let text = String::from_utf8_lossy;
        let primary =
            Address::from_words(&text(host), &text(port)).map_err(|cause| match cause {
                AddressError::Port(_) => "ERR Invalid port",
                _ => "ERR Invalid IP address or hostname specified",
            })?;
        self.done(self.sentinel.add_group(name, primary, quorum, &[]).await)
    }

    async fn set(&mut self, group: &Snapshot, args: &[Vec<u8>]) -> Outcome {
        let unknown = |name: &[u8]| {
            format!("ERR Unknown option or number of arguments for SENTINEL SET '{}'", shown(name))
        };
        let (options, odd) = pairs(args);
        let (mut trial, config) = (group.record.settings.clone(), self.sentinel.config());
        for &(name, value) in &options {
            set_options(&mut trial, &[(name, value)], &config).map_err(|cause| match cause {
                OptionError::Unknown(_) => unknown(name),
                OptionError::Invalid { name, .. } if name != "auth-pass" => {
                    format!("ERR Invalid argument '{}' for SENTINEL SET '{name}'", shown(value))
                }
                _ => format!("ERR {cause}"),
            })?;
        }
        if let Some(name) = odd {
            return Err(unknown(name));
        }
        self.done(self.sentinel.configure(&group.view.name, &options).await)
    }

    async fn reset(&mut self, pattern: &[u8]) -> Outcome {
        let mut groups = self.sentinel.snapshots();
        groups.retain(|group| glob::matches(pattern, group.view.name.as_bytes()));
        for group in &groups {
            self.sentinel.monitor.reset(&group.view.name).await.map_err(error)?;
        }
        self.out.count(groups.len());
        Ok(())
    }

    async fn config(&mut self, action: &[u8], args: &[Vec<u8>]) -> Outcome {
        match (&action.to_ascii_lowercase()[..], args) {
            (b"get", [_, ..]) => {
                let is_asked = |name: &str| {
                    args.iter().any(|pattern| glob::matches_ignoring_case(pattern, name.as_bytes()))
                };
                let mut parameters = self.sentinel.live.parameters().to_vec();
                parameters.retain(|(name, _)| is_asked(name));
                self.out.map(parameters.len());
                for (name, value) in parameters {
                    self.out.bulk(name);
                    self.out.bulk(value);
                }
                Ok(())
            }
            (b"set", [_, _, ..]) => self.config_set(args).await,
            _ => Err("ERR Only SENTINEL CONFIG GET <param> [<param> <param> ...] / SET <param> \
                      <value> [<param> <value> ...] are supported."
                .into()),
        }
    }

    async fn config_set(&mut self, args: &[Vec<u8>]) -> Outcome {
        let live = self.sentinel.live.clone();
        let (given, odd) = pairs(args);
        if let Some(name) = odd {
            return Err(format!("ERR Missing argument '{}' value", shown(name)));
        }
        let mut changes: Vec<(&str, Vec<u8>)> = Vec::new();
        for (given, value) in given {
            let mut known = live.parameters().into_iter().map(|(name, _)| name);
            let Some(name) = known.find(|name| given.eq_ignore_ascii_case(name.as_bytes())) else {
                return Err(format!(
                    "ERR Invalid argument '{}' to SENTINEL CONFIG SET",
                    shown(given)
                ));
            };
            if changes.iter().any(|(earlier, _)| *earlier == name) {
                return Err(format!("ERR Duplicate argument '{name}' to SENTINEL CONFIG SET"));
            }
            if !live.accepts(name, value) {
                let value = shown(value);
                return Err(format!("ERR Invalid value '{value}' to SENTINEL CONFIG SET '{name}'"));
            }
            changes.push((name, value.to_vec()));
        }
        self.done(live.set(&self.sentinel.store, changes).await)
    }

    fn pending_scripts(&mut self) {
        let (out, jobs, now) = (&mut self.out, self.sentinel.scripts.pending(), Instant::now());
        out.array(jobs.len());
        for job in jobs {
            let (state, pid, timer, time) = match job.running {
                Some((pid, since)) => ("running", pid, "run-time", now - since),
                None => ("scheduled", 0, "run-delay", job.due - now),
            };
            out.map(5);
            out.bulk("argv");
            out.bulks(&job.argv);
            ["flags", state, "pid", &pid.to_string(), timer].iter().for_each(|word| out.bulk(word));
            out.bulk_int(time.as_millis());
            out.bulk("retry-num");
            out.bulk_int(job.attempts);
        }
    }

    fn entries(&mut self, entries: impl Iterator<Item = Entry>) {
        let entries: Vec<_> = entries.collect();
        self.out.array(entries.len());
        entries.iter().for_each(|entry| entry.write(&mut self.out));
    }

    fn done<T>(&mut self, outcome: Result<T, Status>) -> Outcome {
        outcome.map(|_| self.out.ok()).map_err(error)
    }
}

type Pair<'a> = (&'a [u8], &'a [u8]);

/// Names with their values, and a last name that has none.
fn pairs(args: &[Vec<u8>]) -> (Vec<Pair<'_>>, Option<&Vec<u8>>) {
    let (pairs, odd) = args.as_chunks();
    (pairs.iter().map(|[name, value]| (&name[..], &value[..])).collect(), odd.first())
}

fn error(status: Status) -> String {
    let message = status.message();
    match status.code() {
        Code::NotFound => "ERR No such master with that name".into(),
        Code::Unavailable => format!("NOQUORUM {message}"),
        _ if message.starts_with("INPROG") || message.starts_with("NOGOODSLAVE") => message.into(),
        _ => format!("ERR {message}"),
    }
}

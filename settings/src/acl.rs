//! The settings that declare users, for nodes and sentinels alike.

use std::path::{Path, PathBuf};

use baton_proto::acl::{Acl, Catalog, Line, Policy, Source};

use crate::kind::{Args, Choice, FilePath, Int, Kind, WRONG_ARGUMENT_COUNT, words};
use crate::{Error, Secret};

const CHANNELS: Choice<bool> = Choice(&[("allchannels", true), ("resetchannels", false)]);
const OVERRIDDEN: &str = "`requirepass` has no effect: the rules of the user `default` do not \
    include that password";

crate::settings! {
    pub struct AclSettings {
        "Users" {
            /// A user with Redis's ACL rules. Repeatable.
            user: UserLines = UserLines::default(), Users, file_only;
            /// A file of `user` lines, for `ACL LOAD` and `ACL SAVE`. It excludes `user` lines in
            /// the configuration. A relative path starts at `dir`.
            aclfile: Option<PathBuf> = None, FilePath, immutable;
            /// The channels that a new user starts with.
            acl_pubsub_default: bool = false, CHANNELS;
            /// How many refusals `ACL LOG` keeps.
            acllog_max_len: usize = 128, Int(0, i64::MAX);
        }
    }
}

impl AclSettings {
    pub fn policy(&self, protected_mode: bool) -> Policy {
        let (all_channels, max_log_len) = (self.acl_pubsub_default, self.acllog_max_len);
        Policy { protected_mode, all_channels, max_log_len }
    }

    /// The users that a process starts with.
    pub fn open(
        &self,
        catalog: Catalog,
        dir: &Path,
        protected_mode: bool,
        requirepass: Option<&Secret>,
        warnings: &mut Vec<String>,
    ) -> Result<Acl, Error> {
        let source = match &self.aclfile {
            None => Source::Lines(self.user.0.clone()),
            Some(path) if self.user.0.is_empty() => Source::File(dir.join(path)),
            Some(_) => {
                Err(Error::new("`aclfile`", "move the `user` lines there, or leave it out"))?
            }
        };
        let acl =
            Acl::new(catalog, self.policy(protected_mode), requirepass.map(Secret::expose), source);
        let acl = acl.map_err(|cause| Error::new("ACL", cause))?;
        warnings.extend(acl.overrides_requirepass().then(|| OVERRIDDEN.to_owned()));
        Ok(acl)
    }
}

/// They may hold passwords, so `Debug` shows nothing.
#[derive(Clone, Default)]
pub struct UserLines(pub Vec<Line>);

impl std::fmt::Debug for UserLines {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("UserLines(..)")
    }
}

struct Users;

impl Kind<UserLines> for Users {
    fn syntax(&self) -> String {
        "`NAME RULE...`".into()
    }

    fn set(&self, lines: &mut UserLines, args: &Args) -> Result<(), String> {
        let line: Line = match args {
            [] => return Err(WRONG_ARGUMENT_COUNT.into()),
            // TOML and shells deliver a whole line as one argument.
            [_] => words(args).into_iter().map(Vec::from).collect(),
            _ => args.to_vec(),
        };
        lines.0.extend((!line.is_empty()).then_some(line));
        Ok(())
    }

    fn show(&self, _: &UserLines) -> Vec<u8> {
        Vec::new()
    }

    fn lines(&self, lines: &UserLines) -> Vec<Line> {
        lines.0.clone()
    }
}

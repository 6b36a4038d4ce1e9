//! Moves values between servers.

use crate::command::prelude::*;

pub(crate) const COMMANDS: &[Command] = &[];

//! The longest common subsequence of two strings.

use crate::command::prelude::*;

pub(crate) const COMMANDS: &[Command] = &[];

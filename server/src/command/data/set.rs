//! Sets.

use crate::command::prelude::*;

pub(crate) const COMMANDS: &[Command] = &[];

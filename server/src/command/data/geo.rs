//! Places in sorted sets.

use crate::command::prelude::*;

pub(crate) const COMMANDS: &[Command] = &[];

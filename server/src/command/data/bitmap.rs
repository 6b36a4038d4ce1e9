//! Strings as arrays of bits.

use crate::command::prelude::*;

pub(crate) const COMMANDS: &[Command] = &[];

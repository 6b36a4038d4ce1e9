//! The scripts of `EVAL` and `SCRIPT LOAD`, each compiled once and found by its digest.

use std::collections::HashMap;

use super::flags::{Flags, Shebang};
use super::vm::{Entry, Vm};
use super::{Digest, Program};

#[derive(Default)]
pub(crate) struct Cache {
    /// Made when the first script arrives, and absent while one runs.
    pub(super) vm: Option<Box<Vm>>,
    scripts: HashMap<Digest, Program>,
}

impl Cache {
    pub fn get(&self, digest: &Digest) -> Option<Program> {
        self.scripts.get(digest).copied()
    }

    /// Compiles `source` unless it is known. The error is for the client, without a code.
    pub fn load(
        &mut self,
        source: &[u8],
        memory_limit: usize,
    ) -> Result<(Digest, Program), String> {
        let digest = Digest::of(source);
        if let Some(program) = self.get(&digest) {
            return Ok((digest, program));
        }
        let (flags, body) = read_shebang(source)?;
        let vm = self.vm.get_or_insert_with(Vm::new);
        vm.limit_memory(memory_limit);
        let function = vm
            .compile(body, c"@user_script")
            .map_err(|cause| format!("Error compiling script (new function): {cause}"))?;
        let program = Program { entry: Entry::Script(function), flags };
        self.scripts.insert(digest, program);
        Ok((digest, program))
    }

    pub fn count(&self) -> usize {
        self.scripts.len()
    }

    pub fn used_memory(&self) -> usize {
        self.vm.as_deref().map_or(0, Vm::used_memory)
    }
}

/// The flags of a script that has a valid shebang.
pub(crate) fn declared_flags(source: &[u8]) -> Option<Flags> {
    read_shebang(source).ok()?.0
}

/// The flags, if the script has a shebang, and the code.
fn read_shebang(source: &[u8]) -> Result<(Option<Flags>, &[u8]), String> {
    if !source.starts_with(b"#!") {
        return Ok((None, source));
    }
    let Shebang { engine, options, body } =
        Shebang::parse(source).ok_or("Invalid script shebang")?;
    if engine != "lua" {
        return Err(format!("Unexpected engine in script shebang: #!{engine}"));
    }
    let mut flags = Flags::empty();
    for option in &options {
        let names = option.strip_prefix("flags=");
        let names = names.ok_or_else(|| format!("Unknown lua shebang option: {option}"))?;
        for name in names.split(',').filter(|_| !names.is_empty()) {
            flags |= Flags::named(name.as_bytes())
                .ok_or_else(|| format!("Unexpected flag in script shebang: {name}"))?;
        }
    }
    Ok((Some(flags), body))
}

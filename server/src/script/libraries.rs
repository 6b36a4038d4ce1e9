//! The libraries of `FUNCTION LOAD`. They are data: saved in snapshots and replicated.
//!
//! A change is all or nothing: new libraries are compiled and checked before any old one goes.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::time::{Duration, Instant};

use bytes::Bytes;

use super::Program;
use super::flags::Shebang;
use super::lua::MAX_MEMORY;
use super::register::{BAD_NAME, Function, is_valid_name};
use super::vm::{Entry, Vm};

/// How long the top level of a client's library may run. Nothing can kill it.
const LOAD_TIMEOUT: Duration = Duration::from_millis(500);

#[derive(Default)]
pub(crate) struct Libraries {
    /// Made when the first library arrives, and absent while a function runs.
    pub(super) vm: Option<Box<Vm>>,
    libraries: BTreeMap<String, Library>,
    /// By name in lower case.
    programs: HashMap<Vec<u8>, Program>,
}

pub(crate) struct Library {
    pub name: String,
    pub source: Bytes,
    pub functions: Vec<Function>,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Totals {
    pub libraries: usize,
    pub functions: usize,
}

/// What becomes of the libraries that are already there.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Policy {
    /// They stay, and a new one with the same name is an error.
    Create,
    /// The same for `FUNCTION RESTORE`, which words that error differently.
    Append,
    /// Those with the name of a new one go.
    Replace,
    /// All go.
    Flush,
}

/// Who sent a library, which decides how much loading it may cost.
#[derive(Clone, Copy)]
pub(crate) enum Sender {
    Client {
        memory_limit: usize,
    },
    /// A snapshot or the primary. To refuse it would be to lose data.
    Trusted,
}

impl Libraries {
    /// The libraries of a snapshot.
    pub fn from_sources(sources: &[impl AsRef<[u8]>]) -> Result<Self, String> {
        let mut libraries = Self::default();
        libraries.load(sources, Policy::Append, Sender::Trusted)?;
        Ok(libraries)
    }

    /// What a snapshot stores.
    pub fn sources(&self) -> Vec<Bytes> {
        self.iter().map(|library| library.source.clone()).collect()
    }

    /// Returns the names of the new libraries. The error is for the client, without a code.
    pub fn load(
        &mut self,
        sources: &[impl AsRef<[u8]>],
        policy: Policy,
        sender: Sender,
    ) -> Result<Vec<String>, String> {
        let mut new = Vec::new();
        let outcome = sources
            .iter()
            .try_for_each(|source| self.compile(source.as_ref(), policy, sender, &mut new))
            .and_then(|()| self.check_function_names(&new, policy));
        if let Err(error) = outcome {
            new.iter().for_each(|library| self.release(library));
            return Err(error);
        }
        let names: Vec<_> = new.iter().map(|library| library.name.clone()).collect();
        let all = || self.libraries.keys().cloned().collect();
        for name in if policy == Policy::Flush { all() } else { names.clone() } {
            self.delete(&name);
        }
        for library in new {
            self.programs.extend(library.functions.iter().map(|function| {
                let entry = Entry::Function(function.callback);
                (key(function), Program { entry, flags: Some(function.flags) })
            }));
            self.libraries.insert(library.name.clone(), library);
        }
        Ok(names)
    }

    /// Returns whether there was such a library.
    pub fn delete(&mut self, name: &str) -> bool {
        let Some(library) = self.libraries.remove(name) else { return false };
        for function in &library.functions {
            self.programs.remove(&key(function));
        }
        self.release(&library);
        true
    }

    /// Finds a function by its name, in any letter case.
    pub fn get(&self, name: &[u8]) -> Option<Program> {
        self.programs.get(name).or_else(|| self.programs.get(&name.to_ascii_lowercase())).copied()
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = &Library> {
        self.libraries.values()
    }

    pub fn totals(&self) -> Totals {
        Totals { libraries: self.libraries.len(), functions: self.programs.len() }
    }

    pub fn used_memory(&self) -> usize {
        self.vm.as_deref().map_or(0, Vm::used_memory)
    }

    /// Adds a library to `new` even if it fails half way, so that the caller can release it.
    fn compile(
        &mut self,
        source: &[u8],
        policy: Policy,
        sender: Sender,
        new: &mut Vec<Library>,
    ) -> Result<(), String> {
        let (name, body) = read_shebang(source)?;
        let is_taken =
            matches!(policy, Policy::Create | Policy::Append) && self.libraries.contains_key(&name);
        if is_taken || new.iter().any(|library| library.name == name) {
            let quote = if policy == Policy::Create { "'" } else { "" };
            return Err(format!("Library {quote}{name}{quote} already exists"));
        }
        let (memory_limit, deadline) = match sender {
            Sender::Client { memory_limit } => (memory_limit, Some(Instant::now() + LOAD_TIMEOUT)),
            Sender::Trusted => (MAX_MEMORY, None),
        };
        let vm = self.vm.get_or_insert_with(Vm::new);
        vm.limit_memory(memory_limit);
        let code = vm
            .compile(body, c"@user_function")
            .map_err(|cause| format!("Error compiling function: {cause}"))?;
        let mut functions = Vec::new();
        let loaded = vm.load_library(code, &mut functions, deadline);
        vm.release(code);
        let is_empty = functions.is_empty();
        new.push(Library { name, source: Bytes::copy_from_slice(source), functions });
        match loaded {
            Err(failure) => {
                let cause = String::from_utf8_lossy(&failure.text);
                Err(format!("Error registering functions: {cause}"))
            }
            Ok(()) if is_empty => Err("No functions registered".into()),
            Ok(()) => Ok(()),
        }
    }

    fn check_function_names(&self, new: &[Library], policy: Policy) -> Result<(), String> {
        let stays = |old: &&Library| {
            policy != Policy::Flush && new.iter().all(|library| library.name != old.name)
        };
        let mut names = HashSet::new();
        let mut functions = self.iter().filter(stays).chain(new).flat_map(|it| &it.functions);
        match functions.find(|function| !names.insert(key(function))) {
            Some(function) => Err(format!("Function {} already exists", function.name)),
            None => Ok(()),
        }
    }

    fn release(&mut self, library: &Library) {
        if let Some(vm) = &mut self.vm {
            library.functions.iter().for_each(|function| vm.release(function.callback));
        }
    }
}

fn key(function: &Function) -> Vec<u8> {
    function.name.to_ascii_lowercase().into()
}

/// The library's name, and its code.
fn read_shebang(source: &[u8]) -> Result<(String, &[u8]), String> {
    if !source.starts_with(b"#!") {
        return Err("Missing library metadata".into());
    }
    let Shebang { engine, options, body } =
        Shebang::parse(source).ok_or("Invalid library metadata")?;
    let mut name = None;
    for option in &options {
        let given = option.split_once('=').filter(|(key, _)| key.eq_ignore_ascii_case("name"));
        let (_, given) = given.ok_or_else(|| format!("Invalid metadata value given: {option}"))?;
        if name.replace(given).is_some() {
            return Err("Invalid metadata value, name argument was given multiple times".into());
        }
    }
    let name = name.ok_or("Library name was not given")?;
    if !is_valid_name(name) {
        return Err(BAD_NAME.into());
    }
    if !engine.eq_ignore_ascii_case("lua") {
        return Err(format!("Engine '{engine}' not found"));
    }
    Ok((name.to_owned(), body))
}

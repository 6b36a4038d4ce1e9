//! The globals that scripts see: Lua's, without files, bytecode or environments, plus Redis's.

use std::ffi::CString;

use super::api;
use super::context::Context;
use super::lua::{Handle, Native, Raise, Slot, Stack, Value};
use super::readonly::{self, is_view, push_view, refuse_view, see_through_view};
use super::stdlib::{bit, json, msgpack, push_library, random, structs};

/// Lua's matcher recurses once for each of these characters, with no bound of its own.
const RECURSIVE_PATTERN_CHARACTERS: &[u8] = b"?*+-()";
const MAX_PATTERN_RECURSION: usize = 2000;

/// More than fit on the stack, and few enough that Lua's count of them doesn't overflow.
const MAX_UNPACKED: i64 = 1 << 20;

/// The registry's names for `next` as Lua has it, and as scripts have it.
const PLAIN_NEXT: &str = "plain next";
const GUARDED_NEXT: &str = "guarded next";

/// Taken from Lua's globals. Whatever is not named here doesn't exist for scripts.
const KEPT: &[&str] = &[
    "_VERSION",
    "assert",
    "collectgarbage",
    "error",
    "gcinfo",
    "getmetatable",
    "ipairs",
    "next",
    "rawequal",
    "rawget",
    "rawset",
    "select",
    "setmetatable",
    "tonumber",
    "tostring",
    "type",
    "unpack",
];
const KEPT_LIBRARIES: &[&str] = &["coroutine", "math", "string", "table"];

/// Library, function, and what runs before it.
const GUARDS: &[(&str, &str, Native)] = &[
    ("_G", "next", see_through_view),
    ("_G", "rawget", see_through_view),
    ("_G", "rawset", refuse_view),
    ("_G", "setmetatable", refuse_view),
    ("_G", "unpack", check_range),
    ("table", "insert", refuse_view),
    ("string", "find", check_find),
    ("string", "gfind", check_pattern),
    ("string", "gmatch", check_pattern),
    ("string", "gsub", check_pattern),
    ("string", "match", check_pattern),
];

const REPLACED: &[(&str, Native)] = &[
    ("load", load),
    ("loadstring", load_string),
    ("pairs", pairs),
    ("pcall", pcall),
    ("xpcall", xpcall),
];

/// The tables that the interpreter's globals can show.
pub(super) struct Sandbox {
    pub for_scripts: Handle,
    for_loading: Handle,
    shown: Globals,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Globals {
    ForScripts,
    /// The top level of a library can only register functions and log.
    ForLoading,
}

impl Sandbox {
    /// Replaces the globals of a new interpreter with a view of `for_scripts`.
    pub fn install(stack: &mut Stack) -> Result<Self, Raise> {
        let stock = stack.push_globals()?;
        amend_stock_functions(stack, stock)?;

        let globals = push_library(stack, REPLACED)?;
        for name in KEPT {
            stack.push_field(stock, name)?;
            stack.set_field(globals, name)?;
        }
        for name in KEPT_LIBRARIES {
            stack.push_field(stock, name)?;
            publish(stack, globals, &[name])?;
        }
        for (name, functions) in [
            ("bit", bit::FUNCTIONS),
            ("cmsgpack", msgpack::FUNCTIONS),
            ("struct", structs::FUNCTIONS),
        ] {
            push_library(stack, functions)?;
            publish(stack, globals, &[name])?;
        }
        json::push(stack)?;
        publish(stack, globals, &["cjson"])?;
        api::push_for_scripts(stack)?;
        publish(stack, globals, &["redis", "server"])?;
        refuse_unknown_names(stack, globals)?;

        let for_loading = stack.push_table(0, 2)?;
        let api = api::push_for_loading(stack)?;
        refuse_unknown_names(stack, api)?;
        publish(stack, for_loading, &["redis", "server"])?;
        refuse_unknown_names(stack, for_loading)?;

        let view = push_view(stack, globals)?;
        stack.push_copy(view)?;
        stack.set_field(globals, "_G")?;
        stack.set_globals()?;
        hide_string_metatable(stack, stock)?;
        let (for_scripts, for_loading) = (stack.keep(globals)?, stack.keep(for_loading)?);
        Ok(Self { for_scripts, for_loading, shown: Globals::ForScripts })
    }

    /// Changes the globals of all code, whenever it was compiled.
    pub fn show(&mut self, stack: &mut Stack, globals: Globals) -> Result<(), Raise> {
        if self.shown == globals {
            return Ok(());
        }
        let view = stack.push_globals()?;
        let table = stack.push_handle(match globals {
            Globals::ForScripts => self.for_scripts,
            Globals::ForLoading => self.for_loading,
        })?;
        readonly::point_view(stack, view, table)?;
        stack.truncate(view - 1);
        self.shown = globals;
        Ok(())
    }
}

fn amend_stock_functions(stack: &mut Stack, stock: Slot) -> Result<(), Raise> {
    let registry = stack.push_registry()?;
    stack.push_field(stock, "next")?;
    stack.set_field(registry, PLAIN_NEXT)?;
    for (library, name, check) in GUARDS {
        let library = stack.push_field(stock, library)?;
        stack.push_field(library, name)?;
        stack.guard(*check)?;
        stack.set_field(library, name)?;
        stack.pop();
    }
    stack.push_field(stock, "next")?;
    stack.set_field(registry, GUARDED_NEXT)?;

    let math = stack.push_field(stock, "math")?;
    for (name, native) in random::FUNCTIONS {
        stack.push_native(*native)?;
        stack.set_field(math, name)?;
    }
    stack.truncate(stock);
    Ok(())
}

/// Pops a table, and puts a view of it into `globals` under each of `names`.
fn publish(stack: &mut Stack, globals: Slot, names: &[&str]) -> Result<(), Raise> {
    let table = stack.top();
    let view = push_view(stack, table)?;
    for name in names {
        stack.push_copy(view)?;
        stack.set_field(globals, name)?;
    }
    stack.truncate(table - 1);
    Ok(())
}

fn refuse_unknown_names(stack: &mut Stack, table: Slot) -> Result<(), Raise> {
    let unknown: Native = |stack, _| {
        let name = String::from_utf8_lossy(stack.string_argument(2)?);
        Err(format!("Script attempted to access nonexistent global variable '{name}'").into())
    };
    push_library(stack, &[("__index", unknown)])?;
    stack.set_metatable(table)
}

/// Strings find their methods through a metatable, which would lead to the real `string` table.
fn hide_string_metatable(stack: &mut Stack, stock: Slot) -> Result<(), Raise> {
    let library = stack.push_field(stock, "string")?;
    let shown = stack.push_table(0, 1)?;
    push_view(stack, library)?;
    stack.set_field(shown, "__index")?;

    let any_string = stack.push_string("")?;
    let metatable = stack.push_table(0, 2)?;
    stack.push_copy(library)?;
    stack.set_field(metatable, "__index")?;
    push_view(stack, shown)?;
    stack.set_field(metatable, "__metatable")?;
    stack.set_metatable(any_string)
}

fn check_range(stack: &mut Stack, _: &mut Context) -> Result<usize, Raise> {
    let (first, last) = (stack.optional_integer(2)?, stack.optional_integer(3)?);
    let is_small = |bound: i64| (-MAX_UNPACKED..=i64::from(i32::MAX)).contains(&bound);
    let (first, last) = (first.unwrap_or(1), last.unwrap_or(0));
    if is_small(first) && is_small(last) && last - first < MAX_UNPACKED {
        return Ok(0);
    }
    Err("too many results to unpack".into())
}

fn check_pattern(stack: &mut Stack, _: &mut Context) -> Result<usize, Raise> {
    let pattern = stack.get(2).bytes().unwrap_or_default();
    let recursive = pattern.iter().filter(|byte| RECURSIVE_PATTERN_CHARACTERS.contains(byte));
    if pattern.len() > MAX_PATTERN_RECURSION && recursive.count() > MAX_PATTERN_RECURSION {
        return Err("pattern too complex".into());
    }
    Ok(0)
}

fn check_find(stack: &mut Stack, context: &mut Context) -> Result<usize, Raise> {
    let is_plain = !matches!(stack.get(4), Value::Nil | Value::Bool(false));
    if is_plain { Ok(0) } else { check_pattern(stack, context) }
}

fn pairs(stack: &mut Stack, _: &mut Context) -> Result<usize, Raise> {
    if stack.get(1) != Value::Table {
        return Err(stack.wrong_type(1, "table"));
    }
    let next = if is_view(stack)? { GUARDED_NEXT } else { PLAIN_NEXT };
    let registry = stack.push_registry()?;
    stack.push_field(registry, next)?;
    stack.push_copy(1)?;
    stack.push_nil().map(|_| 3)
}

/// As in Redis, a command's error is caught as its text, not as a table.
fn pcall(stack: &mut Stack, context: &mut Context) -> Result<usize, Raise> {
    if stack.top() == 0 {
        return Err(Raise::Argument(1, "value expected".into()));
    }
    let Err(error) = stack.call(1, None, context) else { return with_status(stack, true, 1) };
    let error = stack.push_error(error)?;
    if stack.get(error) == Value::Table {
        let text = stack.push_field(error, "err")?;
        if stack.get(text).bytes().is_some() { stack.replace(error)? } else { stack.pop() }
    }
    with_status(stack, false, error)
}

/// Runs the handler after unwinding. Lua's own runs it where the error was thrown, which can be in
/// the hook, where nothing could stop it. Without the debug library, scripts see no difference.
fn xpcall(stack: &mut Stack, context: &mut Context) -> Result<usize, Raise> {
    if stack.top() < 2 {
        return Err(Raise::Argument(2, "value expected".into()));
    }
    stack.truncate(2);
    stack.move_top_to(1)?;
    let Err(error) = stack.call(2, None, context) else { return with_status(stack, true, 2) };
    stack.push_error(error)?;
    if stack.call(1, None, context).is_err() {
        stack.truncate(0);
        stack.push_string("error in error handling")?;
    }
    stack.push_nil()?;
    stack.truncate(1);
    with_status(stack, false, 1)
}

/// Returns `status` and the values from `first` on.
fn with_status(stack: &mut Stack, status: bool, first: Slot) -> Result<usize, Raise> {
    stack.push_bool(status)?;
    stack.move_top_to(first)?;
    Ok(stack.top() + 1 - first)
}

fn load_string(stack: &mut Stack, _: &mut Context) -> Result<usize, Raise> {
    let source = stack.string_argument(1)?.to_vec();
    compile(stack, &source, &source)
}

fn load(stack: &mut Stack, context: &mut Context) -> Result<usize, Raise> {
    if stack.get(1) != Value::Function {
        return Err(stack.wrong_type(1, "function"));
    }
    stack.push_nil()?;
    let mut source = Vec::new();
    loop {
        stack.truncate(2);
        let piece = stack.push_copy(1)?;
        stack.call(piece, None, context)?;
        context.poll(stack)?;
        match stack.text(piece) {
            Some(piece @ [_, ..]) => source.extend(piece),
            _ => return compile(stack, &source, b"=(load)"),
        }
        stack.reserve(source.len())?;
    }
}

/// Returns the function, or nil and the error. The second argument may name the chunk.
fn compile(stack: &mut Stack, source: &[u8], default_name: &[u8]) -> Result<usize, Raise> {
    let name = stack.text(2).unwrap_or(default_name);
    let name = CString::new(name.split(|&byte| byte == 0).next().unwrap_or_default());
    let Err(error) = stack.compile(source, &name.unwrap_or_default()) else { return Ok(1) };
    let error = stack.push_error(error)?;
    stack.push_nil()?;
    stack.move_top_to(error).map(|()| 2)
}

//! The `redis` table, which scripts also know as `server`.

use baton_proto::number::format_float;
use baton_proto::resp::{Protocol, Reply};
use smallvec::SmallVec;

use super::context::Context;
use super::convert::{push_error, push_reply, throw, wrap};
use super::lua::{Native, Raise, Slot, Stack, Value};
use super::register::register_function;
use super::stdlib::push_library;
use crate::REDIS_VERSION;

/// A larger buffer is freed after the reply in it has been converted.
const MAX_KEPT_REPLY: usize = 64 << 10;

const REPL_AOF: u8 = 1;
const REPL_REPLICA: u8 = 2;
const REPL_ALL: u8 = REPL_AOF | REPL_REPLICA;

const FOR_SCRIPTS: &[(&str, Native)] = &[
    ("call", |stack, context| match call(stack, context)? {
        Called::Succeeded => Ok(1),
        Called::Failed => Err(Raise::Thrown),
    }),
    ("pcall", |stack, context| call(stack, context).map(|_| 1)),
    ("error_reply", |stack, _| error_reply(stack)),
    ("status_reply", |stack, _| status_reply(stack)),
    ("sha1hex", |stack, _| sha1hex(stack)),
    ("log", |stack, _| log(stack)),
    ("setresp", set_protocol),
    ("set_repl", set_replication),
    ("acl_check_cmd", check_permission),
    // Scripts are always replicated by their effects, which is what this used to ask for.
    ("replicate_commands", |stack, _| stack.push_bool(true).map(|_| 1)),
    // These two do nothing outside Redis's debugger.
    ("breakpoint", |stack, _| stack.push_bool(false).map(|_| 1)),
    ("debug", |_, _| Ok(0)),
];

const FOR_LOADING: &[(&str, Native)] =
    &[("register_function", register_function), ("log", |stack, _| log(stack))];

/// Pushes the table as a running script or function sees it.
pub(super) fn push_for_scripts(stack: &mut Stack) -> Result<Slot, Raise> {
    let table = push_with_constants(stack, FOR_SCRIPTS)?;
    let modes = [
        ("REPL_NONE", 0),
        ("REPL_AOF", REPL_AOF),
        ("REPL_REPLICA", REPL_REPLICA),
        ("REPL_SLAVE", REPL_REPLICA),
        ("REPL_ALL", REPL_ALL),
    ];
    for (name, mode) in modes {
        stack.push_number(mode.into())?;
        stack.set_field(table, name)?;
    }
    Ok(table)
}

/// Pushes the table as the top level of a library sees it.
pub(super) fn push_for_loading(stack: &mut Stack) -> Result<Slot, Raise> {
    push_with_constants(stack, FOR_LOADING)
}

fn push_with_constants(stack: &mut Stack, functions: &[(&str, Native)]) -> Result<Slot, Raise> {
    let table = push_library(stack, functions)?;
    stack.push_string(REDIS_VERSION)?;
    stack.set_field(table, "REDIS_VERSION")?;
    let parts = REDIS_VERSION.split('.').filter_map(|part| part.parse::<u32>().ok());
    let version = ("REDIS_VERSION_NUM", parts.fold(0, |number, part| number << 8 | part));
    let levels = ["LOG_DEBUG", "LOG_VERBOSE", "LOG_NOTICE", "LOG_WARNING"].into_iter().zip(0..);
    for (name, number) in levels.chain([version]) {
        stack.push_number(number.into())?;
        stack.set_field(table, name)?;
    }
    Ok(table)
}

enum Called {
    Succeeded,
    Failed,
}

/// Runs the command in the arguments, and leaves its reply on top.
fn call(stack: &mut Stack, context: &mut Context) -> Result<Called, Raise> {
    context.poll(stack)?;
    let reply = &mut context.state.reply;
    reply.truncate(0);
    reply.protocol = context.protocol;
    let host = context.purpose.host()?;
    let outcome = with_request(stack, |args| host.call(args, reply));
    stack.truncate(0);
    if let Err(refusal) = outcome {
        return push_error(stack, format!("ERR {refusal}")).map(|_| Called::Failed);
    }
    let called =
        if reply.as_bytes().starts_with(b"-") { Called::Failed } else { Called::Succeeded };
    let pushed = push_reply(stack, &mut reply.as_bytes());
    if reply.len() > MAX_KEPT_REPLY {
        *reply = Reply::default();
    }
    pushed.map(|_| called)
}

/// Calls `run` with the arguments as a request, or says why they are none.
fn with_request<T>(stack: &Stack, run: impl FnOnce(&[&[u8]]) -> T) -> Result<T, &'static str> {
    if stack.top() == 0 {
        return Err("Please specify at least one argument for this redis lib call");
    }
    let values: SmallVec<[_; 8]> = (1..=stack.top()).map(|slot| stack.get(slot)).collect();
    let mut numbers = SmallVec::<[_; 4]>::new();
    for value in &values {
        match *value {
            Value::String(_) => {}
            Value::Number(number) => numbers.push(spell(number)),
            _ => return Err("Lua redis lib command arguments must be strings or integers"),
        }
    }
    let mut numbers = numbers.iter().map(SmallVec::as_slice);
    let args = values.iter().filter_map(|value| value.bytes().or_else(|| numbers.next()));
    Ok(run(&args.collect::<SmallVec<[_; 8]>>()))
}

/// Lua's own conversion keeps only 14 digits.
fn spell(number: f64) -> SmallVec<[u8; 24]> {
    if number.fract() == 0.0 && number.abs() < i64::MAX as f64 {
        itoa::Buffer::new().format(number as i64).as_bytes().into()
    } else {
        format_float(number).into_bytes().into()
    }
}

fn check_permission(stack: &mut Stack, context: &mut Context) -> Result<usize, Raise> {
    let host = context.purpose.host()?;
    match with_request(stack, |args| host.is_allowed(args)) {
        Ok(Some(allowed)) => stack.push_bool(allowed).map(|_| 1),
        Ok(None) => Err(throw(stack, "Invalid command passed to redis.acl_check_cmd()")),
        Err(refusal) => Err(throw(stack, refusal)),
    }
}

const NOT_ONE_STRING: &str = "ERR wrong number or type of arguments";

fn only_string<'a>(stack: &'a Stack) -> Option<&'a [u8]> {
    stack.get(1).bytes().filter(|_| stack.top() == 1)
}

/// The first word is the error's code, unless it is the only one.
fn error_reply(stack: &mut Stack) -> Result<usize, Raise> {
    let text = only_string(stack).unwrap_or(NOT_ONE_STRING.as_bytes());
    let text = text.strip_prefix(b"-").unwrap_or(text);
    let code = if text.contains(&b' ') { "" } else { "ERR " };
    let mut text = [code.as_bytes(), text].concat();
    while text.pop_if(|last| b"\r\n".contains(last)).is_some() {}
    push_error(stack, text).map(|_| 1)
}

fn status_reply(stack: &mut Stack) -> Result<usize, Raise> {
    match only_string(stack) {
        Some(_) => wrap(stack, "ok", |stack| stack.push_copy(1))?,
        None => push_error(stack, NOT_ONE_STRING)?,
    };
    Ok(1)
}

fn sha1hex(stack: &mut Stack) -> Result<usize, Raise> {
    if stack.top() != 1 {
        return Err(throw(stack, "wrong number of arguments"));
    }
    let digest = super::Digest::of(stack.text(1).unwrap_or_default());
    stack.push_string(digest.as_str()).map(|_| 1)
}

fn log(stack: &mut Stack) -> Result<usize, Raise> {
    if stack.top() < 2 {
        return Err(throw(stack, "redis.log() requires two arguments or more."));
    }
    let Some(level) = stack.number(1) else {
        return Err(throw(stack, "First argument must be a number (log level)."));
    };
    let mut words = Vec::new();
    let mut len = 0;
    for slot in 2..=stack.top() {
        words.extend(stack.text(slot).map(|word| String::from_utf8_lossy(word).into_owned()));
        len += words.last().map_or(0, String::len);
        stack.reserve(len)?;
    }
    let message = words.join(" ");
    match level as i64 {
        0 => tracing::trace!("{message}"),
        1 => tracing::debug!("{message}"),
        2 => tracing::info!("{message}"),
        3 => tracing::warn!("{message}"),
        _ => return Err(throw(stack, "Invalid debug level.")),
    }
    Ok(0)
}

fn set_protocol(stack: &mut Stack, context: &mut Context) -> Result<usize, Raise> {
    context.protocol = match (stack.top(), stack.number(1).map(|version| version as i64)) {
        (1, Some(2)) => Protocol::Resp2,
        (1, Some(3)) => Protocol::Resp3,
        (1, _) => return Err(throw(stack, "RESP version must be 2 or 3.")),
        _ => return Err(throw(stack, "redis.setresp() requires one argument.")),
    };
    Ok(0)
}

fn set_replication(stack: &mut Stack, context: &mut Context) -> Result<usize, Raise> {
    let outcome = match (stack.top(), u8::try_from(stack.number(1).unwrap_or(0.0) as i64)) {
        (1, Ok(mode @ ..=REPL_ALL)) => {
            context.purpose.host()?.set_replicated(mode & REPL_REPLICA != 0, mode & REPL_AOF != 0)
        }
        (1, _) => {
            Err("Invalid replication flags. Use REPL_AOF, REPL_REPLICA, REPL_ALL or REPL_NONE.")
        }
        _ => Err("redis.set_repl() requires one argument."),
    };
    outcome.map(|()| 0).map_err(|refusal| throw(stack, refusal))
}

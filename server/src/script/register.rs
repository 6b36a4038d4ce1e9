//! `redis.register_function`, with which a library offers its functions.

use super::context::{Context, Purpose};
use super::convert::throw;
use super::flags::Flags;
use super::lua::{Handle, Raise, Slot, Stack, Value};

pub(super) const BAD_NAME: &str = "Library names can only contain letters, numbers, or \
    underscores(_) and must be at least one character long";

pub(crate) struct Function {
    pub name: String,
    pub description: Option<Vec<u8>>,
    pub flags: Flags,
    pub(super) callback: Handle,
}

pub(super) fn is_valid_name(name: &str) -> bool {
    !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
}

pub(super) fn register_function(stack: &mut Stack, context: &mut Context) -> Result<usize, Raise> {
    let outcome = match &mut context.purpose {
        Purpose::Load { functions, .. } => register(stack, functions),
        Purpose::Run(_) => {
            Err("redis.register_function can only be called on FUNCTION LOAD command".into())
        }
    };
    outcome.map(|()| 0).map_err(|error| match error {
        Raise::Message(message) => throw(stack, &message),
        other => other,
    })
}

fn register(stack: &mut Stack, functions: &mut Vec<Function>) -> Result<(), Raise> {
    let Arguments { name, callback, description, flags } = match stack.top() {
        1 => Arguments::named(stack)?,
        2 => Arguments::positional(stack)?,
        _ => return Err("wrong number of arguments to redis.register_function".into()),
    };
    let name = name.ok_or("redis.register_function must get a function name argument")?;
    let callback = callback.ok_or("redis.register_function must get a callback argument")?;
    if !is_valid_name(&name) {
        return Err(BAD_NAME.into());
    }
    if functions.iter().any(|function| function.name.eq_ignore_ascii_case(&name)) {
        return Err("Function already exists in the library".into());
    }
    functions.push(Function { name, description, flags, callback: stack.keep(callback)? });
    Ok(())
}

#[derive(Default)]
struct Arguments {
    name: Option<String>,
    callback: Option<Slot>,
    description: Option<Vec<u8>>,
    flags: Flags,
}

impl Arguments {
    fn positional(stack: &mut Stack) -> Result<Self, Raise> {
        let name = stack.text(1).map(|name| String::from_utf8_lossy(name).into_owned());
        let name = name.ok_or("first argument to redis.register_function must be a string")?;
        if stack.get(2) != Value::Function {
            return Err("second argument to redis.register_function must be a function".into());
        }
        Ok(Self { name: Some(name), callback: Some(2), ..Self::default() })
    }

    fn named(stack: &mut Stack) -> Result<Self, Raise> {
        if stack.get(1) != Value::Table {
            Err(
                "calling redis.register_function with a single argument is only applicable to Lua \
                 table (representing named arguments).",
            )?;
        }
        let must_be = |name, kind| {
            format!("{name} argument given to redis.register_function must be a {kind}")
        };
        let mut arguments = Self::default();
        let callback = stack.push_nil()?;
        stack.push_nil()?;
        while let Some((key, value)) = stack.next(1)? {
            let key = stack.get(key).bytes().map(<[u8]>::to_ascii_lowercase);
            match &key
                .ok_or("named argument key given to redis.register_function is not a string")?[..]
            {
                b"function_name" => {
                    let name =
                        stack.text(value).ok_or_else(|| must_be("function_name", "string"))?;
                    arguments.name = Some(String::from_utf8_lossy(name).into_owned());
                }
                b"description" => {
                    let text = stack.text(value).ok_or_else(|| must_be("description", "string"))?;
                    arguments.description = Some(text.to_vec());
                }
                b"callback" if stack.get(value) == Value::Function => {
                    stack.push_copy(value)?;
                    stack.replace(callback)?;
                    arguments.callback = Some(callback);
                }
                b"callback" => return Err(must_be("callback", "function").into()),
                b"flags" => arguments.flags = flags(stack, value)?,
                _ => return Err("unknown argument given to redis.register_function".into()),
            }
            stack.truncate(value - 1);
        }
        Ok(arguments)
    }
}

fn flags(stack: &mut Stack, list: Slot) -> Result<Flags, Raise> {
    if stack.get(list) != Value::Table {
        Err(
            "flags argument to redis.register_function must be a table representing function flags",
        )?;
    }
    let mut flags = Flags::empty();
    for position in 1.. {
        let item = stack.push_item(list, position)?;
        flags |= match stack.get(item) {
            Value::Nil => break,
            name => (name.bytes().and_then(|name| Flags::named(&name.to_ascii_lowercase())))
                .ok_or("unknown flag given")?,
        };
        stack.pop();
    }
    Ok(flags)
}

//! The payload of DUMP and FUNCTION DUMP: RDB data, then the RDB version and a checksum of both.

use std::io;

use super::error::{Error, Fault};
use super::input::Input;
use super::{CHECKSUM, NEWEST_READABLE_VERSION, VERSION, opcode, value, write};
use crate::value::{Value, ValueRef};

/// A payload whose version and checksum are right.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Payload<'a>(&'a [u8]);

pub(crate) fn of_value(value: ValueRef<'_>) -> io::Result<Vec<u8>> {
    let mut body = vec![write::kind_of(value)];
    write::contents(&mut body, value)?;
    Ok(seal(body))
}

/// The payload for function libraries, given their source code.
pub(crate) fn of_functions(libraries: impl IntoIterator<Item: AsRef<[u8]>>) -> io::Result<Vec<u8>> {
    let mut body = Vec::new();
    libraries.into_iter().try_for_each(|code| write::function(&mut body, code.as_ref()))?;
    Ok(seal(body))
}

impl<'a> Payload<'a> {
    pub fn verify(bytes: &'a [u8]) -> Option<Self> {
        let (covered, checksum) = bytes.split_last_chunk()?;
        let (body, version) = covered.split_last_chunk()?;
        let is_right = u16::from_le_bytes(*version) <= NEWEST_READABLE_VERSION
            && u64::from_le_bytes(*checksum) == crc_fast::checksum(CHECKSUM, covered);
        is_right.then_some(Self(body))
    }

    pub fn value(self) -> Result<Value, Error> {
        self.decode(|input| {
            let kind = input.byte()?;
            value::read(input, kind, &mut Vec::new())?.ok_or(Fault::Corrupt("an empty collection"))
        })
    }

    /// The source code of each library.
    pub fn functions(self) -> Result<Vec<Vec<u8>>, Error> {
        self.decode(|input| {
            let mut libraries = Vec::new();
            while input.offset() < self.0.len() as u64 {
                if input.byte()? != opcode::FUNCTION {
                    return Err(Fault::Corrupt("given type is not a function"));
                }
                let mut code = Vec::new();
                input.string(&mut code)?;
                libraries.push(code);
            }
            Ok(libraries)
        })
    }

    fn decode<T>(
        self,
        decode: impl FnOnce(&mut Input<&'a [u8]>) -> Result<T, Fault>,
    ) -> Result<T, Error> {
        let mut input = Input::new(self.0);
        decode(&mut input).map_err(|fault| Error::new(fault, input.offset(), None))
    }
}

fn seal(mut body: Vec<u8>) -> Vec<u8> {
    body.extend(VERSION.to_le_bytes());
    body.extend(crc_fast::checksum(CHECKSUM, &body).to_le_bytes());
    body
}

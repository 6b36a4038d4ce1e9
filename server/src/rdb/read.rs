//! Reads an RDB file record by record.

use std::io::BufRead;
use std::sync::Arc;

use super::error::{Error, Fault};
use super::input::Input;
use super::{MAGIC, NEWEST_READABLE_VERSION, kind, opcode, value};
use crate::value::Value;

const FIRST_VERSION_WITH_CHECKSUM: u16 = 5;
/// A longer string is handed over instead of lent, which saves copying it again.
const MAX_LENT_STRING: usize = 64 << 10;

/// Nothing that it returns is known to be right until [`Reader::next`] has returned `None`.
pub(crate) struct Reader<R> {
    input: Input<R>,
    version: u16,
    key: Vec<u8>,
    text: Vec<u8>,
    ended: bool,
}

#[derive(Debug)]
pub(crate) enum Record<'a> {
    Aux {
        name: &'a [u8],
        value: &'a [u8],
    },
    /// The source code of a function library.
    Function(&'a [u8]),
    SelectDb(usize),
    /// The file's own claim of how many keys follow.
    ResizeDb {
        keys: u64,
    },
    Entry {
        key: &'a [u8],
        value: Loaded<'a>,
        deadline_ms: Option<i64>,
    },
}

#[derive(Debug)]
pub(crate) enum Loaded<'a> {
    String(&'a [u8]),
    /// A collection, or a long string.
    Other(Value),
}

/// What a record is, with its strings in the reader's buffers.
enum Head {
    Aux,
    Function,
    SelectDb(usize),
    ResizeDb { keys: u64 },
    Key { kind: u8, deadline_ms: Option<i64> },
    End,
}

impl<R: BufRead> Reader<R> {
    /// Reads the header.
    pub fn new(source: R) -> Result<Self, Error> {
        let mut input = Input::new(source);
        let version =
            version(&mut input).map_err(|fault| Error::new(fault, input.offset(), None))?;
        Ok(Self { input, version, key: Vec::new(), text: Vec::new(), ended: false })
    }

    /// How many bytes have been read.
    pub fn offset(&self) -> u64 {
        self.input.offset()
    }

    /// The next record. `None` means that the file was whole and its checksum right or zero, and
    /// that the source stands just behind it. Empty collections, which old versions of Redis could
    /// leave behind, are skipped.
    pub fn next(&mut self) -> Result<Option<Record<'_>>, Error> {
        while !self.ended {
            let head = self.head().map_err(|fault| Error::new(fault, self.offset(), None))?;
            return Ok(Some(match head {
                Head::Aux => Record::Aux { name: &self.key, value: &self.text },
                Head::Function => Record::Function(&self.text),
                Head::SelectDb(db) => Record::SelectDb(db),
                Head::ResizeDb { keys } => Record::ResizeDb { keys },
                Head::Key { kind: kind::STRING, deadline_ms } => {
                    self.input.string(&mut self.text).map_err(|fault| self.in_key(fault))?;
                    let value = if self.text.len() > MAX_LENT_STRING {
                        self.text.shrink_to_fit();
                        Loaded::Other(Value::String(Arc::new(std::mem::take(&mut self.text))))
                    } else {
                        Loaded::String(&self.text)
                    };
                    Record::Entry { key: &self.key, value, deadline_ms }
                }
                Head::Key { kind, deadline_ms } => {
                    let value = value::read(&mut self.input, kind, &mut self.text);
                    let Some(value) = value.map_err(|fault| self.in_key(fault))? else { continue };
                    Record::Entry { key: &self.key, value: Loaded::Other(value), deadline_ms }
                }
                Head::End => {
                    self.ended = true;
                    break;
                }
            }));
        }
        Ok(None)
    }

    fn in_key(&self, fault: Fault) -> Error {
        Error::new(fault, self.offset(), Some(&self.key))
    }

    #[inline]
    fn head(&mut self) -> Result<Head, Fault> {
        let input = &mut self.input;
        let mut deadline_ms = None;
        loop {
            match input.byte()? {
                opcode::DEADLINE_MS => deadline_ms = Some(input.time_ms()?),
                opcode::DEADLINE_SECONDS => {
                    deadline_ms = Some(i64::from(i32::from_le_bytes(input.array()?)) * 1000);
                }
                opcode::IDLE => _ = input.length()?,
                opcode::FREQUENCY => _ = input.byte()?,
                opcode::SLOT_INFO => _ = (input.length()?, input.length()?, input.length()?),
                opcode::AUX => {
                    input.string(&mut self.key)?;
                    return input.string(&mut self.text).map(|()| Head::Aux);
                }
                opcode::FUNCTION => return input.string(&mut self.text).map(|()| Head::Function),
                opcode::FUNCTION_PRERELEASE => {
                    return Err(Fault::Unsupported("functions of a Redis 7.0 release candidate"));
                }
                opcode::MODULE_AUX => return Err(Fault::Module(input.length()?)),
                opcode::SELECT_DB => {
                    return Ok(Head::SelectDb(input.length()?.try_into().unwrap_or(usize::MAX)));
                }
                opcode::RESIZE_DB => {
                    let (keys, _volatile) = (input.length()?, input.length()?);
                    return Ok(Head::ResizeDb { keys });
                }
                opcode::EOF => return self.end().map(|()| Head::End),
                kind => {
                    return input.string(&mut self.key).map(|()| Head::Key { kind, deadline_ms });
                }
            }
        }
    }

    fn end(&mut self) -> Result<(), Fault> {
        let computed = self.input.settle()?;
        if self.version >= FIRST_VERSION_WITH_CHECKSUM {
            let stored = u64::from_le_bytes(self.input.array()?);
            // Redis stores zero under `rdbchecksum no`.
            if stored != computed && stored != 0 {
                return Err(Fault::Checksum);
            }
            self.input.settle()?;
        }
        Ok(())
    }
}

fn version(input: &mut Input<impl BufRead>) -> Result<u16, Fault> {
    match &input.array()? {
        MAGIC => {}
        b"VALKE" => return Err(Fault::Unsupported("the format of Valkey 9 or later")),
        _ => return Err(Fault::NotRdb),
    }
    let digits: [u8; 4] = input.array()?;
    let version = str::from_utf8(&digits).ok().and_then(|digits| digits.parse().ok());
    match version.ok_or(Fault::NotRdb)? {
        version @ 1..=NEWEST_READABLE_VERSION => Ok(version),
        version => Err(Fault::Version(version)),
    }
}

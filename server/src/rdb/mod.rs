//! Redis's RDB format: writes version 10, reads versions 1 to 12. Knows no engine and no socket.
//!
//! Input is never trusted. Every structure is checked in full as it is decoded, and memory is
//! taken only for bytes that have arrived.

mod compact;
pub(crate) mod dump;
mod error;
mod input;
mod listpack;
mod lzf;
mod read;
mod stream;
#[cfg(test)]
mod tests;
mod value;
pub(crate) mod write;

pub(crate) use error::Error;
pub(crate) use read::{Loaded, Reader, Record};

/// The version that is written: Redis 7.0 and later and Valkey all load it.
const VERSION: u16 = 10;
const NEWEST_READABLE_VERSION: u16 = 12;
const MAGIC: &[u8; 5] = b"REDIS";
const CHECKSUM: crc_fast::CrcAlgorithm = crc_fast::CrcAlgorithm::Crc64Redis;

/// The first byte of a record that is not a key.
mod opcode {
    pub const SLOT_INFO: u8 = 244;
    pub const FUNCTION: u8 = 245;
    pub const FUNCTION_PRERELEASE: u8 = 246;
    pub const MODULE_AUX: u8 = 247;
    pub const IDLE: u8 = 248;
    pub const FREQUENCY: u8 = 249;
    pub const AUX: u8 = 250;
    pub const RESIZE_DB: u8 = 251;
    pub const DEADLINE_MS: u8 = 252;
    pub const DEADLINE_SECONDS: u8 = 253;
    pub const SELECT_DB: u8 = 254;
    pub const EOF: u8 = 255;
}

/// The first byte of a key: the type and encoding of its value.
mod kind {
    pub const STRING: u8 = 0;
    pub const LIST: u8 = 1;
    pub const SET: u8 = 2;
    pub const ZSET_TEXT_SCORES: u8 = 3;
    pub const HASH: u8 = 4;
    pub const ZSET: u8 = 5;
    pub const MODULE_PRERELEASE: u8 = 6;
    pub const MODULE: u8 = 7;
    pub const HASH_ZIPMAP: u8 = 9;
    pub const LIST_ZIPLIST: u8 = 10;
    pub const SET_INTSET: u8 = 11;
    pub const ZSET_ZIPLIST: u8 = 12;
    pub const HASH_ZIPLIST: u8 = 13;
    pub const LIST_ZIPLISTS: u8 = 14;
    pub const STREAM_1: u8 = 15;
    pub const HASH_LISTPACK: u8 = 16;
    pub const ZSET_LISTPACK: u8 = 17;
    pub const LIST_LISTPACKS: u8 = 18;
    pub const STREAM_2: u8 = 19;
    pub const SET_LISTPACK: u8 = 20;
    pub const STREAM_3: u8 = 21;
    pub const FIRST_HASH_WITH_DEADLINES: u8 = 22;
    pub const LAST_HASH_WITH_DEADLINES: u8 = 25;
}

/// The first byte of a length, or of a string that is not simply a length and that many bytes.
mod prefix {
    pub const LENGTH_14: u8 = 0x40;
    pub const LENGTH_32: u8 = 0x80;
    pub const LENGTH_64: u8 = 0x81;
    pub const INT_8: u8 = 0xc0;
    pub const INT_16: u8 = 0xc1;
    pub const INT_32: u8 = 0xc2;
    pub const LZF: u8 = 0xc3;
}

//! The data: databases of keys, their deadlines, and snapshots of them. It knows no socket.

pub(crate) mod table;

//! Connects to the primary, introduces this node, and asks to continue from its position.
//!
//! `REPLCONF baton IDENTITY` is the one addition to Redis's handshake. Redis refuses it, and
//! Baton answers `+OK IDENTITY`, followed by `born-empty` if that holds of it.

use std::io;
use std::time::Duration;

use baton_proto::control::Position;
use baton_proto::ids::{HistoryId, Identity};
use baton_proto::resp::encode_command;
use baton_proto::tls::{self, Plane};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::time::timeout;

use super::{Cause, Failure, Follower};
use crate::engine::clients::Ends;
use crate::net::{self, Socket};
use crate::persistence::parse_position;

/// A silent address is soon tried anew, since it may stand for another host by then.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(1);
const MAX_LINE: u64 = 4096;

/// The connection to the primary.
pub(super) struct Wire {
    pub(super) socket: BufReader<Socket>,
    pub(super) ends: Ends,
    pub(super) timeout: Duration,
    /// `None` for a stock Redis.
    pub(super) primary: Option<Identity>,
    pub(super) primary_was_born_empty: bool,
}

pub(super) enum Answer {
    /// The stream goes on `from` the position that was asked for, under `history`.
    Continue {
        from: Position,
        history: HistoryId,
    },
    FullResync(Position),
}

/// Bounds a read from the primary or a write to it.
pub(super) async fn within<T>(
    limit: Duration,
    work: impl Future<Output = io::Result<T>>,
) -> io::Result<T> {
    timeout(limit, work).await.unwrap_or_else(|_| Err(timed_out()))
}

pub(super) fn timed_out() -> io::Error {
    io::Error::new(io::ErrorKind::TimedOut, "the primary did not answer in time")
}

pub(super) fn closed() -> io::Error {
    io::Error::new(io::ErrorKind::ConnectionReset, "the primary closed the connection")
}

impl Wire {
    pub(super) async fn send(&mut self, commands: &[&[&[u8]]]) -> io::Result<()> {
        let mut bytes = Vec::new();
        commands.iter().for_each(|command| encode_command(&mut bytes, command));
        within(self.timeout, self.socket.write_all(&bytes)).await?;
        within(self.timeout, self.socket.flush()).await
    }

    /// The next line that is not empty. A primary sends empty ones while it prepares a snapshot.
    pub(super) async fn line(&mut self) -> Result<String, Failure> {
        loop {
            let mut line = Vec::new();
            let len = within(
                self.timeout,
                (&mut self.socket).take(MAX_LINE).read_until(b'\n', &mut line),
            )
            .await?;
            match line.trim_ascii() {
                _ if len as u64 == MAX_LINE => {
                    Err(Failure::Refused("the primary sent an overlong line".into()))?
                }
                _ if !line.ends_with(b"\n") => Err(closed())?,
                [] => {}
                text => return Ok(String::from_utf8_lossy(text).into()),
            }
        }
    }

    /// A primary need not know an option. After any other error, such as `BUSY`, it would take this
    /// node for less than it is, and the other way round.
    async fn replconf_answer(&mut self) -> Result<String, Failure> {
        const UNKNOWN: [&str; 2] = ["-ERR Unrecognized REPLCONF option", "-ERR unknown command"];
        let line = self.line().await?;
        if line.starts_with('+') || UNKNOWN.iter().any(|known| line.starts_with(known)) {
            Ok(line)
        } else if line.starts_with("-NOAUTH") {
            Err(Failure::Refused("the primary wants a password: set masterauth".into()))
        } else {
            Err(Failure::Refused(format!("the primary answered REPLCONF with {line}")))
        }
    }
}

impl Follower {
    pub(super) async fn shake_hands(&self, failures: u32) -> Result<(Wire, Answer), Failure> {
        let config = self.node.config();
        // Every eighth attempt is patient, for networks and name servers that are just slow.
        let limit = if failures % 8 == 7 { 10 * CONNECT_TIMEOUT } else { CONNECT_TIMEOUT };
        let connecting = tls::connect(&self.address, config.tls.connector.as_ref(), Plane::Resp);
        let (socket, ends) = net::prepare(within(limit, connecting).await?, &config)?;
        let (socket, timeout) = (BufReader::new(socket), config.repl_timeout);
        let mut wire = Wire { socket, ends, timeout, primary: None, primary_was_born_empty: false };
        self.introduce(&mut wire).await?;
        self.node.control.admit_upstream(wire.primary).map_err(Failure::Refused)?;
        let answer = self.ask(&mut wire).await?;
        Ok((wire, answer))
    }

    async fn introduce(&self, wire: &mut Wire) -> Result<(), Failure> {
        let config = self.node.config();
        if let Some(password) = &config.masterauth {
            let user = config.masteruser.as_ref().map(String::as_bytes);
            let auth: Vec<_> =
                [Some(&b"AUTH"[..]), user, Some(password.expose())].into_iter().flatten().collect();
            wire.send(&[&auth]).await?;
            let answer = wire.line().await?;
            if let Some(error) = answer.strip_prefix('-') {
                // The rest of an error can quote the request.
                let code = error.split(' ').next().unwrap_or_default();
                return Err(Failure::Refused(format!("the primary refused masterauth ({code})")));
            }
        }
        let port = if config.replica_announce_port == 0 {
            config.peer_port()
        } else {
            config.replica_announce_port
        };
        let (port, identity) = (port.to_string(), self.node.control.identity().to_string());
        let mut traits: Vec<&[u8]> = vec![b"REPLCONF", b"listening-port", port.as_bytes()];
        traits.extend(
            config.replica_announce_ip.iter().flat_map(|host| [b"ip-address", host.as_bytes()]),
        );
        let abilities: &[&[u8]] = &[b"REPLCONF", b"capa", b"eof", b"capa", b"psync2"];
        wire.send(&[&traits, abilities, &[b"REPLCONF", b"baton", identity.as_bytes()]]).await?;
        wire.replconf_answer().await?;
        wire.replconf_answer().await?;
        if let Some(words) = wire.replconf_answer().await?.strip_prefix("+OK ") {
            let mut words = words.split(' ');
            let identity = words.next().unwrap_or_default().parse();
            wire.primary =
                Some(identity.map_err(|cause| {
                    Failure::Refused(format!("the primary's answer is {cause}"))
                })?);
            wire.primary_was_born_empty = words.any(|word| word == "born-empty");
        }
        Ok(())
    }

    async fn ask(&self, wire: &mut Wire) -> Result<Answer, Failure> {
        let position = self.lock().await?.replication.resumable_position();
        let (history, next) = position.map_or(("?".into(), "-1".into()), |it| {
            (it.history.to_string(), (it.offset + 1).to_string())
        });
        let request: [&[u8]; 4] = [b"PSYNC", history.as_bytes(), next.as_bytes(), b"FAILOVER"];
        wire.send(&[&request[..if self.cause == Cause::Handover { 4 } else { 3 }]]).await?;
        let line = wire.line().await?;
        let continued = |history| Some(Answer::Continue { from: position?, history });
        let answer = match line.split(' ').collect::<Vec<_>>()[..] {
            ["+CONTINUE"] => position.and_then(|from| continued(from.history)),
            ["+CONTINUE", history] => history.parse().ok().and_then(continued),
            ["+FULLRESYNC", history, offset] => {
                parse_position(history.as_bytes(), offset.as_bytes()).map(Answer::FullResync)
            }
            _ => None,
        };
        answer.ok_or_else(|| Failure::Refused(format!("the primary answered PSYNC with {line}")))
    }
}

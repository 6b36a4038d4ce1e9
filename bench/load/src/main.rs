//! Sends commands to a server on loopback, and prints throughput and latency as JSON.
//!
//! Unlike redis-benchmark it can send several commands as one request, number its keys in order,
//! keep a steady rate, and it stops at the first error reply.

use std::io::{self, Read};
use std::net::Ipv4Addr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use baton_proto::number::parse_int;
use baton_proto::resp::encode_command;
use clap::Parser;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::task::JoinSet;

/// Both placeholders are as wide as the numbers that replace them.
const RANDOM: &[u8] = b"{__random__}";
const SERIAL: &[u8] = b"{__serial__}";

#[derive(Parser)]
struct Options {
    #[arg(long)]
    port: u16,
    #[arg(long, default_value_t = 50)]
    clients: u32,
    /// Requests in one write.
    #[arg(long, default_value_t = 1)]
    pipeline: u64,
    #[arg(long)]
    requests: u64,
    /// `{__random__}` is a number below this. `{__serial__}` counts the requests.
    #[arg(long, default_value_t = 1)]
    range: u64,
    /// The pause between a client's writes, in microseconds.
    #[arg(long)]
    every: Option<u64>,
    /// Stop early when standard input ends.
    #[arg(long)]
    until_end_of_input: bool,
    /// The commands of one request, each with its words separated by spaces.
    #[arg(required = true)]
    commands: Vec<String>,
}

struct Load {
    options: Options,
    /// One encoded request.
    template: Vec<u8>,
    issued: AtomicU64,
    stopped: AtomicBool,
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> io::Result<()> {
    let (options, mut template) = (Options::parse(), Vec::new());
    for command in &options.commands {
        encode_command(&mut template, &command.split(' ').collect::<Vec<_>>());
    }
    let load = Arc::new(Load { options, template, issued: 0.into(), stopped: false.into() });
    if load.options.until_end_of_input {
        let load = load.clone();
        std::thread::spawn(move || {
            drop(io::stdin().read_to_end(&mut Vec::new()));
            load.stopped.store(true, Relaxed);
        });
    }
    let started = Instant::now();
    let clients: JoinSet<_> = (0..load.options.clients).map(|_| load.clone().client()).collect();
    let mut waits = clients.join_all().await.into_iter().collect::<io::Result<Vec<_>>>()?.concat();
    let requests = load.issued.load(Relaxed).min(load.options.requests);
    let per_second = requests as f64 / started.elapsed().as_secs_f64();
    waits.sort_unstable();
    let millis = |percent: usize| {
        waits
            .get(waits.len().saturating_sub(1) * percent / 100)
            .map(|wait| wait.as_secs_f64() * 1e3)
    };
    let (p50, p99, max) = (millis(50), millis(99), millis(100));
    println!(
        "{}",
        serde_json::json!({"requests": requests, "per_second": per_second, "p50_ms": p50, "p99_ms": p99, "max_ms": max})
    );
    Ok(())
}

impl Load {
    /// Returns how long each of its writes waited for its last reply.
    async fn client(self: Arc<Self>) -> io::Result<Vec<Duration>> {
        let options = &self.options;
        let mut socket = TcpStream::connect((Ipv4Addr::LOCALHOST, options.port)).await?;
        socket.set_nodelay(true)?;
        let (random_at, serial_at) = (self.places_of(RANDOM), self.places_of(SERIAL));
        let mut pace =
            options.every.map(|every| tokio::time::interval(Duration::from_micros(every)));
        let (mut batch, mut replies, mut waits) =
            (self.template.repeat(options.pipeline as usize), Vec::new(), Vec::new());
        while !self.stopped.load(Relaxed) {
            let first = self.issued.fetch_add(options.pipeline, Relaxed);
            let count = options.requests.saturating_sub(first).min(options.pipeline) as usize;
            if count == 0 {
                break;
            }
            for (serial, request) in (first..).zip(batch.chunks_mut(self.template.len())) {
                random_at
                    .iter()
                    .for_each(|&at| fill(&mut request[at..], fastrand::u64(..options.range)));
                serial_at.iter().for_each(|&at| fill(&mut request[at..], serial));
            }
            if let Some(pace) = &mut pace {
                pace.tick().await;
            }
            let sent = Instant::now();
            socket.write_all(&batch[..count * self.template.len()]).await?;
            receive(&mut socket, &mut replies, count * options.commands.len()).await?;
            waits.push(sent.elapsed());
        }
        Ok(waits)
    }

    fn places_of(&self, placeholder: &[u8]) -> Vec<usize> {
        (0..self.template.len())
            .filter(|&at| self.template[at..].starts_with(placeholder))
            .collect()
    }
}

fn fill(place: &mut [u8], mut number: u64) {
    for digit in place[..RANDOM.len()].iter_mut().rev() {
        (*digit, number) = (b'0' + (number % 10) as u8, number / 10);
    }
}

/// Reads `missing` RESP2 replies.
async fn receive(
    socket: &mut TcpStream,
    buffer: &mut Vec<u8>,
    mut missing: usize,
) -> io::Result<()> {
    let mut at = 0;
    buffer.clear();
    while missing > 0 {
        if let Some((len, elements)) = first_item(&buffer[at..])? {
            (at, missing) = (at + len, missing + elements - 1);
            continue;
        }
        buffer.reserve(16 * 1024);
        if socket.read_buf(buffer).await? == 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
    }
    Ok(())
}

/// The length of the first item, if it is whole, and how many elements follow it.
fn first_item(bytes: &[u8]) -> io::Result<Option<(usize, usize)>> {
    let Some(end) = bytes.iter().position(|&byte| byte == b'\n') else { return Ok(None) };
    let count = || usize::try_from(parse_int(bytes.get(1..end.checked_sub(1)?)?)?).ok();
    Ok(match bytes[0] {
        b'-' => return Err(io::Error::other(String::from_utf8_lossy(&bytes[..end]))),
        b'*' => Some((end + 1, count().unwrap_or(0))),
        b'$' => {
            Some((end + 1 + count().map_or(0, |len| len + 2), 0)).filter(|it| it.0 <= bytes.len())
        }
        _ => Some((end + 1, 0)),
    })
}

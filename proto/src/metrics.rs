//! Prometheus's text format, and an HTTP server that serves nothing but one page of it.

use std::fmt::{Display, Write};
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};

use crate::acl::{Acl, Reason};
use crate::port::{ACCEPT_AGAIN, Listeners};

/// Beyond this many connections, new ones wait in the listen backlog.
const MAX_CONNECTIONS: usize = 16;
const MAX_REQUEST: usize = 8 * 1024;
/// For a whole exchange.
const TIMEOUT: Duration = Duration::from_secs(5);

/// Metrics as text. Every name gets the prefix `baton_`.
#[derive(Debug, Clone, Default)]
pub struct Page(String);

/// The samples of one metric, which have to stand together.
pub struct Family<'a> {
    page: &'a mut Page,
    name: &'a str,
}

impl Page {
    /// A name that ends in `_total` makes a counter, and any other a gauge.
    pub fn family<'a>(&'a mut self, name: &'a str, help: &str) -> Family<'a> {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        let _ = writeln!(self.0, "# HELP baton_{name} {help}\n# TYPE baton_{name} {kind}");
        Family { page: self, name }
    }

    pub fn number(&mut self, name: &str, help: &str, value: impl Display) {
        self.family(name, help).sample(&[], value);
    }

    pub fn flag(&mut self, name: &str, help: &str, value: bool) {
        self.number(name, help, u8::from(value));
    }

    /// What nodes and sentinels both report.
    fn add_common(&mut self, acl: &Acl) {
        let version = [("version", env!("CARGO_PKG_VERSION"))];
        self.family("build_info", "Always 1.").sample(&version, 1);
        let mut refusals = self.family("access_denied_total", "Requests that ACL LOG recorded.");
        Reason::ALL
            .iter()
            .for_each(|&it| refusals.sample(&[("reason", it.name())], acl.refusals(it)));
    }
}

impl Family<'_> {
    pub fn sample(&mut self, labels: &[(&str, &str)], value: impl Display) {
        let label = |(name, text): &(&str, &str)| {
            let text = text.replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n");
            format!("{name}=\"{text}\"")
        };
        let labels: Vec<_> = labels.iter().map(label).collect();
        let labels =
            if labels.is_empty() { String::new() } else { format!("{{{}}}", labels.join(",")) };
        let _ = writeln!(self.page.0, "baton_{}{labels} {value}", self.name);
    }
}

struct Exporter<F> {
    acl: Arc<Acl>,
    collect: F,
    places: Arc<Semaphore>,
}

/// Answers `GET /metrics` on the current runtime, until that stops. `collect` must not block.
pub fn spawn<F>(listeners: Listeners, acl: Arc<Acl>, collect: F) -> io::Result<()>
where
    F: Fn() -> Page + Send + Sync + 'static,
{
    let places = Arc::new(Semaphore::new(MAX_CONNECTIONS));
    let exporter = Arc::new(Exporter { acl, collect, places });
    for listener in listeners.into_sockets() {
        tokio::spawn(exporter.clone().accept(TcpListener::from_std(listener)?));
    }
    Ok(())
}

impl<F: Fn() -> Page + Send + Sync + 'static> Exporter<F> {
    async fn accept(self: Arc<Self>, listener: TcpListener) {
        loop {
            let Ok((stream, peer)) = listener.accept().await else {
                sleep(ACCEPT_AGAIN).await;
                continue;
            };
            let (place, exporter) = (self.places.clone().acquire_owned().await, self.clone());
            tokio::spawn(async move {
                drop(timeout(TIMEOUT, exporter.answer(stream, peer)).await);
                drop(place);
            });
        }
    }

    async fn answer(&self, mut stream: TcpStream, peer: SocketAddr) -> io::Result<()> {
        let mut request = Vec::new();
        while memchr::memmem::find(&request, b"\r\n\r\n").is_none() {
            let room = (MAX_REQUEST - request.len()) as u64;
            if (&mut stream).take(room).read_buf(&mut request).await? == 0 {
                return Ok(());
            }
        }
        let mut words = request.split(|byte| b" ?".contains(byte));
        let (status, body) = match (words.next(), words.next()) {
            _ if self.acl.shuts_out(peer.ip()) => {
                ("403 Forbidden", "Protected mode serves loopback only.\n".to_owned())
            }
            (Some(b"GET"), Some(b"/metrics")) => {
                let mut page = (self.collect)();
                page.add_common(&self.acl);
                ("200 OK", page.0)
            }
            _ => ("404 Not Found", "There is only GET /metrics.\n".to_owned()),
        };
        let response = format!(
            "HTTP/1.1 {status}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\n\
             Content-Length: {}\r\nConnection: close\r\n\r\n{body}",
            body.len()
        );
        stream.write_all(response.as_bytes()).await
    }
}

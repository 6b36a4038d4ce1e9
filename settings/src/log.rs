//! Logging through `tracing`, as `loglevel`, `logfile` and `log-format` select.

use std::fs::{File, OpenOptions};
use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;
use tracing_subscriber::{Registry, fmt, reload};

use crate::Error;
use crate::kind::{Choice, FilePath};

static FILTER: OnceLock<reload::Handle<Targets, Registry>> = OnceLock::new();

crate::settings! {
    /// The settings of the log.
    pub struct LogSettings {
        "Logging" {
            /// How much to log. `debug` includes the messages of libraries.
            loglevel: Level = Level::Notice, LEVELS;
            /// Where to log; standard output if empty. The file is opened for each message, so it
            /// can be rotated without a signal.
            logfile: Option<PathBuf> = None, FilePath, immutable;
            /// `json` writes one object a line.
            log_format: Format = Format::Text, FORMATS, immutable;
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Level {
    Debug,
    Verbose,
    Notice,
    Warning,
    Nothing,
}

const LEVELS: Choice<Level> = Choice(&[
    ("debug", Level::Debug),
    ("verbose", Level::Verbose),
    ("notice", Level::Notice),
    ("warning", Level::Warning),
    ("nothing", Level::Nothing),
]);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Format {
    Text,
    Json,
}

const FORMATS: Choice<Format> =
    Choice(&[("text", Format::Text), ("json", Format::Json), ("legacy", Format::Text)]);

/// Sends this process's `tracing` events to the log. A relative `logfile` is looked for in `dir`.
///
/// A program that embeds Baton and has set a subscriber of its own keeps it.
pub fn init(settings: &LogSettings, dir: &Path) -> Result<(), Error> {
    let file = settings.logfile.as_ref().map(|file| dir.join(file));
    if let Some(file) = &file {
        let fail = |cause| Error::new(file.display(), format!("can't open the log file: {cause}"));
        open(file).map_err(fail)?;
    }
    let colour = file.is_none()
        && io::stdout().is_terminal()
        && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
    let output = fmt::layer().with_writer(move || Sink(file.clone()));
    let output = match settings.log_format {
        Format::Text => output.with_ansi(colour).with_target(false).boxed(),
        Format::Json => output.json().flatten_event(true).boxed(),
    };
    let (filter, handle) = reload::Layer::new(targets(settings.loglevel));
    if tracing_subscriber::registry().with(filter).with(output).try_init().is_ok() {
        FILTER.get_or_init(|| handle);
    }
    Ok(())
}

/// Changes the level of a log that [`init`] has set up.
pub fn set_level(level: Level) {
    if let Some(Err(error)) = FILTER.get().map(|filter| filter.reload(targets(level))) {
        tracing::warn!(%error, "can't change the log level");
    }
}

/// Libraries are silent below `debug`: they report every retry to a peer that is down as an error.
fn targets(level: Level) -> Targets {
    let (own, libraries) = match level {
        Level::Debug => (LevelFilter::TRACE, LevelFilter::INFO),
        Level::Verbose => (LevelFilter::DEBUG, LevelFilter::OFF),
        Level::Notice => (LevelFilter::INFO, LevelFilter::OFF),
        Level::Warning => (LevelFilter::WARN, LevelFilter::OFF),
        Level::Nothing => (LevelFilter::OFF, LevelFilter::OFF),
    };
    Targets::new().with_target("baton", own).with_default(libraries)
}

fn open(file: &Path) -> io::Result<File> {
    OpenOptions::new().create(true).append(true).open(file)
}

/// The log file or standard output. Each `write` is one event, and becomes exactly one line, so a
/// client's text can't forge another.
struct Sink(Option<PathBuf>);

impl Write for Sink {
    fn write(&mut self, event: &[u8]) -> io::Result<usize> {
        let text = String::from_utf8_lossy(event);
        let line = text.trim_end().replace('\n', "\\n").replace('\r', "\\r") + "\n";
        match &self.0 {
            Some(file) => open(file)?.write_all(line.as_bytes())?,
            None => io::stdout().write_all(line.as_bytes())?,
        }
        Ok(event.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

//! Turns what the sentinels say into text for people, or into JSON. Text carries its colours, and
//! `print` takes them out again where they are unwanted: in a pipe, or with NO_COLOR.

mod history;
pub(crate) mod json;
pub(crate) mod screen;
mod status;
pub(crate) mod style;
pub(crate) mod table;
mod units;

use std::io::{self, Write};

use baton_proto::v1::{SentinelEvent, TopologyUpdate};

pub(crate) use self::history::{failover, history};
pub(crate) use self::status::{deployment, group};
use self::style::{BAD, FAINT, GOOD, PLAIN, STRONG, WARNING, paint};

pub(crate) fn print(text: &str) -> io::Result<()> {
    let mut stdout = anstream::stdout().lock();
    stdout.write_all(text.as_bytes())?;
    stdout.flush()
}

/// A line that starts with the time of day: the one given, or the present.
pub(crate) fn timed(unix_ms: Option<u64>, text: &str) -> String {
    format!("{}  {text}\n", paint(FAINT, units::time_of_day(unix_ms)))
}

/// A line for each event of an update.
pub(crate) fn events(update: &TopologyUpdate) -> Vec<String> {
    let missed = (update.missed_events > 0)
        .then(|| timed(None, &paint(WARNING, format!("missed {} events", update.missed_events))));
    missed.into_iter().chain(update.events.iter().map(event)).collect()
}

fn event(event: &SentinelEvent) -> String {
    let style = match event.name.as_str() {
        "+sdown" | "+odown" => BAD,
        "-sdown" | "-odown" | "+switch-master" => GOOD,
        _ => STRONG,
    };
    let text = format!("{} {}", paint(style, &event.name), paint(PLAIN, &event.detail));
    timed(Some(event.time_unix_ms), &text)
}

/// `ROLE_PRIMARY` as `primary`, `OUTCOME_UNDER_WAY` as `under_way`.
fn variant(proto_name: &str) -> String {
    match proto_name.split_once('_') {
        None | Some((_, "UNSPECIFIED")) => "unknown".to_owned(),
        Some((_, name)) => name.to_lowercase(),
    }
}

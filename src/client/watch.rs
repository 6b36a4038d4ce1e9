//! `baton watch`: a screen that is redrawn on a terminal, and a log anywhere else.

use std::collections::VecDeque;
use std::io::{self, IsTerminal, Write};

use baton_proto::v1::TopologyUpdate;
use terminal_size::{Height, Width, terminal_size};

use super::{Error, Sentinels, ignore_closed_pipe};
use crate::cli::ClientOptions;
use crate::view::style::{BAD, FAINT, paint};
use crate::view::{self, json};

const EVENTS_ON_SCREEN: usize = 10;
/// A terminal that does not tell its size gets everything.
const UNKNOWN_SIZE: (u16, u16) = (u16::MAX, u16::MAX);

const CURSOR_HOME: &str = "\x1b[H";
const CLEAR_TO_LINE_END: &str = "\x1b[K";
const CLEAR_TO_SCREEN_END: &str = "\x1b[J";

pub(super) async fn run(options: &ClientOptions, group: Option<String>) -> Result<(), Error> {
    let mut updates = Sentinels::try_from(options)?.follow(group);
    let mut output = match (options.json, io::stdout().is_terminal()) {
        (true, _) => Output::Json,
        (false, true) => Output::Screen { events: VecDeque::new() },
        (false, false) => Output::Log,
    };
    let (mut started, mut in_touch) = (false, false);
    while let Some(update) = updates.recv().await {
        let was_in_touch = std::mem::replace(&mut in_touch, update.is_ok());
        let printed = match update {
            Ok(update) => output.update(&update, !was_in_touch),
            Err(error) if !started => return Err(error),
            Err(error) if was_in_touch => output.lost_touch(&error),
            Err(_) => Ok(()),
        };
        if printed.is_err() {
            return ignore_closed_pipe(printed);
        }
        started = true;
    }
    Ok(())
}

enum Output {
    Json,
    Log,
    Screen { events: VecDeque<String> },
}

impl Output {
    /// `fresh` says that events may have been missed, at the start or after a gap.
    fn update(&mut self, update: &TopologyUpdate, fresh: bool) -> io::Result<()> {
        let state = || update.deployment.as_ref().map(view::deployment).unwrap_or_default();
        match self {
            Self::Json => view::print(&format!("{}\n", json::update(update))),
            Self::Log => {
                let state = if fresh { state() + "\n" } else { String::new() };
                view::print(&(state + &view::events(update).concat()))
            }
            Self::Screen { events } => {
                events.extend(view::events(update));
                events.drain(..events.len().saturating_sub(EVENTS_ON_SCREEN));
                let hint = view::timed(None, &paint(FAINT, "Watching. Ctrl-C to leave."));
                let size = terminal_size().map_or(UNKNOWN_SIZE, |(Width(w), Height(h))| (w, h));
                redraw(&view::screen::fit(&state(), events.make_contiguous(), &hint, size))
            }
        }
    }

    fn lost_touch(&self, error: &Error) -> io::Result<()> {
        let notice = view::timed(None, &format!("{} {error}", paint(BAD, "Trying again:")));
        match self {
            Self::Screen { .. } => redraw(&notice),
            Self::Json | Self::Log => anstream::stderr().write_all(notice.as_bytes()),
        }
    }
}

/// Overwrites the screen in one write and without clearing it first, so that it does not flicker.
fn redraw(frame: &str) -> io::Result<()> {
    // anstream would strip the cursor movements along with the colours.
    let frame = match anstream::AutoStream::choice(&io::stdout()) {
        anstream::ColorChoice::Never => anstream::adapter::strip_str(frame).to_string(),
        _ => frame.to_owned(),
    };
    let lines = frame.replace('\n', &format!("{CLEAR_TO_LINE_END}\n"));
    let mut stdout = io::stdout().lock();
    stdout.write_all(format!("{CURSOR_HOME}{lines}{CLEAR_TO_SCREEN_END}").as_bytes())?;
    stdout.flush()
}

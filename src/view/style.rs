//! The few styles in use, named for what they mean.

use std::fmt::Display;

use anstyle::{AnsiColor, Style};

pub(crate) const PLAIN: Style = Style::new();
pub(crate) const STRONG: Style = Style::new().bold();
pub(crate) const FAINT: Style = Style::new().dimmed();
pub(crate) const GOOD: Style = AnsiColor::Green.on_default();
pub(crate) const WARNING: Style = AnsiColor::Yellow.on_default();
pub(crate) const BAD: Style = AnsiColor::Red.on_default().bold();

/// Styled text. Control characters are replaced, since much of it comes from the network.
pub(crate) fn paint(style: Style, text: impl Display) -> String {
    let text = text.to_string().replace(char::is_control, "\u{fffd}");
    format!("{style}{text}{style:#}")
}

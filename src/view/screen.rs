//! Fits the live view to a terminal, which would otherwise scroll its top out of sight.

use anstream::adapter::strip_str;

use super::style::{FAINT, paint};

const CUT: &str = "There is more: name a group, or enlarge the window.";

/// The state, a blank line, the latest events that there is room for, and the hint.
pub(crate) fn fit(
    state: &str,
    events: &[String],
    hint: &str,
    (columns, rows): (u16, u16),
) -> String {
    let height = |text: &str| -> usize {
        let width = |line| strip_str(line).flat_map(str::chars).count();
        text.lines().map(|line| width(line).div_ceil(columns.max(1).into()).max(1)).sum()
    };
    // The cursor takes the last row.
    let mut room = usize::from(rows).saturating_sub(height(hint) + 2);
    let is_cut = height(state) > room;
    room = room.saturating_sub(if is_cut { height(CUT) } else { 0 });
    let mut take = |text: &str| room.checked_sub(height(text)).map(|left| room = left).is_some();
    let state: String = state.split_inclusive('\n').take_while(|line| take(line)).collect();
    if is_cut {
        return format!("{state}\n{}\n{hint}", paint(FAINT, CUT));
    }
    let shown = events.iter().rev().take_while(|event| take(event)).count();
    format!("{state}\n{}{hint}", events[events.len() - shown..].concat())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn old_events_give_way_first_and_then_the_end_of_the_state() {
        let events = ["old\n".to_owned(), format!("{}\n", "n".repeat(61))];
        let fitted = |rows| strip_str(&fit("a\nb\nc\n", &events, "hint\n", (60, rows))).to_string();
        assert_eq!(fitted(9), format!("a\nb\nc\n\n{}hint\n", events.concat()));
        assert_eq!(fitted(8), format!("a\nb\nc\n\n{}hint\n", events[1]));
        assert_eq!(fitted(7), "a\nb\nc\n\nhint\n");
        assert_eq!(fitted(5), format!("a\n\n{CUT}\nhint\n"));
    }
}

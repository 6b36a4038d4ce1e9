//! Sizes, durations and times, as people read them.

use chrono::{DateTime, Local};

pub(super) fn size(bytes: u64) -> String {
    let mut amount = bytes as f64;
    let mut text = format!("{bytes} B");
    for unit in ["KiB", "MiB", "GiB", "TiB"] {
        amount /= 1024.0;
        if amount >= 1.0 {
            text = format!("{amount:.1} {unit}");
        }
    }
    text
}

pub(super) fn duration(ms: u64) -> String {
    match ms {
        0..1_000 => format!("{ms} ms"),
        1_000..120_000 => format!("{:.1} s", ms as f64 / 1000.0),
        120_000..7_200_000 => format!("{} min", ms / 60_000),
        _ => format!("{} h", ms / 3_600_000),
    }
}

/// `None` is now.
pub(super) fn time_of_day(unix_ms: Option<u64>) -> String {
    unix_ms.map_or_else(Local::now, local).format("%H:%M:%S%.3f").to_string()
}

pub(super) fn date_and_time(unix_ms: u64) -> String {
    local(unix_ms).format("%Y-%m-%d %H:%M:%S %:z").to_string()
}

fn local(unix_ms: u64) -> DateTime<Local> {
    let time = i64::try_from(unix_ms).ok().and_then(DateTime::from_timestamp_millis);
    time.unwrap_or_default().into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_unit_fits_the_amount() {
        let sizes = [0, 1023, 1024, 5 << 29].map(size);
        assert_eq!(sizes, ["0 B", "1023 B", "1.0 KiB", "2.5 GiB"]);
        let durations = [999, 1_500, 180_000, 36_000_000].map(duration);
        assert_eq!(durations, ["999 ms", "1.5 s", "3 min", "10 h"]);
    }
}

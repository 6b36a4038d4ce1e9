//! The longest common subsequence of two strings.

use crate::command::prelude::*;

#[rustfmt::skip]
pub(crate) const COMMANDS: &[Command] = &[
    Command::new("lcs", -3, READ_ONLY, Keys::FIRST_TWO, "key1 key2 [LEN] [IDX] [MINMATCHLEN min-match-len] [WITHMATCHLEN]", lcs),
];

/// A stretch of the subsequence that is unbroken in both strings, and where it starts in each.
struct Match {
    starts: [usize; 2],
    len: usize,
}

fn lcs(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let max_size = ctx.engine.config.proto_max_bulk_len;
    let strings = ctx.read_all::<Vec<u8>>(&args[1..3]);
    let strings = strings.map_err(|_| "ERR The specified keys must contain string values")?;
    let (a, b) = (strings[0].unwrap_or_default(), strings[1].unwrap_or_default());
    let (mut len_only, mut indexes, mut with_len, mut min_len) = (false, false, false, 0);
    let mut options = Options::new(&args[3..]);
    while let Some(word) = options.keyword() {
        match &*word {
            "len" => len_only = true,
            "idx" => indexes = true,
            "withmatchlen" => with_len = true,
            "minmatchlen" => min_len = args::int(options.value()?)?.max(0) as usize,
            _ => return Err(Error::SYNTAX),
        }
    }
    if len_only && indexes {
        Err("ERR If you want both the length and indexes, please just use IDX.")?;
    }
    let mut matches = matches(a, b, max_size)?;
    let len = matches.iter().map(|each| each.len).sum();
    if len_only {
        out.count(len);
    } else if indexes {
        matches.retain(|each| each.len >= min_len);
        out.map(2);
        out.bulk("matches");
        out.array(matches.len());
        matches.iter().for_each(|each| write_match(out, each, with_len));
        out.bulk("len");
        out.count(len);
    } else {
        let parts = matches.iter().rev().flat_map(|each| &a[each.starts[0]..][..each.len]);
        out.bulk(parts.copied().collect::<Vec<_>>());
    }
    Ok(())
}

fn write_match(out: &mut Reply, found: &Match, with_len: bool) {
    out.array(2 + usize::from(with_len));
    for start in found.starts {
        out.array(2);
        out.count(start);
        out.count(start + found.len - 1);
    }
    if with_len {
        out.count(found.len);
    }
}

/// The matches from last to first. Among subsequences of equal length, it picks the one Redis does.
fn matches(a: &[u8], b: &[u8], max_size: usize) -> Result<Vec<Match>> {
    let lengths = prefix_lengths(a, b, max_size)?;
    let length = |i: usize, j: usize| lengths[i * (b.len() + 1) + j];
    let (mut i, mut j, mut matches) = (a.len(), b.len(), Vec::<Match>::new());
    while i > 0 && j > 0 {
        if a[i - 1] == b[j - 1] {
            let longer = matches.pop_if(|last| last.starts == [i, j]).map_or(0, |last| last.len);
            (i, j) = (i - 1, j - 1);
            matches.push(Match { starts: [i, j], len: longer + 1 });
        } else if length(i - 1, j) > length(i, j - 1) {
            i -= 1;
        } else {
            j -= 1;
        }
    }
    Ok(matches)
}

/// The length of the subsequence for each pair of prefixes, with a row for each prefix of `a`.
fn prefix_lengths(a: &[u8], b: &[u8], max_size: usize) -> Result<Vec<u32>> {
    let (width, mut lengths) = (b.len() + 1, Vec::new());
    let cells = width.saturating_mul(a.len() + 1);
    if cells > max_size / size_of::<u32>() {
        Err("ERR Insufficient memory, transient memory for LCS exceeds proto-max-bulk-len")?;
    }
    let no_memory = "ERR Insufficient memory, failed allocating transient memory for LCS";
    lengths.try_reserve_exact(cells).map_err(|_| no_memory)?;
    lengths.resize(cells, 0);
    for (i, in_a) in a.iter().enumerate() {
        let (above, row) = lengths[i * width..].split_at_mut(width);
        for (j, in_b) in b.iter().enumerate() {
            row[j + 1] = if in_a == in_b { above[j] + 1 } else { row[j].max(above[j + 1]) };
        }
    }
    Ok(lengths)
}

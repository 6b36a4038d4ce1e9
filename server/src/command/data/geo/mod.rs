//! Places on the earth, kept as the scores of a sorted set.

mod earth;
mod search;

use self::earth::Point;
use self::search::Form;
use super::zset;
use crate::command::prelude::*;
use crate::value::{Element, SortedSet};

#[rustfmt::skip]
pub(crate) const COMMANDS: &[Command] = &[
    Command::new("geoadd", -5, WRITE | DENY_OOM, Keys::FIRST, "key [NX|XX] [CH] longitude latitude member [longitude latitude member ...]", geoadd),
    Command::new("geopos", -2, READ_ONLY, Keys::FIRST, "key [member ...]", |ctx, args, out| describe(ctx, args, write_position, Reply::null_array, out)),
    Command::new("geohash", -2, READ_ONLY, Keys::FIRST, "key [member ...]", |ctx, args, out| describe(ctx, args, |point, out| out.bulk(point.geohash()), Reply::null, out)),
    Command::new("geodist", -4, READ_ONLY, Keys::FIRST, "key member1 member2 [M|KM|FT|MI]", geodist),
    Command::new("geosearch", -7, READ_ONLY, Keys::FIRST, "key FROMMEMBER member|FROMLONLAT longitude latitude BYRADIUS radius unit|BYBOX width height unit [ASC|DESC] [COUNT count [ANY]] [WITHCOORD] [WITHDIST] [WITHHASH]", |ctx, args, out| search::run(ctx, args, Form::Search, out)),
    Command::new("geosearchstore", -8, WRITE | DENY_OOM, Keys::FIRST_TWO, "destination source FROMMEMBER member|FROMLONLAT longitude latitude BYRADIUS radius unit|BYBOX width height unit [ASC|DESC] [COUNT count [ANY]] [STOREDIST]", |ctx, args, out| search::run(ctx, args, Form::SearchStore, out)),
    Command::new("georadius", -6, WRITE | DENY_OOM, Keys::Custom(find_keys), "key longitude latitude radius unit [WITHCOORD] [WITHDIST] [WITHHASH] [COUNT count [ANY]] [ASC|DESC] [STORE key|STOREDIST key]", |ctx, args, out| search::run(ctx, args, Form::Radius, out)),
    Command::new("georadius_ro", -6, READ_ONLY, Keys::FIRST, "key longitude latitude radius unit [WITHCOORD] [WITHDIST] [WITHHASH] [COUNT count [ANY]] [ASC|DESC]", |ctx, args, out| search::run(ctx, args, Form::Radius, out)),
    Command::new("georadiusbymember", -5, WRITE | DENY_OOM, Keys::Custom(find_keys), "key member radius unit [WITHCOORD] [WITHDIST] [WITHHASH] [COUNT count [ANY]] [ASC|DESC] [STORE key|STOREDIST key]", |ctx, args, out| search::run(ctx, args, Form::RadiusByMember, out)),
    Command::new("georadiusbymember_ro", -5, READ_ONLY, Keys::FIRST, "key member radius unit [WITHCOORD] [WITHDIST] [WITHHASH] [COUNT count [ANY]] [ASC|DESC]", |ctx, args, out| search::run(ctx, args, Form::RadiusByMember, out)),
];

fn find_keys(args: Args<'_>) -> Vec<usize> {
    let (mut at, mut destination) = (5, None);
    while at + 1 < args.len() {
        if is(args[at], "store") || is(args[at], "storedist") {
            at += 1;
            destination = Some(at);
        }
        at += 1;
    }
    [1].into_iter().chain(destination).collect()
}

fn parse_point(longitude: &[u8], latitude: &[u8]) -> Result<Point> {
    let (longitude, latitude) = (args::float(longitude)?, args::float(latitude)?);
    let off_the_map =
        || format!("ERR invalid longitude,latitude pair {longitude:.6},{latitude:.6}");
    Ok(Point::new(longitude, latitude).ok_or_else(off_the_map)?)
}

/// The metres in one unit.
fn parse_unit(arg: &[u8]) -> Result<f64> {
    match &*args::Keyword::new(arg) {
        "m" => Ok(1.0),
        "km" => Ok(1000.0),
        "ft" => Ok(0.3048),
        "mi" => Ok(1609.34),
        _ => Err("ERR unsupported unit provided. please use M, KM, FT, MI".into()),
    }
}

fn locate(set: Option<&SortedSet>, member: &[u8]) -> Option<Point> {
    set?.score(member).map(Point::from_score)
}

fn write_position(point: Point, out: &mut Reply) {
    out.array(2);
    for degrees in [point.longitude, point.latitude] {
        let text = format!("{degrees:.17}");
        let text = text.trim_end_matches('0').trim_end_matches('.');
        if out.is_resp3() { out.raw(format!(",{text}\r\n").as_bytes()) } else { out.bulk(text) }
    }
}

fn write_distance(distance: f64, out: &mut Reply) {
    out.bulk(format!("{distance:.4}"));
}

/// Runs and replicates as the `ZADD` that it stands for.
fn geoadd(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let is_flag = |arg: &[u8]| ["nx", "xx", "ch"].iter().any(|flag| is(arg, flag));
    let (flags, rest) = args[2..].split_at(args[2..].iter().take_while(|arg| is_flag(arg)).count());
    let conflict = ["nx", "xx"].iter().all(|flag| flags.iter().any(|arg| is(arg, flag)));
    let ((places, []), false) = (rest.as_chunks(), conflict) else { return Err(Error::SYNTAX) };
    let score = |&[longitude, latitude, _]: &[&[u8]; 3]| {
        Ok(Element::from(parse_point(longitude, latitude)?.score() as i64))
    };
    let scores = places.iter().map(score).collect::<Result<Vec<_>>>()?;
    let mut zadd = [&[b"ZADD", args[1]], flags].concat();
    zadd.extend(scores.iter().zip(places).flat_map(|(score, [.., member])| [&**score, member]));
    if zset::add(ctx, &zadd, false, out)? {
        ctx.replicate_as(&zadd);
    }
    Ok(())
}

fn describe(
    ctx: &mut Ctx<'_>,
    args: Args<'_>,
    present: fn(Point, &mut Reply),
    absent: fn(&mut Reply),
    out: &mut Reply,
) -> Result {
    let set = ctx.read::<SortedSet>(args[1])?;
    out.array(args.len() - 2);
    for member in &args[2..] {
        match locate(set, member) {
            Some(point) => present(point, out),
            None => absent(out),
        }
    }
    Ok(())
}

fn geodist(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let unit = match args[4..] {
        [] => 1.0,
        [unit] => parse_unit(unit)?,
        _ => return Err(Error::SYNTAX),
    };
    let set = ctx.read::<SortedSet>(args[1])?;
    match locate(set, args[2]).zip(locate(set, args[3])) {
        Some((from, to)) => write_distance(from.distance(to) / unit, out),
        None => out.null(),
    }
    Ok(())
}

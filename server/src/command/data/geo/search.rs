//! `GEOSEARCH`, `GEOSEARCHSTORE` and the older `GEORADIUS` commands.

use baton_proto::number::format_float;

use super::earth::{Point, Shape};
use super::{locate, parse_point, parse_unit, write_distance, write_position};
use crate::command::data::collection::replicate_words;
use crate::command::prelude::*;
use crate::value::{Element, SortedSet};

/// How a command spells its search.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Form {
    Radius,
    RadiusByMember,
    Search,
    SearchStore,
}

#[derive(Default)]
struct Search<'a> {
    /// A member of a key that does not exist gives no centre.
    centre: Option<Point>,
    from_member: bool,
    /// The shape, and the metres in the unit that it was given in.
    area: Option<(Shape, f64)>,
    descending: Option<bool>,
    count: Option<usize>,
    any: bool,
    with_distance: bool,
    with_hash: bool,
    with_position: bool,
    destination: Option<&'a [u8]>,
    store_distance: bool,
}

struct Found<'s> {
    member: Element<'s>,
    score: f64,
    /// In the unit of the search.
    distance: f64,
}

fn parse_circle(radius: &[u8], unit: &[u8]) -> Result<(Shape, f64)> {
    let radius = args::float(radius).map_err(|_| "ERR need numeric radius")?;
    if radius < 0.0 {
        Err("ERR radius cannot be negative")?;
    }
    let unit = parse_unit(unit)?;
    Ok((Shape::Circle { radius: radius * unit }, unit))
}

fn parse_box(width: &[u8], height: &[u8], unit: &[u8]) -> Result<(Shape, f64)> {
    let width = args::float(width).map_err(|_| "ERR need numeric width")?;
    let height = args::float(height).map_err(|_| "ERR need numeric height")?;
    if width < 0.0 || height < 0.0 {
        Err("ERR height or width cannot be negative")?;
    }
    let unit = parse_unit(unit)?;
    Ok((Shape::Box { half_width: width * unit / 2.0, half_height: height * unit / 2.0 }, unit))
}

impl<'a> Search<'a> {
    fn parse(args: Args<'a>, form: Form, may_store: bool, set: Option<&SortedSet>) -> Result<Self> {
        let mut this = Self::default();
        let options = match form {
            Form::Radius => {
                this.centre = Some(parse_point(args[2], args[3])?);
                this.area = Some(parse_circle(args[4], args[5])?);
                &args[6..]
            }
            Form::RadiusByMember => {
                this.centre_on(set, args[2])?;
                this.area = set.map(|_| parse_circle(args[3], args[4])).transpose()?;
                &args[5..]
            }
            Form::Search => &args[2..],
            Form::SearchStore => {
                this.destination = Some(args[1]);
                &args[3..]
            }
        };
        this.read_options(Options::new(options), form, may_store, set)?;
        this.check(form, args[0])?;
        Ok(this)
    }

    fn centre_on(&mut self, set: Option<&SortedSet>, member: &[u8]) -> Result {
        (self.centre, self.from_member) = (locate(set, member), true);
        if set.is_some() && self.centre.is_none() {
            Err("ERR could not decode requested zset member")?;
        }
        Ok(())
    }

    fn read_options(
        &mut self,
        mut options: Options<'a>,
        form: Form,
        may_store: bool,
        set: Option<&SortedSet>,
    ) -> Result {
        let is_search = matches!(form, Form::Search | Form::SearchStore);
        while let Some(word) = options.keyword() {
            let shape = self.area.map(|(shape, _)| shape);
            match &*word {
                "withdist" => self.with_distance = true,
                "withhash" => self.with_hash = true,
                "withcoord" => self.with_position = true,
                "any" => self.any = true,
                "asc" | "desc" => self.descending = Some(&*word == "desc"),
                "count" => {
                    let count = options.value()?;
                    self.count = Some(args::int(count).and(args::at_least(
                        count,
                        1,
                        "ERR COUNT must be > 0",
                    ))?);
                }
                "store" | "storedist" if may_store && !is_search => {
                    (self.destination, self.store_distance) =
                        (Some(options.value()?), &*word == "storedist");
                }
                _ if !is_search => return Err(Error::SYNTAX),
                "storedist" if may_store => self.store_distance = true,
                "frommember" if self.from_member || self.centre.is_none() => {
                    self.centre_on(set, options.value()?)?
                }
                "fromlonlat" if !self.from_member => {
                    self.centre = Some(parse_point(options.value()?, options.value()?)?);
                }
                "byradius" if !matches!(shape, Some(Shape::Box { .. })) => {
                    self.area = Some(parse_circle(options.value()?, options.value()?)?);
                }
                "bybox" if !matches!(shape, Some(Shape::Circle { .. })) => {
                    self.area =
                        Some(parse_box(options.value()?, options.value()?, options.value()?)?);
                }
                _ => return Err(Error::SYNTAX),
            }
        }
        Ok(())
    }

    fn check(&self, form: Form, name: &[u8]) -> Result {
        let name = args::shown(name);
        if self.destination.is_some() && self.detail_count() > 0 {
            let what = if form == Form::SearchStore {
                "GEOSEARCHSTORE"
            } else {
                "STORE option in GEORADIUS"
            };
            Err(format!(
                "ERR {what} is not compatible with WITHDIST, WITHHASH and WITHCOORD options"
            ))?;
        } else if self.centre.is_none() && !self.from_member {
            Err(format!(
                "ERR exactly one of FROMMEMBER or FROMLONLAT can be specified for {name}"
            ))?;
        } else if self.area.is_none() && form != Form::RadiusByMember {
            Err(format!("ERR exactly one of BYRADIUS and BYBOX can be specified for {name}"))?;
        } else if self.any && self.count.is_none() {
            Err("ERR the ANY argument requires COUNT argument")?;
        }
        Ok(())
    }

    fn detail_count(&self) -> usize {
        [self.with_distance, self.with_hash, self.with_position].into_iter().map(usize::from).sum()
    }

    fn find<'s>(&self, set: Option<&'s SortedSet>) -> Vec<Found<'s>> {
        let (Some(set), Some(centre), Some((shape, unit))) = (set, self.centre, self.area) else {
            return Vec::new();
        };
        let rank = |bound| set.count_scores(|score| score < bound);
        let nearby = shape
            .cover(centre)
            .into_iter()
            .flat_map(|cell| set.range(rank(cell.start)..rank(cell.end)));
        let inside = nearby.filter_map(|(member, score)| {
            Some(Found {
                member,
                score,
                distance: shape.measure(centre, Point::from_score(score))? / unit,
            })
        });
        let count = self.count.unwrap_or(usize::MAX);
        let mut found: Vec<_> = inside.take(if self.any { count } else { usize::MAX }).collect();
        // A count without ANY means the nearest.
        match self.descending.or((self.count.is_some() && !self.any).then_some(false)) {
            Some(false) => found.sort_by(|a, b| a.distance.total_cmp(&b.distance)),
            Some(true) => found.sort_by(|a, b| b.distance.total_cmp(&a.distance)),
            None => {}
        }
        found.truncate(count);
        found
    }

    fn reply(&self, found: &[Found<'_>], out: &mut Reply) {
        out.array(found.len());
        for place in found {
            if self.detail_count() > 0 {
                out.array(1 + self.detail_count());
            }
            out.bulk(place.member);
            if self.with_distance {
                write_distance(place.distance, out);
            }
            if self.with_hash {
                out.int(place.score as i64);
            }
            if self.with_position {
                write_position(Point::from_score(place.score), out);
            }
        }
    }
}

/// A stored result is replicated as such, since another machine may round or break ties otherwise.
pub(super) fn run(ctx: &mut Ctx<'_>, args: Args<'_>, form: Form, out: &mut Reply) -> Result {
    let may_store = ctx.command.has(WRITE);
    let set = ctx.read::<SortedSet>(args[if form == Form::SearchStore { 2 } else { 1 }])?;
    let search = Search::parse(args, form, may_store, set)?;
    let found = search.find(set);
    let Some(destination) = search.destination else {
        search.reply(&found, out);
        return Ok(());
    };
    let entry = |place: Found<'_>| if search.store_distance { place.distance } else { place.score };
    let result: SortedSet = found.into_iter().map(|place| (place.member, entry(place))).collect();
    let words: Vec<_> = result
        .iter()
        .flat_map(|(member, score)| [format_float(score).into_bytes(), member.to_vec()])
        .collect();
    let has_effect = ctx.inspect(destination).is_some() || !result.is_empty();
    out.count(result.len());
    let event = if form == Form::SearchStore { "geosearchstore" } else { "georadiusstore" };
    ctx.store_result(destination, result, EventClass::ZSET, event);
    if has_effect {
        ctx.replicate_as(&[b"DEL", destination]);
        replicate_words(ctx, "ZADD", destination, &words);
    }
    Ok(())
}

//! `SORT`. Text is compared by its bytes, as by a Redis that runs in the C locale.

use std::cmp::Ordering;

use super::collection::replicate_words;
use crate::command::Origin;
use crate::command::prelude::*;
use crate::value::{Element, List, ValueRef};

#[rustfmt::skip]
pub(crate) const COMMANDS: &[Command] = &[
    Command::new("sort", -2, WRITE | DENY_OOM | DANGEROUS, Keys::Custom(find_keys), "key [BY pattern] [LIMIT offset count] [GET pattern [GET pattern ...]] [ASC|DESC] [ALPHA] [STORE destination]", sort),
    // Not `Keys::FIRST`, since patterns read keys that the request does not name.
    Command::new("sort_ro", -2, READ_ONLY | DANGEROUS, Keys::Custom(|_| vec![1]), "key [BY pattern] [LIMIT offset count] [GET pattern [GET pattern ...]] [ASC|DESC] [ALPHA]", sort),
];

fn find_keys(args: Args<'_>) -> Vec<usize> {
    let (mut at, mut destination) = (2, None);
    while at + 1 < args.len() {
        at += match &*args::Keyword::new(args[at]) {
            "limit" => 3,
            "by" | "get" => 2,
            "store" => {
                destination = Some(at + 1);
                2
            }
            _ => 1,
        };
    }
    [1].into_iter().chain(destination).collect()
}

/// Where to find a string that belongs to an element.
#[derive(Clone, Copy)]
enum Pattern<'a> {
    /// `#`
    Itself,
    /// A pattern without `*`.
    Nowhere,
    /// `prefix*suffix` or `prefix*suffix->field`
    Key { prefix: &'a [u8], suffix: &'a [u8], field: Option<&'a [u8]> },
}

impl<'a> Pattern<'a> {
    fn parse(text: &'a [u8]) -> Self {
        let Some(star) = memchr::memchr(b'*', text) else {
            return if text == b"#" { Self::Itself } else { Self::Nowhere };
        };
        let (prefix, rest) = (&text[..star], &text[star + 1..]);
        match memchr::memmem::find(rest, b"->").filter(|arrow| arrow + 2 < rest.len()) {
            Some(arrow) => {
                Self::Key { prefix, suffix: &rest[..arrow], field: Some(&rest[arrow + 2..]) }
            }
            None => Self::Key { prefix, suffix: rest, field: None },
        }
    }

    fn fetch<'e>(self, ctx: &'e mut Ctx<'_>, element: &'e [u8]) -> Option<Element<'e>> {
        match self {
            Self::Itself => Some(element.into()),
            Self::Nowhere => None,
            Self::Key { prefix, suffix, field } => {
                match (ctx.get(&[prefix, element, suffix].concat())?, field) {
                    (ValueRef::String(text), None) => Some(text.into()),
                    (ValueRef::Hash(hash), Some(field)) => hash.get(field),
                    _ => None,
                }
            }
        }
    }
}

struct Request<'a> {
    by: Pattern<'a>,
    /// False once there has been a `BY` without `*`.
    sorts: bool,
    alpha: bool,
    descending: bool,
    offset: usize,
    count: usize,
    gets: Vec<Pattern<'a>>,
    destination: Option<&'a [u8]>,
}

/// What an element is sorted by. All of one request are of the same kind.
#[derive(PartialEq, PartialOrd)]
enum Weight {
    Number(f64),
    Text(Option<Vec<u8>>),
}

impl<'a> Request<'a> {
    fn parse(args: Args<'a>, may_store: bool) -> Result<Self> {
        let mut options = Options::new(args);
        let mut this = Self {
            by: Pattern::Itself,
            sorts: true,
            alpha: false,
            descending: false,
            offset: 0,
            count: usize::MAX,
            gets: Vec::new(),
            destination: None,
        };
        while let Some(word) = options.keyword() {
            match &*word {
                "asc" => this.descending = false,
                "desc" => this.descending = true,
                "alpha" => this.alpha = true,
                "limit" if options.rest().len() >= 2 => {
                    this.offset = args::int(options.value()?)?.try_into().unwrap_or(0);
                    this.count = args::int(options.value()?)?.try_into().unwrap_or(usize::MAX);
                }
                "by" => {
                    this.by = Pattern::parse(options.value()?);
                    this.sorts &= matches!(this.by, Pattern::Key { .. });
                }
                "get" => this.gets.push(Pattern::parse(options.value()?)),
                "store" if may_store => this.destination = Some(options.value()?),
                _ => return Err(Error::SYNTAX),
            }
        }
        if this.gets.is_empty() {
            this.gets.push(Pattern::Itself);
        }
        Ok(this)
    }

    /// The elements of `key` that the limit leaves, in their final order.
    fn select(&mut self, ctx: &mut Ctx<'_>, key: &[u8]) -> Result<Vec<Vec<u8>>> {
        let must_repeat = self.destination.is_some() || ctx.origin == Origin::Script;
        let elements = match ctx.get(key) {
            None => Vec::new(),
            Some(ValueRef::List(list)) => self.gather(list.iter()),
            Some(ValueRef::SortedSet(set)) => self.gather(set.iter().map(|(member, _)| member)),
            Some(ValueRef::Set(set)) if self.sorts || must_repeat => {
                // A set has no order that another node would share.
                if !self.sorts {
                    (self.sorts, self.alpha, self.by) = (true, true, Pattern::Itself);
                }
                set.iter().map(|member| member.to_vec()).collect()
            }
            Some(ValueRef::Set(set)) => self.limit(set.iter()),
            Some(_) => return Err(Error::WRONG_TYPE),
        };
        if self.sorts { self.sort(ctx, elements) } else { Ok(elements) }
    }

    /// All elements if they are to be sorted, and else those that the limit leaves.
    fn gather<'e>(&self, elements: impl DoubleEndedIterator<Item = Element<'e>>) -> Vec<Vec<u8>> {
        match (self.sorts, self.descending) {
            (true, _) => elements.map(|element| element.to_vec()).collect(),
            (false, false) => self.limit(elements),
            (false, true) => self.limit(elements.rev()),
        }
    }

    fn limit<'e>(&self, elements: impl Iterator<Item = Element<'e>>) -> Vec<Vec<u8>> {
        elements.skip(self.offset).take(self.count).map(|element| element.to_vec()).collect()
    }

    fn sort(&self, ctx: &mut Ctx<'_>, elements: Vec<Vec<u8>>) -> Result<Vec<Vec<u8>>> {
        let weigh = |element: Vec<u8>| Ok((self.weight(self.by.fetch(ctx, &element))?, element));
        let mut weighed = elements.into_iter().map(weigh).collect::<Result<Vec<_>>>()?;
        weighed.sort_by(|a, b| {
            // Equal numbers go by their elements. Equal texts keep their order.
            let order = if self.alpha { a.0.partial_cmp(&b.0) } else { a.partial_cmp(b) };
            let order = order.unwrap_or(Ordering::Equal);
            if self.descending { order.reverse() } else { order }
        });
        Ok(weighed
            .into_iter()
            .skip(self.offset)
            .take(self.count)
            .map(|(_, element)| element)
            .collect())
    }

    fn weight(&self, text: Option<Element<'_>>) -> Result<Weight> {
        Ok(match text.as_deref() {
            text if self.alpha => Weight::Text(text.map(<[u8]>::to_vec)),
            None | Some(b"") => Weight::Number(0.0),
            Some(text) => Weight::Number(
                args::float(text.trim_ascii_start())
                    .map_err(|_| "ERR One or more scores can't be converted into double")?,
            ),
        })
    }
}

fn sort(ctx: &mut Ctx<'_>, args: Args<'_>, out: &mut Reply) -> Result {
    let mut request = Request::parse(&args[2..], ctx.command.has(WRITE))?;
    let is_lookup = |pattern: &Pattern<'_>| matches!(pattern, Pattern::Key { .. });
    if (is_lookup(&request.by) || request.gets.iter().any(is_lookup))
        && !ctx.may_read_every_key(args)
    {
        let option = if is_lookup(&request.by) { "BY" } else { "GET" };
        Err(format!("ERR {option} option of SORT denied due to insufficient ACL permissions."))?;
    }
    let elements = request.select(ctx, args[1])?;
    let cells =
        elements.iter().flat_map(|element| request.gets.iter().map(move |get| (get, element)));
    let Some(destination) = request.destination else {
        out.array(elements.len() * request.gets.len());
        for (get, element) in cells {
            out.bulk_or_null(get.fetch(ctx, element));
            if out.is_full() {
                break;
            }
        }
        return Ok(());
    };
    let fetch = |(get, element): (&Pattern, &Vec<u8>)| {
        get.fetch(ctx, element).as_deref().unwrap_or_default().to_vec()
    };
    let values: Vec<_> = cells.map(fetch).collect();
    out.count(values.len());
    ctx.store_result(destination, List::from_iter(&values), EventClass::LIST, "sortstore");
    // A replica could put elements with equal texts in another order.
    if request.alpha && matches!(request.by, Pattern::Key { .. }) && !values.is_empty() {
        ctx.replicate_as(&[b"DEL", destination]);
        replicate_words(ctx, "RPUSH", destination, &values);
    }
    Ok(())
}

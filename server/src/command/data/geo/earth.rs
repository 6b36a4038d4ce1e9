//! Points and areas on a spherical earth, and the grid that turns a point into a score.
//!
//! A score interleaves 26 bits of column with 26 bits of row, so each cell of each coarser grid is
//! one range of scores. Results must equal Redis's to the last bit, since a Redis primary
//! replicates a search that stores them as a command. So the order of the float operations matters.

use std::ops::Range;

const EARTH_RADIUS: f64 = 6_372_797.560_856;
/// Half the equator in the Mercator projection, in metres.
const HALF_EQUATOR: f64 = 20_037_726.37;
const RADIANS_PER_DEGREE: f64 = std::f64::consts::PI / 180.0;
/// The bits of a column or a row in a score.
const FINEST: u32 = 26;

const LONGITUDE: Axis = Axis { limit: 180.0 };
/// Scores cover the square Mercator map, which leaves out the poles.
const LATITUDE: Axis = Axis { limit: 85.051_128_78 };
const GEOHASH_LATITUDE: Axis = Axis { limit: 90.0 };

/// Degrees from `-limit` to `limit`, cut into `1 << level` equal slots.
struct Axis {
    limit: f64,
}

impl Axis {
    /// The upper limit itself gets a slot past the last one.
    fn slot(&self, degrees: f64, level: u32) -> u32 {
        ((degrees + self.limit) / (2.0 * self.limit) * f64::from(1 << level)) as u32
    }

    fn span(&self, slot: u32, level: u32) -> Range<f64> {
        let edge = |slot: f64| -self.limit + slot / f64::from(1 << level) * (2.0 * self.limit);
        edge(slot.into())..edge(f64::from(slot) + 1.0)
    }

    fn middle(&self, slot: u32) -> f64 {
        let span = self.span(slot, FINEST);
        ((span.start + span.end) / 2.0).clamp(-self.limit, self.limit)
    }
}

/// The slot `step` away, going round at the edges.
fn neighbour(slot: u32, step: i32, level: u32) -> u32 {
    if step == 0 { slot } else { slot.wrapping_add_signed(step) % (1 << level) }
}

/// Masks that keep every other run of 1, 2, 4, 8, 16 and 32 bits.
const RUNS: [u64; 6] = [
    0x5555_5555_5555_5555,
    0x3333_3333_3333_3333,
    0x0f0f_0f0f_0f0f_0f0f,
    0x00ff_00ff_00ff_00ff,
    0x0000_ffff_0000_ffff,
    0x0000_0000_ffff_ffff,
];

fn interleave(column: u32, row: u32) -> u64 {
    let spread = |bits| (0..5).rev().fold(bits, |bits: u64, n| (bits | bits << (1 << n)) & RUNS[n]);
    spread(column.into()) << 1 | spread(row.into())
}

fn even_bits(bits: u64) -> u32 {
    (0..5).fold(bits & RUNS[0], |bits, n| (bits | bits >> (1 << n)) & RUNS[n + 1]) as u32
}

/// A place on the map, in degrees.
#[derive(Clone, Copy, Debug)]
pub(super) struct Point {
    pub(super) longitude: f64,
    pub(super) latitude: f64,
}

impl Point {
    /// `None` if the place is off the map.
    pub(super) fn new(longitude: f64, latitude: f64) -> Option<Self> {
        let on_map = longitude.abs() <= LONGITUDE.limit && latitude.abs() <= LATITUDE.limit;
        on_map.then_some(Self { longitude, latitude })
    }

    /// The middle of the cell that a score stands for. Any score gives some point.
    pub(super) fn from_score(score: f64) -> Self {
        let bits = score as i64 as u64;
        let (column, row) = (even_bits(bits >> 1), even_bits(bits));
        Self { longitude: LONGITUDE.middle(column), latitude: LATITUDE.middle(row) }
    }

    pub(super) fn score(self) -> u64 {
        interleave(LONGITUDE.slot(self.longitude, FINEST), LATITUDE.slot(self.latitude, FINEST))
    }

    /// The standard geohash. Redis gives ten characters and then always a zero.
    pub(super) fn geohash(self) -> [u8; 11] {
        const ALPHABET: &[u8; 32] = b"0123456789bcdefghjkmnpqrstuvwxyz";
        let row = GEOHASH_LATITUDE.slot(self.latitude, FINEST);
        let bits = interleave(LONGITUDE.slot(self.longitude, FINEST), row) >> 2 << 5;
        std::array::from_fn(|n| ALPHABET[(bits >> (50 - 5 * n)) as usize % 32])
    }

    /// Metres along the great circle, by the haversine formula.
    pub(super) fn distance(self, to: Self) -> f64 {
        let half_sine =
            |a: f64, b: f64| ((b * RADIANS_PER_DEGREE - a * RADIANS_PER_DEGREE) / 2.0).sin();
        let across = half_sine(self.longitude, to.longitude);
        if across == 0.0 {
            return self.meridian_distance(to);
        }
        let along = half_sine(self.latitude, to.latitude);
        let haversine = along * along + cos(self.latitude) * cos(to.latitude) * across * across;
        2.0 * EARTH_RADIUS * haversine.min(1.0).sqrt().asin()
    }

    fn meridian_distance(self, to: Self) -> f64 {
        EARTH_RADIUS * (to.latitude * RADIANS_PER_DEGREE - self.latitude * RADIANS_PER_DEGREE).abs()
    }
}

fn cos(degrees: f64) -> f64 {
    (degrees * RADIANS_PER_DEGREE).cos()
}

/// The outline of a search, in metres from its centre.
#[derive(Clone, Copy, Debug)]
pub(super) enum Shape {
    Circle { radius: f64 },
    Box { half_width: f64, half_height: f64 },
}

impl Shape {
    /// The distance from `centre` to `point`, if the point is inside.
    pub(super) fn measure(self, centre: Point, point: Point) -> Option<f64> {
        match self {
            Self::Circle { radius } => Some(centre.distance(point)).filter(|&far| far <= radius),
            Self::Box { half_width, half_height } => {
                let abreast = Point { longitude: centre.longitude, ..point };
                let inside = point.meridian_distance(centre) <= half_height
                    && point.distance(abreast) <= half_width;
                inside.then(|| centre.distance(point))
            }
        }
    }

    /// Ranges of scores that hold all points inside: the centre's cell and those around it that
    /// the shape reaches, in the order in which Redis lists results.
    pub(super) fn cover(self, centre: Point) -> Vec<Range<f64>> {
        const STEPS: [(i32, i32); 9] =
            [(0, 0), (0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)];
        let (longitudes, latitudes) = self.bounds(centre);
        let axes =
            [(LONGITUDE, centre.longitude, longitudes), (LATITUDE, centre.latitude, latitudes)];

        let mut level = self.level(centre);
        let falls_short = axes.iter().any(|(axis, degrees, bounds)| {
            let beside =
                |step| axis.span(neighbour(axis.slot(*degrees, level), step, level), level);
            beside(-1).start > bounds.start || beside(1).end < bounds.end
        });
        if falls_short && level > 1 {
            level -= 1;
        }

        let reach = |(axis, degrees, bounds): &(Axis, f64, Range<f64>), step: i32| {
            let slot = axis.slot(*degrees, level);
            let own = axis.span(slot, level);
            let needless = step < 0 && own.start < bounds.start || step > 0 && own.end > bounds.end;
            (level == 1 || !needless).then(|| neighbour(slot, step, level))
        };
        let mut ranges = Vec::new();
        for (east, north) in STEPS {
            if let Some((column, row)) = reach(&axes[0], east).zip(reach(&axes[1], north)) {
                let (cell, shift) = (interleave(column, row), 2 * (FINEST - level));
                let range = (cell << shift) as f64..((cell + 1) << shift) as f64;
                if !ranges.contains(&range) {
                    ranges.push(range);
                }
            }
        }
        ranges
    }

    /// The longitudes and the latitudes that the shape spans.
    fn bounds(self, centre: Point) -> (Range<f64>, Range<f64>) {
        let (half_width, half_height) = match self {
            Self::Circle { radius } => (radius, radius),
            Self::Box { half_width, half_height } => (half_width, half_height),
        };
        let tall = half_height / EARTH_RADIUS / RADIANS_PER_DEGREE;
        // A metre is the most degrees on the side nearer to the pole.
        let wide =
            half_width / EARTH_RADIUS / cos(centre.latitude.abs() + tall) / RADIANS_PER_DEGREE;
        let around = |middle: f64, reach: f64| middle - reach..middle + reach;
        (around(centre.longitude, wide), around(centre.latitude, tall))
    }

    /// A grid whose cells are somewhat larger than the shape's radius.
    fn level(self, centre: Point) -> u32 {
        let radius = match self {
            Self::Circle { radius } => radius,
            Self::Box { half_width, half_height } => half_width.hypot(half_height),
        };
        let halvings = (0..32).take_while(|&n| radius * 2f64.powi(n) < HALF_EQUATOR).count();
        let narrowing = [66.0, 80.0].iter().filter(|&&from| centre.latitude.abs() > from).count();
        (halvings.saturating_sub(1 + narrowing) as u32).clamp(1, FINEST)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn palermo_has_its_well_known_hashes() {
        let score = Point::new(13.361389, 38.115556).unwrap().score();
        assert_eq!(score, 3_479_099_956_230_698);
        assert_eq!(&Point::from_score(score as f64).geohash(), b"sqc8b49rny0");
    }

    proptest! {
        #[test]
        fn a_cover_holds_the_points_inside(
            longitude in -180.0..180.0, latitude in -75.0..75.0,
            east in -1.0..1.0, north in -1.0..1.0, scale in 0..16,
        ) {
            let (centre, scale) = (Point { longitude, latitude }, 0.5f64.powi(scale));
            let longitude = (longitude + east * scale + 540.0) % 360.0 - 180.0;
            let score = Point { longitude, latitude: latitude + north * scale }.score() as f64;
            let shape = Shape::Circle { radius: centre.distance(Point::from_score(score)) };
            prop_assert_eq!(shape.cover(centre).iter().filter(|range| range.contains(&score)).count(), 1);
        }
    }
}

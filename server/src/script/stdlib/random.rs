//! `math.random` on POSIX's `rand48`: a seed gives the sequence that it gives in Redis, and the C
//! library's generator, which the whole process shares, stays untouched.

use crate::script::context::Context;
use crate::script::lua::{Native, Raise, Stack};

pub(in crate::script) const FUNCTIONS: &[(&str, Native)] =
    &[("random", random), ("randomseed", seed)];

pub(in crate::script) struct Random(u64);

impl Default for Random {
    fn default() -> Self {
        Self(fastrand::u64(..))
    }
}

impl Random {
    /// From 0 up to, but without, 1.
    fn fraction(&mut self) -> f64 {
        const RANGE: u64 = i32::MAX as u64;
        self.0 = self.0.wrapping_mul(0x5_deec_e66d).wrapping_add(0xb) % (1 << 48);
        ((self.0 >> 17) % RANGE) as f64 / RANGE as f64
    }
}

fn random(stack: &mut Stack, context: &mut Context) -> Result<usize, Raise> {
    let fraction = context.state.random.fraction();
    let bound = |slot| stack.number_argument(slot).map(f64::trunc);
    let (low, high) = match stack.top() {
        0 => return stack.push_number(fraction).map(|_| 1),
        1 => (1.0, bound(1)?),
        2 => (bound(1)?, bound(2)?),
        _ => return Err("wrong number of arguments".into()),
    };
    if low > high {
        return Err(Raise::Argument(stack.top(), "interval is empty".into()));
    }
    stack.push_number((fraction * (high - low + 1.0)).floor() + low).map(|_| 1)
}

fn seed(stack: &mut Stack, context: &mut Context) -> Result<usize, Raise> {
    let seed = stack.number_argument(1)? as i64 as u32;
    context.state.random = Random(u64::from(seed) << 16 | 0x330e);
    Ok(0)
}

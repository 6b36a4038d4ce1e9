//! `bit`: LuaBitOp's operations on 32-bit signed integers.

use crate::script::lua::{Native, Raise, Slot, Stack};

pub(in crate::script) const FUNCTIONS: &[(&str, Native)] = &[
    ("tobit", |stack, _| unary(stack, |a| a)),
    ("bnot", |stack, _| unary(stack, |a| !a)),
    ("bswap", |stack, _| unary(stack, u32::swap_bytes)),
    ("band", |stack, _| fold(stack, |a, b| a & b)),
    ("bor", |stack, _| fold(stack, |a, b| a | b)),
    ("bxor", |stack, _| fold(stack, |a, b| a ^ b)),
    ("lshift", |stack, _| shift(stack, u32::wrapping_shl)),
    ("rshift", |stack, _| shift(stack, u32::wrapping_shr)),
    ("arshift", |stack, _| shift(stack, |a, by| a.cast_signed().wrapping_shr(by).cast_unsigned())),
    ("rol", |stack, _| shift(stack, u32::rotate_left)),
    ("ror", |stack, _| shift(stack, u32::rotate_right)),
    ("tohex", |stack, _| to_hex(stack)),
];

/// Adding 2^52 + 2^51 rounds to an integer and leaves it, modulo 2^32, in the lowest bits.
fn argument(stack: &Stack, slot: Slot) -> Result<u32, Raise> {
    Ok((stack.number_argument(slot)? + (3u64 << 51) as f64).to_bits() as u32)
}

fn result(stack: &mut Stack, bits: u32) -> Result<usize, Raise> {
    stack.push_number(bits.cast_signed().into()).map(|_| 1)
}

fn unary(stack: &mut Stack, operation: fn(u32) -> u32) -> Result<usize, Raise> {
    result(stack, operation(argument(stack, 1)?))
}

fn shift(stack: &mut Stack, operation: fn(u32, u32) -> u32) -> Result<usize, Raise> {
    result(stack, operation(argument(stack, 1)?, argument(stack, 2)?))
}

fn fold(stack: &mut Stack, operation: fn(u32, u32) -> u32) -> Result<usize, Raise> {
    let mut bits = argument(stack, 1)?;
    for slot in 2..=stack.top() {
        bits = operation(bits, argument(stack, slot)?);
    }
    result(stack, bits)
}

/// The last digits; a negative count asks for upper case.
fn to_hex(stack: &mut Stack) -> Result<usize, Raise> {
    let bits = argument(stack, 1)?;
    let count = if stack.top() < 2 { 8 } else { argument(stack, 2)?.cast_signed() };
    let digits = if count < 0 { format!("{bits:08X}") } else { format!("{bits:08x}") };
    stack.push_string(&digits[8 - count.unsigned_abs().min(8) as usize..]).map(|_| 1)
}

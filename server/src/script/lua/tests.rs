//! The safe face must hold for any use of it, sensible or not.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::{Lua, Raise, Slot, Stack, Value};
use crate::script::context::{Context, Purpose, State};

const LIMIT: usize = 256 << 10;

type Operation = fn(&mut Stack, &mut Context, Slot) -> Result<Slot, Raise>;

const OPERATIONS: &[Operation] = &[
    |stack, _, _| stack.push_nil(),
    |stack, _, _| stack.push_null(),
    |stack, _, _| stack.push_number(f64::NAN),
    |stack, _, n| stack.push_number(n as f64),
    |stack, _, n| stack.push_string(vec![b'x'; n << 14]),
    |stack, _, n| stack.push_table(n, n),
    |stack, _, slot| stack.push_copy(slot),
    |stack, _, slot| stack.push_item(slot, 1),
    |stack, _, slot| stack.push_field(slot, "name"),
    |stack, _, slot| stack.look_up(slot),
    |stack, _, slot| stack.next(slot).map(|_| 0),
    |stack, _, slot| stack.set(slot).map(|()| 0),
    |stack, _, slot| stack.set_item(slot, 1).map(|()| 0),
    |stack, _, slot| stack.set_field(slot, "name").map(|()| 0),
    |stack, _, slot| stack.set_metatable(slot).map(|()| 0),
    |stack, _, slot| stack.replace(slot).map(|()| 0),
    |stack, _, slot| stack.move_top_to(slot).map(|()| 0),
    |stack, _, slot| stack.string_argument(slot).map(<[u8]>::len),
    |stack, _, slot| stack.keep(slot).and_then(|handle| stack.push_handle(handle)),
    |stack, _, _| stack.compile(b"return ...", c"returns"),
    |stack, _, _| stack.compile(b"error(...)", c"throws"),
    |stack, _, _| stack.compile(b"local t = {} while true do t = {t} end", c"grows"),
    |stack, _, _| stack.compile(b"not Lua", c"broken"),
    |stack, _, _| stack.push_native(|_, _| Ok(usize::MAX)),
    |stack, _, _| stack.push_native(|stack, _| stack.number_argument(1).map(|_| 0)),
    |stack, _, _| stack.push_native(|_, _| Err(Raise::Thrown)),
    |stack, context, slot| stack.call(slot, None, context).map(|()| 0),
    |stack, context, slot| stack.call(slot, Some(1), context).map(|()| 0),
];

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn no_sequence_of_operations_breaks_the_interpreter_or_its_limit(
        steps in prop::collection::vec((0..OPERATIONS.len(), 0..8usize), 0..80),
    ) {
        let (mut state, mut functions) = (State::default(), Vec::new());
        let purpose = Purpose::Load { functions: &mut functions, deadline: None };
        let context = &mut Context::new(&mut state, purpose);
        let mut lua = Lua::new();
        lua.limit_memory(LIMIT);

        let stack = &mut lua.stack();
        for (operation, below_top) in steps {
            let slot = (stack.top() + 1).saturating_sub(below_top);
            // An error is a fine outcome.
            drop(OPERATIONS[operation](stack, context, slot));
        }
        prop_assert!(lua.used_memory() < LIMIT + LIMIT / 8);

        lua.limit_memory(2 * LIMIT);
        let stack = &mut lua.stack();
        let function = stack.compile(b"return 6 * 7", c"check").unwrap();
        stack.call(function, None, context).unwrap();
        prop_assert_eq!(stack.get(function), Value::Number(42.0));
    }
}

//! The fuzzer's entry. `tests/fuzz/run` builds it, and names the target in `BATON_FUZZ`.
#![no_main]

use std::sync::LazyLock;

use baton_server::fuzz;

static TARGET: LazyLock<fn(&[u8])> =
    LazyLock::new(|| match std::env::var("BATON_FUZZ").as_deref() {
        Ok("resp") => fuzz::resp,
        Ok("rdb") => fuzz::rdb,
        Ok("aof") => fuzz::aof,
        Ok("config") => fuzz::config,
        _ => panic!("set BATON_FUZZ to resp, rdb, aof or config"),
    });

libfuzzer_sys::fuzz_target!(|input: &[u8]| TARGET(input));

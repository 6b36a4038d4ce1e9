//! Properties that every row of the table must have.

use std::collections::HashSet;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::{Config, TABLE};

fn everything(config: &Config) -> Vec<(&'static str, Vec<u8>)> {
    TABLE.get(config, &[b"*"])
}

#[test]
fn no_name_has_two_rows() {
    let mut names = HashSet::new();
    for (name, _) in everything(&Config::default()) {
        assert!(names.insert(name), "{name}");
    }
}

/// Words that some kind of setting accepts, at and past the ends of its range.
const WORD: &str =
    "yes|NO|0|-1|[0-9]{1,20}|[0-9]{1,11}(k|KB|gb)|pubsub|swapdb|[KEAlm$]{1,3}|\\PC{0,4}";

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 32,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn whatever_config_set_accepts_survives_a_rewrite(
        values in prop::collection::vec(prop::collection::vec(WORD, 0..5), 8),
        file in prop::sample::select(&["node.conf", "node.toml"][..]),
    ) {
        let mut config = Config::default();
        for (name, _) in everything(&config) {
            for value in values.iter().map(|words| words.join(" ")) {
                let change = [(name.as_bytes(), value.as_bytes())];
                config = TABLE.set(&config, &change, false).unwrap_or(config);
            }
        }
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join(file);
        std::fs::write(&path, "").unwrap();
        TABLE.rewrite(&path, &config).unwrap();
        let loaded = TABLE.load(vec![path.into()]).unwrap();
        prop_assert_eq!(everything(&loaded.config), everything(&config));
    }
}

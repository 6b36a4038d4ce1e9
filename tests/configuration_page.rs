//! The tables in docs/configuration.md come from the tables of settings.

use std::{env, fs};

const PAGE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/configuration.md");
const END_OF_PROSE: &str = "-->\n";

#[test]
fn the_reference_is_current() {
    let page = fs::read_to_string(PAGE).unwrap();
    let (prose, _) = page.split_once(END_OF_PROSE).unwrap();
    let (node, sentinel) =
        (baton_server::settings_reference(), baton_sentinel::settings_reference());
    let current =
        format!("{prose}{END_OF_PROSE}\n## Data nodes\n\n{node}\n## Sentinels\n\n{sentinel}");
    if env::var_os("UPDATE_DOCS").is_some() {
        fs::write(PAGE, current).unwrap();
    } else {
        assert!(page == current, "run: UPDATE_DOCS=1 cargo test --test configuration_page");
    }
}

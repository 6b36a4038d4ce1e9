//! Every syntax, read through a small table, as a program would.

use std::fs;
use std::path::Path;

use baton_settings::kind::{Bind, Bool, Custom, Int, Memory, Octal, Password};
use baton_settings::{Secret, SetError, Table};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

const PEER: Custom<Vec<String>> = Custom {
    syntax: "HOST PORT",
    apply: |peers, args| {
        peers.push(String::from_utf8_lossy(&args.join(&b':')).into());
        Ok(())
    },
};

baton_settings::settings! {
    struct Config {
        "All" {
            port: u16 = 1, Int(0, 65535), immutable;
            bind: Vec<String> = Vec::new(), Bind;
            mode: u32 = 0, Octal, protected;
            maxmemory: usize = 0, Memory(0, usize::MAX);
            read_only: bool = true, Bool, alias("slave-read-only");
            requirepass: Option<Secret> = None, Password;
            peers: Vec<String> = Vec::new(), PEER, named("sentinel peer"), file_only;
        }
    }
}

fn table() -> Table<Config> {
    Table::new(Config::rows()).with_redis_directives()
}

fn parse(name: &str, contents: impl AsRef<[u8]>) -> Result<Config, String> {
    let loaded = table().parse(Path::new(name), contents.as_ref());
    loaded.map(|loaded| loaded.config).map_err(|error| error.to_string())
}

fn load(args: &[&str]) -> Result<Config, String> {
    let loaded = table().load(args.iter().map(Into::into).collect());
    loaded.map(|loaded| loaded.config).map_err(|error| error.to_string())
}

fn password(config: &Config) -> &[u8] {
    config.requirepass.as_ref().map_or(b"", Secret::expose)
}

const CONF: &str = "# café\nPORT 7000\nbind a -b\nmode 770\nmaxmemory 2KB\nslave-read-only No\n\
    requirepass \"a \\\"b\"\nSentinel Peer h 1\nsentinel peer i 2\n";
const TOML: &str = "# café\nport = 7_000\nbind = ['a', '-b']\nmode = 0o770\nmaxmemory = '2kb'\n\
    read_only = false\nrequirepass = 'a \"b'\n[sentinel]\npeer = [['h', 1], ['i', 2]]\n";

fn assert_is_sample(config: &Config) {
    assert_eq!((config.port, config.mode, config.maxmemory), (7000, 0o770, 2048));
    assert_eq!((config.read_only, password(config)), (false, &b"a \"b"[..]));
    assert_eq!(config.bind, ["a", "-b"]);
    assert_eq!(config.peers, ["h:1", "i:2"]);
}

#[test]
fn a_file_means_the_same_however_it_was_saved() {
    for (name, text) in [("a.conf", CONF), ("a.TOML", TOML)] {
        let utf16 = |text: &str, unit: fn(u16) -> [u8; 2]| -> Vec<u8> {
            text.encode_utf16().flat_map(unit).collect()
        };
        let marked = format!("\u{feff}{}", text.replace('\n', "\r\n"));
        for bytes in [
            text.into(),
            text.replace('\n', "\r").into(),
            text.trim_end().into(),
            text.chars().map(|latin1| latin1 as u8).collect(),
            utf16(&marked, u16::to_le_bytes),
            utf16(&marked, u16::to_be_bytes),
            utf16(text, u16::to_le_bytes),
            marked.into(),
        ] {
            assert_is_sample(&parse(name, bytes).unwrap());
        }
    }
}

#[test]
fn flags_are_directives() {
    let mut args = vec!["--port=7000", "--bind", "a", "-b", "--mode 770", "--maxmemory", "2kb"];
    args.extend(["--read-only", "no", "--requirepass", "a \"b"]);
    args.extend(["--sentinel", "peer", "h", "1", "--sentinel", "peer", "i", "2"]);
    assert_is_sample(&load(&args).unwrap());
    assert_eq!(password(&load(&["--requirepass", "--check"]).unwrap()), b"--check");
}

#[test]
fn an_error_names_the_place_and_the_cause() {
    for (name, text, expected) in [
        ("a.conf", &b"\nprot 1"[..], "a.conf:2: unknown directive `prot`; did you mean `port`?"),
        ("a.conf", b"sentinel pear", "did you mean `sentinel peer`?"),
        ("a.conf", b"port 70000", "a.conf:1: `port`: argument must be between 0 and 65535"),
        ("a.conf", b"port 1 # why", "a comment needs a line of its own"),
        ("a.conf", b"port = 1", "leave out the `=`"),
        ("a.conf", b"requirepass \"a", "a.conf:1: unbalanced quotes"),
        ("a.conf", b"requirepass=hunter2", "unknown directive `requirepass=`; did"),
        ("a.conf", b"maxmemory 99999999999gb", "must be a memory value"),
        ("a.conf", b"loadmodule x.so", "Baton has no modules"),
        ("a.conf", b"REDIS0010\xfa\0", "not a text file"),
        ("a.toml", b"port = 1\nport = 2", "a.toml:2: duplicate key"),
        ("a.toml", b"\n\nport = 1.5", "a.toml:3: `port`: argument couldn't be parsed"),
        ("a.toml", b"port = 0o17", "couldn't be parsed into an integer"),
        ("a.toml", b"requirepass = 'caf\xe9'", "a.toml:1: this value is not UTF-8"),
    ] {
        let error = parse(name, text).unwrap_err();
        assert!(error.contains(expected), "{error}");
    }
}

#[test]
fn a_directive_without_meaning_is_mentioned_once() {
    let text = b"syslog-enabled no\nsyslog-ident x\nsyslog-enabled yes\n";
    let warnings = table().parse(Path::new("a.conf"), text).unwrap().warnings;
    let [warning] = &warnings[..] else { panic!("{warnings:?}") };
    assert!(warning.starts_with("no effect: syslog-enabled, syslog-ident ("), "{warning}");
}

#[test]
fn a_value_in_a_legacy_encoding_is_kept_and_pointed_out() {
    let loaded = table().parse(Path::new("a.conf"), b"requirepass caf\xe9").unwrap();
    assert_eq!(password(&loaded.config), b"caf\xe9");
    assert!(loaded.warnings[0].starts_with("a.conf:1: `requirepass`: the value is not UTF-8"));
}

#[test]
fn includes_take_effect_where_they_stand() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name).display().to_string();
    fs::create_dir(path("d")).unwrap();
    fs::write(path("d/1.conf"), "port 2\nmaxmemory 2\nmode 2").unwrap();
    fs::write(path("d/2.toml"), "port = 3").unwrap();
    fs::write(path("main.conf"), "port 1\ninclude d/*\ninclude none/*.conf\nmode 4").unwrap();
    let config = load(&[&path("main.conf"), "--maxmemory", "5"]).unwrap();
    assert_eq!((config.port, config.mode, config.maxmemory), (3, 4, 5));

    fs::write(path("d/3.conf"), "\ninclude ../main.conf").unwrap();
    let error = load(&[&path("main.conf")]).unwrap_err();
    assert!(error.contains("3.conf:2") && error.ends_with("it includes itself"), "{error}");
    assert!(load(&["--include", &path("missing")]).unwrap_err().contains("can't include"));
}

#[test]
fn a_secret_can_come_from_elsewhere_but_never_be_missing() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let from_file = ["--requirepass", "file", file.path().to_str().unwrap()];
    assert!(load(&from_file).unwrap_err().ends_with("is empty"));
    fs::write(&file, "s3 cret\r\n").unwrap();
    let config = load(&from_file).unwrap();
    assert_eq!(password(&config), b"s3 cret");
    assert_eq!(format!("{:?}", config.requirepass), "Some(Secret(..))");

    let config = parse("a.toml", "requirepass = { env = 'CARGO_PKG_NAME' }").unwrap();
    assert_eq!(password(&config), b"baton-settings");
    assert!(load(&["--requirepass", "env", "BATON_UNSET"]).unwrap_err().ends_with("is not set"));
}

#[test]
fn set_refuses_what_may_not_change() {
    let refusal = |changes: &[(&[u8], &[u8])]| match table().set(&Config::default(), changes, false)
    {
        Err(SetError::Failed { cause, .. }) => cause,
        other => format!("{other:?}"),
    };
    assert_eq!(refusal(&[(b"port", b"1")]), "can't set immutable config");
    assert_eq!(refusal(&[(b"mode", b"1")]), "can't set protected config");
    assert_eq!(refusal(&[(b"read-only", b"no"), (b"SLAVE-read-only", b"")]), "duplicate parameter");
    assert_eq!(refusal(&[(b"sentinel peer", b"h 1")]), r#"Err(Unknown("sentinel peer"))"#);
}

fn rewritten(name: &str, before: &str, changes: &[(&[u8], &[u8])]) -> Vec<u8> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join(name);
    fs::write(folder.path().join("other.conf"), "maxmemory 7").unwrap();
    fs::write(&path, before).unwrap();
    let config = table().set(&load(&[path.to_str().unwrap()]).unwrap(), changes, true).unwrap();
    table().rewrite(&path, &config).unwrap();
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 2);
    fs::read(path).unwrap()
}

#[test]
fn a_rewrite_touches_only_what_changed() {
    let changes: &[(&[u8], &[u8])] = &[(b"maxmemory", b"1048576"), (b"read-only", b"no")];
    for (name, before, after) in [
        (
            "a.conf",
            "# note\nmaxmemory 1\nPORT 2\nmaxmemory 3",
            "# note\nmaxmemory 1mb\nPORT 2\nread-only no\n",
        ),
        (
            "a.conf",
            "maxmemory 1\ninclude other.conf\n",
            "include other.conf\nmaxmemory 1mb\nread-only no\n",
        ),
        (
            "a.toml",
            "maxmemory = [\n1]\n[sentinel]\npeer = ['h', 1]\n",
            "maxmemory = \"1mb\"\nread-only = false\n[sentinel]\npeer = ['h', 1]\n",
        ),
    ] {
        assert_eq!(String::from_utf8(rewritten(name, before, changes)).unwrap(), after);
    }
    let before = "[requirepass]\nenv = 'CARGO_PKG_NAME'\n";
    assert_eq!(
        rewritten("a.toml", before, &[(b"requirepass", b"new")]),
        b"requirepass = \"new\"\n"
    );
}

/// A sample with a few bytes overwritten: closer to the grammar than noise is.
fn damaged(sample: &'static str) -> impl Strategy<Value = Vec<u8>> {
    prop::collection::vec((0..sample.len(), any::<u8>()), 1..6).prop_map(move |changes| {
        let mut bytes = sample.as_bytes().to_vec();
        changes.into_iter().for_each(|(at, byte)| bytes[at] = byte);
        bytes
    })
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn any_input_loads_or_gets_a_one_line_error(
        bytes in prop_oneof![damaged(CONF), damaged(TOML), any::<Vec<u8>>()],
        name in prop::sample::select(&["a.conf", "a.toml"][..]),
    ) {
        if let Err(error) = parse(name, bytes) {
            prop_assert!(error.starts_with(name) && !error.contains('\n'), "{error}");
        }
    }

    #[test]
    fn any_password_survives_a_rewrite(bytes: Vec<u8>, text: String, size: usize) {
        let size_text = size.to_string();
        for (name, secret) in [("a.conf", &bytes[..]), ("a.toml", text.as_bytes())] {
            let changes = [(&b"requirepass"[..], secret), (b"maxmemory", size_text.as_bytes())];
            let config = parse(name, rewritten(name, "", &changes)).unwrap();
            prop_assert_eq!((password(&config), config.maxmemory), (secret, size));
        }
    }
}

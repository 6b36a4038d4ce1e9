use proptest::prelude::*;

use super::*;

fn acl(requirepass: Option<&str>, lines: &[&str]) -> Result<Acl, String> {
    let commands = [
        ("get", vec!["read"]),
        ("set", vec!["write"]),
        ("config", vec![]),
        ("config|get", vec!["admin", "read"]),
        ("config|set", vec!["admin"]),
    ];
    let catalog = Catalog::new(commands.map(|(name, of)| (name.to_owned(), of)), &["cluster"]);
    let policy = Policy { protected_mode: true, ..Policy::default() };
    let lines = lines.iter().map(|line| line.split(' ').map(Vec::from).collect()).collect();
    Acl::new(catalog, policy, requirepass.map(str::as_bytes), Source::Lines(lines))
}

#[test]
fn only_the_whole_password_is_accepted() {
    let acl = acl(Some("secret"), &[]).unwrap();
    assert!(acl.log_in(b"default", Some(b"secret")).is_ok());
    assert!(acl.log_in(b"other", Some(b"secret")).is_err());
    for wrong in [None, Some(""), Some("secre"), Some("secrets")] {
        assert!(acl.log_in(b"default", wrong.map(str::as_bytes)).is_err());
    }
}

#[test]
fn protected_mode_needs_loopback_or_a_password() {
    let (remote, open) = ("192.0.2.1".parse().unwrap(), acl(None, &[]).unwrap());
    assert!(open.shuts_out(remote));
    assert!(!open.shuts_out("::ffff:127.0.0.1".parse().unwrap()));
    assert!(!acl(Some("secret"), &[]).unwrap().shuts_out(remote));
    open.configure(Policy::default(), None);
    assert!(!open.shuts_out(remote));
}

#[test]
fn an_error_in_a_line_does_not_show_what_may_be_a_password() {
    assert_eq!(acl(None, &["a on hunter2"]).unwrap_err(), "`user`: user 'a': rule 2: Syntax error");
}

const RULES: &[&str] = &[
    "on",
    "off",
    "nopass",
    ">a",
    "<a",
    "reset",
    "+@all",
    "-@all",
    "+@read",
    "-@read",
    "+@admin",
    "-@admin",
    "+get",
    "-get",
    "+get|a",
    "+config",
    "-config",
    "+config|get",
    "-config|set",
    "+cluster|slots",
    "~*",
    "~a*",
    "%R~*",
    "%W~*",
    "%R~b",
    "resetkeys",
    "&*",
    "&c",
    "resetchannels",
    "(+set %W~a)",
    "clearselectors",
];

proptest! {
    #[test]
    fn a_listed_user_is_read_back_with_the_same_permissions(
        rules in prop::collection::vec(prop::sample::select(RULES), 0..12),
    ) {
        let first = acl(None, &["u"]).unwrap();
        rules.iter().for_each(|rule| drop(first.set_user(b"u", &[rule.as_bytes()])));
        let line = String::from_utf8(first.listing().pop().unwrap()).unwrap();
        let second = acl(None, &[&line["user ".len()..]]).unwrap();
        prop_assert_eq!(first.listing(), second.listing());
        for (command, key) in (0..5).flat_map(|id| [(id, &b"a"[..]), (id, b"b")]) {
            for access in [KeyAccess::READ, KeyAccess::WRITE, KeyAccess::BOTH] {
                let (keys, first_argument) = (vec![(key, access)], Some(key));
                let request = Request { command, keys, first_argument, ..Request::default() };
                let verdict = |acl: &Acl| acl.check(&Login(acl.account(b"u")), &request);
                prop_assert_eq!(verdict(&first), verdict(&second));
            }
        }
    }

    #[test]
    fn no_rule_panics(rule in "[-+~%&()<>#!@|RWa \\x00é]{0,6}") {
        let acl = acl(None, &[]).unwrap();
        let taken = acl.set_user(b"u", &[rule.as_bytes()]).is_ok();
        prop_assert_eq!(acl.has_user(b"u"), taken);
    }
}

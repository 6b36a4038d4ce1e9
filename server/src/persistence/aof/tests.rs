//! The parsers against any input, and the loader against every way that a file can end.

use std::fs::{self, File};
use std::io::BufReader;
use std::sync::Arc;

use baton_proto::acl::Acl;
use baton_proto::control::Position;
use baton_proto::ids::HistoryId;
use baton_proto::resp::encode_command;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::journal::Journal;
use super::log::{Log, Reach};
use super::manifest::{Manifest, Part};
use super::reader::{Fault, Reader, Record};
use super::{Ending, Paths, load};
use crate::command::Registry;
use crate::config::Config;

type Commands = Vec<Vec<Vec<u8>>>;

fn read(bytes: &[u8], capacity: usize) -> (Commands, Option<Fault>) {
    let (mut reader, mut commands) =
        (Reader::new(BufReader::with_capacity(capacity, bytes), 0), Vec::new());
    loop {
        match reader.next() {
            Ok(Some(Record::Command(args))) => {
                commands.push(args.iter().map(|it| it.to_vec()).collect())
            }
            Ok(Some(Record::Annotation(_))) => {}
            ended => return (commands, ended.err()),
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn a_cut_file_gives_its_whole_commands_and_is_never_corrupt(
        commands in vec(vec(vec(any::<u8>(), 0..20), 1..4), 1..10),
        cut: prop::sample::Index,
        capacity in 1..64usize,
    ) {
        let (mut bytes, mut ends) = (Vec::new(), Vec::new());
        for command in &commands {
            bytes.extend_from_slice(b"#TS:1\r\n");
            encode_command(&mut bytes, command);
            ends.push(bytes.len());
        }
        let cut = cut.index(bytes.len() + 1);
        let (found, fault) = read(&bytes[..cut], capacity);
        prop_assert_eq!(&found[..], &commands[..ends.partition_point(|&end| end <= cut)]);
        prop_assert!(matches!(fault, None | Some(Fault::Torn)), "{fault:?}");
    }

    #[test]
    fn noise_is_read_the_same_through_any_buffer(
        noise in "([*$]-?[0-9]{0,2}|[*$]4294967295|\r\n|\r|\n|[a#]){0,40}",
        capacity in 1..9usize,
    ) {
        let outcome = |capacity| format!("{:?}", read(noise.as_bytes(), capacity));
        prop_assert_eq!(outcome(capacity), outcome(1000));
    }

    #[test]
    fn a_manifest_reads_back(stem in "[^/\\\\\0]{1,12}", has_base: bool, count in 1..4u64) {
        let part = |sequence| Part { name: format!("{stem}.{sequence}"), sequence };
        let (base, increments) = (has_base.then(|| part(9)), (1..=count).map(part).collect());
        let manifest = Manifest { base, increments };
        prop_assert_eq!(Manifest::parse(manifest.to_string().as_bytes()), Ok(manifest));
    }

    #[test]
    fn a_manifest_that_is_accepted_names_nothing_outside_its_folder(
        text in r#"(#?file (a|b|\.\./a|"a b"|"\\x2f"|") seq [120x] type [bihx]?\n){0,3}"#,
    ) {
        for part in Manifest::parse(text.as_bytes()).iter().flat_map(Manifest::parts) {
            prop_assert!(["a", "b", "a b"].contains(&&*part.name) && part.sequence > 0);
        }
    }
}

#[test]
fn a_bad_manifest_is_refused_with_its_line() {
    for (text, error) in [
        ("# nothing\n", "it lists no file"),
        ("file a seq 1 type b\nfile b seq 1 type", "line 2: it is cut short"),
        ("file a seq 1 type b\nfile b seq 2 type b\n", "line 2: there is a base file already"),
        ("file a seq 2 type i\nfile b seq 2 type i\n", "line 2: `seq` does not rise"),
        ("file a seq 1 type b\nfile a seq 2 type i\n", "line 2: the file is listed twice"),
        ("file ../a seq 1 type b\n", "line 1: `file` is not a plain file name"),
    ] {
        assert_eq!(Manifest::parse(text.as_bytes()), Err(error.into()));
    }
}

/// An append-only file of three writes, of one, two and three keys, and a ping.
struct Sample {
    _folder: tempfile::TempDir,
    config: Config,
    commands: &'static Registry,
    acl: Arc<Acl>,
    bytes: Vec<u8>,
    /// The length, the number of keys and the offset after each.
    steps: Vec<(usize, usize, u64)>,
}

impl Sample {
    fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let config = Config { dir: folder.path().into(), ..Config::default() };
        let paths = Paths::new(&config);
        fs::create_dir(config.dir.join(&config.appenddirname)).unwrap();
        fs::write(paths.manifest(), "file appendonly.aof.1.incr.aof seq 1 type i\n").unwrap();
        let reach = |mark, offset| Reach {
            mark,
            place: Some((Position { history: HistoryId([7; 20]), offset }, 0)),
        };
        let mut log = Log::new(File::create(paths.named("1.incr.aof")).unwrap(), 0, reach(0, 100));
        let (mut journal, mut steps) = (Journal::default(), Vec::new());
        for (keys, offset) in [(0, 114), (1, 200), (2, 300), (3, 400), (0, 414)] {
            log.complete().unwrap();
            steps.push((
                log.len as usize,
                log.written.mark as usize,
                log.written.place.unwrap().0.offset,
            ));
            for _ in 0..keys {
                journal.record(Some(0), &["SET", &journal.mark.to_string(), "v"]);
                // The write of two keys is one transaction.
                if keys != 2 {
                    journal.commit();
                }
            }
            log.add(&journal.take(), reach(journal.mark, offset), Some(offset));
        }
        log.complete().unwrap();
        steps.push((log.len as usize, 6, 414));
        let bytes = fs::read(paths.named("1.incr.aof")).unwrap();
        let commands = Box::leak(Box::new(Registry::new(&[]).unwrap()));
        let acl = Arc::new(config.open_acl(commands.catalog(), &mut Vec::new()).unwrap());
        Self { _folder: folder, config, commands, acl, bytes, steps }
    }

    /// The number of keys, the offset, and the length at which appending would go on.
    fn load(&self, bytes: &[u8]) -> (usize, Option<u64>, Option<usize>) {
        fs::write(Paths::new(&self.config).named("1.incr.aof"), bytes).unwrap();
        let loaded = load(&self.config, self.commands, self.acl.clone(), drop).unwrap();
        let len =
            if let Ending::Open(last) = loaded.ending { Some(last.len as usize) } else { None };
        (loaded.image.store.key_count(), loaded.image.position.map(|it| it.offset), len)
    }
}

#[test]
fn every_cut_leaves_data_that_matches_its_position() {
    let sample = Sample::new();
    for cut in sample.steps[0].0..=sample.bytes.len() {
        let &(len, keys, offset) = sample.steps.iter().rfind(|step| step.0 <= cut).unwrap();
        let zeros = vec![0; cut % 3 * 3000];
        let found = sample.load(&[&sample.bytes[..cut], &zeros].concat());
        assert_eq!(found, (keys, Some(offset), Some(len)), "cut at {cut}");
    }
}

#[test]
fn what_redis_adds_is_kept_and_voids_the_position() {
    let sample = Sample::new();
    let mut added = Vec::new();
    encode_command(&mut added, &["SELECT", "0"]);
    encode_command(&mut added, &["SET", "r", ""]);
    let whole = [&sample.bytes[..], &added].concat();
    assert_eq!(sample.load(&whole), (7, None, Some(whole.len())));
    // Redis has cut a torn write of three keys after its note, and added less than was missing.
    let write = sample.steps[3].0;
    let after_note = write + memchr::memchr(b'\n', &sample.bytes[write..]).unwrap() + 1;
    assert_eq!(sample.load(&[&sample.bytes[..after_note], &added].concat()), (4, None, None));
}

#[test]
fn a_command_that_was_edited_out_voids_the_position() {
    let (sample, mut command) = (Sample::new(), Vec::new());
    encode_command(&mut command, &["SET", "4", "v"]);
    let at = memchr::memmem::find(&sample.bytes, &command).unwrap();
    let (keys, offset, _) =
        sample.load(&[&sample.bytes[..at], &sample.bytes[at + command.len()..]].concat());
    assert_eq!((keys, offset), (5, None));
}

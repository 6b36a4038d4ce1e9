//! The classes of keyspace notification, and their letters in `notify-keyspace-events`.

use baton_settings::kind::Scalar;

bitflags::bitflags! {
    #[derive(Debug, Clone, Copy, PartialEq, Eq)]
    pub struct EventClass: u16 {
        const GENERIC = 1 << 0;
        const STRING = 1 << 1;
        const LIST = 1 << 2;
        const SET = 1 << 3;
        const HASH = 1 << 4;
        const ZSET = 1 << 5;
        const EXPIRED = 1 << 6;
        const EVICTED = 1 << 7;
        const STREAM = 1 << 8;
        const MODULE = 1 << 9;
        /// What the letter `A` stands for: all of the above.
        const ALL = (1 << 10) - 1;
        const NEW = 1 << 10;
        const KEY_MISS = 1 << 11;
        /// Publish on `__keyspace@DB__:KEY`.
        const KEYSPACE = 1 << 12;
        /// Publish on `__keyevent@DB__:EVENT`.
        const KEYEVENT = 1 << 13;
    }
}

/// In the order in which Redis shows them.
const LETTERS: [(u8, EventClass); 15] = [
    (b'A', EventClass::ALL),
    (b'g', EventClass::GENERIC),
    (b'$', EventClass::STRING),
    (b'l', EventClass::LIST),
    (b's', EventClass::SET),
    (b'h', EventClass::HASH),
    (b'z', EventClass::ZSET),
    (b'x', EventClass::EXPIRED),
    (b'e', EventClass::EVICTED),
    (b't', EventClass::STREAM),
    (b'd', EventClass::MODULE),
    (b'n', EventClass::NEW),
    (b'K', EventClass::KEYSPACE),
    (b'E', EventClass::KEYEVENT),
    (b'm', EventClass::KEY_MISS),
];

pub(super) struct EventLetters;

baton_settings::scalar_kinds!(EventLetters);

impl Scalar<EventClass> for EventLetters {
    fn syntax(&self) -> String {
        "letters of `KEAg$lshzxetdnm`".into()
    }

    fn parse(&self, arg: &[u8]) -> Result<EventClass, String> {
        let class = |byte: &u8| LETTERS.iter().find(|(letter, _)| letter == byte).map(|it| it.1);
        let classes: Option<EventClass> = arg.iter().map(class).collect();
        classes.ok_or_else(|| "Invalid event class character. Use 'Ag$lshzxeKEtmdn'.".into())
    }

    fn show(&self, value: &EventClass) -> Vec<u8> {
        let mut rest = *value;
        let mut letters = Vec::new();
        for (letter, class) in LETTERS {
            if rest.contains(class) {
                rest.remove(class);
                letters.push(letter);
            }
        }
        letters
    }
}

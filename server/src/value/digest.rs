//! The SHA-1 digests of `DEBUG DIGEST` and `DEBUG DIGEST-VALUE`, equal to Redis's for equal data.
//!
//! What has an order is mixed in and what has none is XORed in, so neither the order of keys nor
//! the encoding of a value matters. As in Redis, deadlines count only by their presence, and
//! consumer groups not at all.

use baton_proto::number::format_significant;

use super::ValueRef;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Digest([u8; 20]);

impl Digest {
    pub fn of_value(value: ValueRef<'_>, has_deadline: bool) -> Self {
        Self::default().with_value(value, has_deadline)
    }

    /// Comes before the keys of each database that has any, in ascending order.
    pub fn begin_db(&mut self, index: usize) {
        self.mix(&(index as u32).to_be_bytes());
    }

    pub fn add(&mut self, key: &[u8], value: ValueRef<'_>, has_deadline: bool) {
        self.xor(&Self::of_sequence(&[key]).with_value(value, has_deadline).0);
    }

    pub fn hex(&self) -> String {
        self.0.iter().map(|byte| format!("{byte:02x}")).collect()
    }

    fn with_value(mut self, value: ValueRef<'_>, has_deadline: bool) -> Self {
        let type_number: u32 = match value {
            ValueRef::String(_) => 0,
            ValueRef::List(_) => 1,
            ValueRef::Set(_) => 2,
            ValueRef::SortedSet(_) => 3,
            ValueRef::Hash(_) => 4,
            ValueRef::Stream(_) => 6,
        };
        self.mix(&type_number.to_be_bytes());
        match value {
            ValueRef::String(text) => self.mix(text),
            ValueRef::List(list) => list.iter().for_each(|element| self.mix(&element)),
            ValueRef::Set(set) => set.iter().for_each(|member| self.xor(&member)),
            ValueRef::SortedSet(set) => set.iter().for_each(|(member, score)| {
                self.xor(&Self::of_sequence(&[&member, score_text(score).as_bytes()]).0);
            }),
            ValueRef::Hash(hash) => hash.iter().for_each(|(field, value)| {
                self.xor(&Self::of_sequence(&[&field, &value]).0);
            }),
            ValueRef::Stream(stream) => stream.log().entries().for_each(|entry| {
                self.mix(format!("{}.{}", entry.id.ms, entry.id.seq).as_bytes());
                entry.fields.flat_map(<[_; 2]>::from).for_each(|text| self.mix(text));
            }),
        }
        if has_deadline {
            self.xor(b"!!expire!!");
        }
        self
    }

    fn of_sequence(parts: &[&[u8]]) -> Self {
        let mut digest = Self::default();
        parts.iter().for_each(|part| digest.mix(part));
        digest
    }

    fn xor(&mut self, bytes: &[u8]) {
        self.0.iter_mut().zip(sha1(bytes)).for_each(|(own, other)| *own ^= other);
    }

    fn mix(&mut self, bytes: &[u8]) {
        self.xor(bytes);
        self.0 = sha1(&self.0);
    }
}

fn sha1(bytes: &[u8]) -> [u8; 20] {
    sha1_smol::Sha1::from(bytes).digest().bytes()
}

/// A score as C's `%.17g` prints it, which is what Redis digests up to 7.0. Later versions digest
/// the shortest text, so they disagree with 7.0, and with Baton, on a score such as 0.1.
fn score_text(score: f64) -> String {
    format_significant(score, 17)
}

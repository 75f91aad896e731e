//! The results of queries that have come before, found by a hash of the query.
//!
//! An entry holds no query, so its size does not depend on the dimension: 24 bytes, and 8 for each result.

use bytemuck::{Pod, Zeroable};
use dqf_base::{Buffer, Damage, SectionReader, SectionWriter, ensure, prefetch};
use dqf_distance::Candidate;
use xxhash_rust::xxh3::xxh3_128;

/// A slot of the directory is an entry's number and, above that, some bits of its key.
const ENTRY_BITS: u32 = 24;
const MOST_ENTRIES: usize = (1 << ENTRY_BITS) - 1;
const EMPTY: u32 = u32::MAX;
/// Slots for each entry, at least.
const SLOTS_PER_ENTRY: usize = 2;
const HEAD_WORDS: usize = size_of::<Head>() / size_of::<u64>();

/// Stands for one prepared query. With 128 bits, no two queries ever share one by chance.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Pod, Zeroable)]
#[repr(transparent)]
pub struct Key([u64; 2]);

impl Key {
    /// The key of a prepared query.
    #[inline]
    pub fn of(query: &[f32]) -> Self {
        Self(bytemuck::cast(xxh3_128(bytemuck::cast_slice(query))))
    }

    #[inline]
    fn tag(self) -> u32 {
        self.0[1] as u32 >> ENTRY_BITS
    }
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Head {
    key: Key,
    /// The nodes that there were when the results were found.
    known_nodes: u32,
    /// How often the query has come, decayed.
    score: f32,
}

/// The `k` results of each of many queries, the most popular first.
#[derive(Clone)]
pub struct Repeats {
    k: usize,
    /// For each entry a head, and then its results.
    words: Buffer<u64>,
    /// An open-addressed table of the entries.
    directory: Buffer<u32>,
}

impl Repeats {
    fn assemble(k: usize, words: Buffer<u64>) -> Self {
        let slots = (SLOTS_PER_ENTRY * words.len() / (HEAD_WORDS + k)).next_power_of_two();
        let mut directory = Buffer::zeroed(slots);
        directory.fill(EMPTY);
        for (entry, words) in (0..).zip(words.chunks(HEAD_WORDS + k)) {
            let key = Key([words[0], words[1]]);
            let mut slot = key.0[0] as usize % slots;
            while directory[slot] != EMPTY {
                slot = (slot + 1) % slots;
            }
            directory[slot] = key.tag() << ENTRY_BITS | entry;
        }
        Self { k, words, directory }
    }

    /// The results that each entry holds.
    #[inline]
    pub fn k(&self) -> usize {
        self.k
    }

    /// The number of entries.
    pub fn len(&self) -> usize {
        self.words.len() / (HEAD_WORDS + self.k)
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.words.is_empty()
    }

    /// The bytes that they take.
    pub fn bytes(&self) -> usize {
        size_of_val(&self.words[..]) + size_of_val(&self.directory[..])
    }

    #[inline]
    fn entry(&self, entry: usize) -> &[u64] {
        &self.words[entry * (HEAD_WORDS + self.k)..][..HEAD_WORDS + self.k]
    }

    #[inline]
    fn head(&self, entry: usize) -> &Head {
        &bytemuck::cast_slice(&self.entry(entry)[..HEAD_WORDS])[0]
    }

    /// The entry of the query that has this key.
    #[inline]
    pub fn find(&self, key: Key) -> Option<usize> {
        let mask = self.directory.len() - 1;
        let mut slot = key.0[0] as usize & mask;
        while self.directory[slot] != EMPTY {
            let entry = self.directory[slot] as usize & MOST_ENTRIES;
            if self.directory[slot] >> ENTRY_BITS == key.tag() {
                prefetch(self.entry(entry));
                if self.head(entry).key == key {
                    return Some(entry);
                }
            }
            slot = (slot + 1) & mask;
        }
        None
    }

    /// An entry's results, nearest first.
    #[inline]
    pub fn results(&self, entry: usize) -> &[Candidate] {
        bytemuck::cast_slice(&self.entry(entry)[HEAD_WORDS..])
    }

    /// The nodes that there were when an entry's results were found. It knows nothing of later ones.
    #[inline]
    pub fn known_nodes(&self, entry: usize) -> u32 {
        self.head(entry).known_nodes
    }

    /// How often an entry's query has come, decayed.
    pub fn score(&self, entry: usize) -> f32 {
        self.head(entry).score
    }

    /// The entries that lose no result when each node becomes `node(it)`, which keeps their order, and the first `n`
    /// nodes become the first `end(n)`.
    #[must_use]
    pub fn renumbered(&self, node: impl Fn(u32) -> Option<u32>, end: impl Fn(u32) -> u32) -> Self {
        let mut words = Buffer::default();
        for entry in 0..self.len() {
            let kept = |result: &Candidate| Some(Candidate::new(result.score(), node(result.node())?));
            if let Some(results) = self.results(entry).iter().map(kept).collect::<Option<Vec<_>>>() {
                let head = Head { known_nodes: end(self.known_nodes(entry)), ..*self.head(entry) };
                words.extend_from_slice(&bytemuck::cast::<Head, [u64; HEAD_WORDS]>(head));
                words.extend_from_slice(bytemuck::cast_slice(&results));
            }
        }
        Self::assemble(self.k, words)
    }

    /// Adds the `repeats.*` sections.
    pub fn save<'a>(&'a self, sections: &mut SectionWriter<'a>) {
        sections.json("repeats.k", &self.k);
        sections.array("repeats.entries", &self.words);
    }

    /// Reads what [`Self::save`] wrote, if it did, and checks it against an index of this many `nodes`.
    pub fn open(sections: &SectionReader, nodes: usize) -> Result<Option<Self>, Damage> {
        if !sections.has("repeats.entries") {
            return Ok(None);
        }
        let k = sections.json::<usize>("repeats.k")?;
        let words = sections.array::<u64>("repeats.entries")?;
        let is_whole = (1..=nodes).contains(&k) && words.len().is_multiple_of(HEAD_WORDS + k);
        ensure(is_whole && words.len() / (HEAD_WORDS + k) <= MOST_ENTRIES, "the repeats have a wrong shape")?;
        let repeats = Self::assemble(k, words);
        let is_sound = |entry| {
            let known = repeats.known_nodes(entry);
            let results = repeats.results(entry);
            known as usize <= nodes && results.is_sorted() && results.iter().all(|result| result.node() < known)
        };
        ensure((0..repeats.len()).all(is_sound), "a repeated query's result is impossible")?;
        Ok(Some(repeats))
    }
}

/// Repeats in a form that can change.
pub struct Draft<'a> {
    k: usize,
    old: Option<&'a Repeats>,
    /// The score of each old entry; none once it is replaced.
    old_scores: Vec<Option<f32>>,
    new: Vec<(Head, Vec<Candidate>)>,
}

impl<'a> Draft<'a> {
    /// For `k` results, at least one. `old` entries are kept if they hold as many.
    pub fn new(k: usize, old: Option<&'a Repeats>) -> Self {
        let old = old.filter(|old| old.k >= k);
        let old_scores = old.into_iter().flat_map(|old| (0..old.len()).map(|entry| Some(old.score(entry)))).collect();
        Self { k: k.max(1), old, old_scores, new: Vec::new() }
    }

    /// Multiplies each old score by `decay`, and adds the queries that its entry has answered since.
    pub fn count_hits(&mut self, decay: f32, hits: &[u32]) {
        for (entry, score) in self.old_scores.iter_mut().enumerate() {
            *score = score.map(|score| decay * score + hits.get(entry).map_or(0.0, |&hits| hits as f32));
        }
    }

    /// Takes in a query that has come `times` times, and its results among `known_nodes`. Give each key only once.
    pub fn insert(&mut self, key: Key, times: f32, results: &[Candidate], known_nodes: u32) {
        let Some(results) = results.get(..self.k) else { return };
        let earlier = self.old.and_then(|old| old.find(key)).and_then(|entry| self.old_scores[entry].take());
        self.new.push((Head { key, known_nodes, score: times + earlier.unwrap_or(0.0) }, results.to_vec()));
    }

    /// Keeps the most popular entries that fit in `budget` bytes.
    pub fn finish(self, budget: usize) -> Repeats {
        let kept = |(entry, score): (usize, &Option<f32>)| {
            let old = self.old?;
            Some((Head { score: (*score)?, ..*old.head(entry) }, &old.results(entry)[..self.k]))
        };
        let new = self.new.iter().map(|(head, results)| (*head, &results[..]));
        let mut entries: Vec<_> = new.chain(self.old_scores.iter().enumerate().filter_map(kept)).collect();
        entries.sort_by(|a, b| b.0.score.total_cmp(&a.0.score));
        entries.truncate((budget / (size_of::<u64>() * (HEAD_WORDS + self.k))).min(MOST_ENTRIES));

        let mut words = Buffer::zeroed(entries.len() * (HEAD_WORDS + self.k));
        for ((head, results), words) in entries.iter().zip(words.chunks_mut(HEAD_WORDS + self.k)) {
            words[..HEAD_WORDS].copy_from_slice(bytemuck::cast_slice(std::slice::from_ref(head)));
            words[HEAD_WORDS..].copy_from_slice(bytemuck::cast_slice(results));
        }
        Repeats::assemble(self.k, words)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn key(query: u32) -> Key {
        Key::of(&[query as f32; 16])
    }

    fn results(query: u32) -> [Candidate; 2] {
        [Candidate::new(0.5, query), Candidate::new(1.0, query + 1)]
    }

    fn table(queries: u32) -> Repeats {
        let mut draft = Draft::new(2, None);
        (0..queries).for_each(|query| draft.insert(key(query), query as f32, &results(query), 9000));
        draft.finish(usize::MAX)
    }

    #[test]
    fn each_query_finds_its_own_results_and_no_other_finds_any() {
        for queries in [0, 1, 2, 5000] {
            let repeats = table(queries);
            for query in 0..2 * queries + 1 {
                let found = repeats.find(key(query)).map(|entry| repeats.results(entry).to_vec());
                assert_eq!(found, (query < queries).then(|| results(query).to_vec()));
            }
        }
    }

    #[test]
    fn a_full_table_keeps_what_is_popular_now() {
        let old = table(100);
        let mut hits = vec![0; 100];
        hits[old.find(key(3)).unwrap()] = 70;
        let mut draft = Draft::new(2, Some(&old));
        draft.count_hits(0.5, &hits);
        draft.insert(key(40), 40.0, &results(7), 9001);
        draft.insert(key(500), 1.0, &results(500), 9001);
        let repeats = draft.finish(3 * (24 + 2 * 8));
        assert_eq!([3, 40, 99, 98, 500].map(|query| repeats.find(key(query))), [Some(0), Some(1), Some(2), None, None]);
        assert_eq!((repeats.results(1), repeats.known_nodes(1), repeats.score(1)), (&results(7)[..], 9001, 60.0));
    }
}

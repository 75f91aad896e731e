//! Which ids may be results. A filter speaks of ids and not of nodes, so it holds across writes.

use rustc_hash::FxHashSet;

use crate::SearchOptions;
use crate::options::Predicate;
use crate::snapshot::Snapshot;

/// Nodes that are tried to estimate what share is eligible.
const SAMPLE: usize = 512;
/// Looking an id up costs about as much as testing this many nodes in a row.
const LOOKUP_COST: usize = 16;

#[inline]
fn has_bit(words: &[u64], id: i64) -> bool {
    words.get((id as u64 / 64) as usize).is_some_and(|word| word >> (id as u64 % 64) & 1 == 1)
}

enum IdSet {
    Dense(Vec<u64>),
    Sparse(FxHashSet<i64>),
}

impl IdSet {
    fn new(ids: &[i64]) -> Self {
        let words = ids.iter().fold(0, |largest, &id| id.max(largest)) as usize / 64 + 1;
        if words > 16 * ids.len() {
            return Self::Sparse(ids.iter().copied().collect());
        }
        let mut words = vec![0; words];
        ids.iter().filter(|&&id| id >= 0).for_each(|&id| words[id as usize / 64] |= 1 << (id % 64));
        Self::Dense(words)
    }

    #[inline]
    fn contains(&self, id: i64) -> bool {
        match self {
            Self::Dense(words) => has_bit(words, id),
            Self::Sparse(ids) => ids.contains(&id),
        }
    }
}

pub(super) struct Filter<'a> {
    listed: Option<&'a [i64]>,
    allow: Option<IdSet>,
    exclude: Option<IdSet>,
    excluded: usize,
    bitmap: Option<&'a [u64]>,
    predicate: Option<Predicate<'a>>,
}

impl<'a> Filter<'a> {
    /// The filter that `options` ask for, if any.
    #[inline]
    pub fn new(options: &SearchOptions<'a>) -> Option<Self> {
        let SearchOptions { allow, exclude, bitmap, predicate, .. } = *options;
        (allow.is_some() || exclude.is_some() || bitmap.is_some() || predicate.is_some()).then(|| Self {
            listed: allow,
            allow: allow.map(IdSet::new),
            exclude: exclude.map(IdSet::new),
            excluded: exclude.map_or(0, <[_]>::len),
            bitmap,
            predicate,
        })
    }

    #[inline]
    pub fn passes(&self, id: i64) -> bool {
        self.allow.as_ref().is_none_or(|ids| ids.contains(id))
            && self.exclude.as_ref().is_none_or(|ids| !ids.contains(id))
            && self.bitmap.is_none_or(|words| has_bit(words, id))
            && self.predicate.is_none_or(|predicate| predicate(id))
    }

    #[inline]
    pub fn passes_node(&self, snapshot: &Snapshot, node: u32) -> bool {
        match snapshot.ids.only(node) {
            Some(id) => self.passes(id),
            None => snapshot.ids.of(node).any(|id| self.passes(id)),
        }
    }

    /// About what share of the live nodes passes. A wrong guess costs time, never a result.
    pub fn share(&self, snapshot: &Snapshot) -> f64 {
        let (nodes, len) = (snapshot.ids.nodes(), snapshot.ids.len().max(1) as f64);
        let listed = self.listed.map_or(1.0, |ids| (ids.len() as f64 / len).min(1.0));
        let excluded = self.excluded as f64 / len;
        if self.bitmap.is_none() && self.predicate.is_none() && excluded < 0.05 {
            return listed * (1.0 - excluded);
        }
        let count = SAMPLE.min(nodes);
        let passed = (0..count).filter(|index| self.passes_node(snapshot, (index * nodes / count) as u32)).count();
        listed.min((passed as f64 + 0.5) / (count as f64 * snapshot.full.live_share()))
    }
}

/// Replaces `nodes` with the live ones that pass `filter`, in order.
pub(super) fn gather_eligible(snapshot: &Snapshot, filter: Option<&Filter>, nodes: &mut Vec<u32>) {
    let all = 0..snapshot.ids.nodes() as u32;
    nodes.clear();
    match filter {
        None => nodes.extend(all.filter(|&node| !snapshot.full.removed.contains(node))),
        Some(filter @ Filter { listed: Some(ids), .. }) if ids.len() * LOOKUP_COST < all.len() => {
            nodes.extend(ids.iter().filter(|&&id| filter.passes(id)).filter_map(|&id| snapshot.ids.node(id)));
            nodes.sort_unstable();
            nodes.dedup();
        }
        Some(filter) => nodes.extend(all.filter(|&node| filter.passes_node(snapshot, node))),
    }
}

//! The users' ids and labels. Copies of one vector share a node, so that they cannot crowd a search.

use std::collections::BTreeSet;
use std::sync::OnceLock;

use dqf_base::{BitSet, Buffer, Damage, SectionReader, SectionWriter, ensure};
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use crate::neighbours::NO_ID;

#[derive(Default)]
pub(crate) struct Ids {
    /// For each node, one of its ids. A node with none is removed.
    first: Buffer<i64>,
    others: FxHashMap<u32, BTreeSet<i64>>,
    /// Made when first needed, which for an index that is only searched is never.
    nodes: OnceLock<FxHashMap<i64, u32>>,
    labels: FxHashMap<i64, String>,
    len: usize,
    /// Above every id there has been.
    next: u64,
}

#[derive(Serialize, Deserialize)]
struct Saved<Label> {
    next: u64,
    copies: Vec<(i64, u32)>,
    labels: Vec<(i64, Label)>,
}

impl Ids {
    pub fn len(&self) -> usize {
        self.len
    }

    /// Makes room for `nodes` nodes in all.
    pub fn grow_to(&mut self, nodes: usize) {
        self.first.grow(nodes - self.first.len()).fill(NO_ID);
    }

    #[inline]
    pub fn of(&self, node: u32) -> impl Iterator<Item = i64> {
        let first = Some(self.first[node as usize]).filter(|&id| id != NO_ID);
        first.into_iter().chain(self.others.get(&node).into_iter().flatten().copied())
    }

    /// The one id of `node`, if it has exactly one.
    #[inline]
    pub fn only(&self, node: u32) -> Option<i64> {
        Some(self.first[node as usize]).filter(|&id| id != NO_ID && !self.others.contains_key(&node))
    }

    /// Every id with its node, in the order of the nodes.
    pub fn iter(&self) -> impl Iterator<Item = (i64, u32)> {
        (0..self.first.len() as u32).flat_map(|node| self.of(node).map(move |id| (id, node)))
    }

    pub fn sorted(&self) -> Vec<i64> {
        let mut ids: Vec<i64> = self.iter().map(|(id, _)| id).collect();
        ids.sort_unstable();
        ids
    }

    pub fn node(&self, id: i64) -> Option<u32> {
        self.nodes.get_or_init(|| self.iter().collect()).get(&id).copied()
    }

    pub fn label(&self, id: i64) -> Option<&str> {
        self.labels.get(&id).map(String::as_str)
    }

    pub fn has_labels(&self) -> bool {
        !self.labels.is_empty()
    }

    /// Ids that were never used or, once those have run out, that are not in use.
    pub fn unused(&self, count: usize) -> Vec<i64> {
        match i64::try_from(self.next + count as u64) {
            Ok(end) => (self.next as i64..end).collect(),
            Err(_) => (0..).filter(|&id| self.node(id).is_none()).take(count).collect(),
        }
    }

    /// Gives `node` an id that is not in use.
    pub fn insert(&mut self, id: i64, node: u32, label: Option<&str>) {
        match &mut self.first[node as usize] {
            first @ &mut NO_ID => *first = id,
            _ => _ = self.others.entry(node).or_default().insert(id),
        }
        if let Some(nodes) = self.nodes.get_mut() {
            nodes.insert(id, node);
        }
        if let Some(label) = label {
            self.labels.insert(id, label.to_owned());
        }
        (self.len, self.next) = (self.len + 1, self.next.max(id as u64 + 1));
    }

    /// Takes `id` out of use, and returns the node that had it.
    pub fn remove(&mut self, id: i64) -> Option<u32> {
        let node = self.node(id)?;
        self.nodes.get_mut()?.remove(&id);
        self.labels.remove(&id);
        self.len -= 1;
        let (first, mut others) = (&mut self.first[node as usize], self.others.remove(&node).unwrap_or_default());
        if !others.remove(&id) {
            *first = others.pop_first().unwrap_or(NO_ID);
        }
        if !others.is_empty() {
            self.others.insert(node, others);
        }
        Some(node)
    }

    /// Those of these ids that are `kept`, over `nodes` nodes of which `new_of_old` gives the numbers.
    pub fn renumbered(&self, nodes: usize, new_of_old: &[u32], kept: impl Fn(i64) -> bool) -> Self {
        let mut ids = Self { next: self.next, ..Self::default() };
        ids.grow_to(nodes);
        for (id, node) in self.iter().filter(|&(id, _)| kept(id)) {
            ids.insert(id, new_of_old[node as usize], self.label(id));
        }
        ids
    }

    /// The nodes that have no id.
    pub fn removed(&self) -> BitSet {
        (0..).zip(self.first.iter()).filter(|&(_, &id)| id == NO_ID).map(|(node, _)| node).collect()
    }

    pub fn nodes(&self) -> usize {
        self.first.len()
    }

    pub fn save<'a>(&'a self, sections: &mut SectionWriter<'a>) {
        let copies = self.others.iter().flat_map(|(&node, ids)| ids.iter().map(move |&id| (id, node)));
        let labels = self.labels.iter().map(|(&id, label)| (id, label)).collect();
        let mut saved = Saved { next: self.next, copies: copies.collect(), labels };
        saved.copies.sort_unstable();
        saved.labels.sort_unstable();
        sections.json("ids", &saved);
        sections.array("ids.first", &self.first);
    }

    pub fn open(sections: &SectionReader) -> Result<Self, Damage> {
        let Saved { next, copies, labels } = sections.json::<Saved<String>>("ids")?;
        let mut ids = Self { first: sections.array("ids.first")?, next, ..Self::default() };
        ids.len = ids.first.iter().filter(|&&id| id != NO_ID).count() + copies.len();
        for (id, node) in copies {
            ensure(ids.first.get(node as usize).is_some_and(|&first| first != NO_ID), "a copy has no original")?;
            ids.others.entry(node).or_default().insert(id);
        }
        let all = ids.sorted();
        ensure(all.len() == ids.len && all.is_sorted_by(|a, b| a < b), "an id stands twice")?;
        ensure(next <= 1 << 63 && all.iter().all(|&id| (id as u64) < next), "an id is out of range")?;
        ensure(labels.iter().all(|(id, _)| all.binary_search(id).is_ok()), "a label has no vector")?;
        ids.labels = labels.into_iter().collect();
        Ok(ids)
    }
}

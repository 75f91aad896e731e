//! The changed rows of one snapshot: a persistent trie on the digits of their numbers.
//!
//! While a long job holds an old snapshot, every hop of a search looks a row up here. So a level is one plain array,
//! and costs at most one cache miss. A general persistent map follows several pointers for each.

use std::sync::Arc;

/// The bits of a row's number that each level takes, from the lowest. A change copies one array of each level.
const BITS: u32 = 4;
const BRANCHES: usize = 1 << BITS;

#[derive(Clone)]
pub(super) enum Aside<T> {
    Empty,
    Row(u32, Arc<[T]>),
    /// At least one of them is not empty.
    Branches(Arc<[Self; BRANCHES]>),
}

#[inline(always)]
fn digit(row: u32, level: u32) -> usize {
    (row >> (BITS * level)) as usize % BRANCHES
}

impl<T: Clone> Aside<T> {
    #[inline]
    pub fn is_empty(&self) -> bool {
        matches!(self, Self::Empty)
    }

    #[inline]
    pub fn get(&self, row: u32) -> Option<&Arc<[T]>> {
        let (mut node, mut level) = (self, 0);
        loop {
            match node {
                Self::Empty => return None,
                Self::Row(held, values) => return (*held == row).then_some(values),
                Self::Branches(branches) => node = &branches[digit(row, level)],
            }
            level += 1;
        }
    }

    pub fn get_mut(&mut self, row: u32) -> Option<&mut Arc<[T]>> {
        match self.place(row, 0).0 {
            Self::Row(held, values) if *held == row => Some(values),
            _ => None,
        }
    }

    pub fn insert(&mut self, row: u32, values: Arc<[T]>) {
        let (mut node, mut level) = self.place(row, 0);
        // Another row that is in the way moves down, until their digits differ.
        while let Self::Row(other, _) = *node
            && other != row
        {
            let mut branches = [const { Self::Empty }; BRANCHES];
            std::mem::swap(node, &mut branches[digit(other, level)]);
            *node = Self::Branches(Arc::new(branches));
            (node, level) = node.place(row, level);
        }
        *node = Self::Row(row, values);
    }

    /// Where `row` belongs below this node of `level`, and the level of that place. No clone shares the path to it.
    fn place(&mut self, row: u32, level: u32) -> (&mut Self, u32) {
        match self {
            Self::Branches(branches) => Arc::make_mut(branches)[digit(row, level)].place(row, level + 1),
            _ => (self, level),
        }
    }

    pub fn remove(&mut self, row: u32) {
        self.remove_below(row, 0);
    }

    fn remove_below(&mut self, row: u32, level: u32) {
        let has_nothing_left = match self {
            Self::Empty => true,
            Self::Row(held, _) => *held == row,
            Self::Branches(branches) => {
                Arc::make_mut(branches)[digit(row, level)].remove_below(row, level + 1);
                branches.iter().all(Self::is_empty)
            }
        };
        if has_nothing_left {
            *self = Self::Empty;
        }
    }

    /// The rows, in no useful order.
    pub fn iter(&self) -> impl Iterator<Item = (u32, &Arc<[T]>)> {
        let mut waiting = vec![self];
        std::iter::from_fn(move || {
            loop {
                match waiting.pop()? {
                    Self::Empty => {}
                    Self::Row(row, values) => return Some((*row, values)),
                    Self::Branches(branches) => waiting.extend(branches.iter()),
                }
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    /// Rows that differ only in their lowest digits, or only in their highest.
    fn row() -> impl Strategy<Value = u32> {
        prop_oneof![0..40_u32, (0..40_u32).prop_map(u32::reverse_bits)]
    }

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(0), cases: 64, ..Config::default() })]

        #[test]
        fn each_clone_holds_what_a_map_would(steps in prop::collection::vec((row(), 0..3_u8), 0..200)) {
            let (mut aside, mut map) = (Aside::Empty, BTreeMap::new());
            let mut clones = Vec::new();
            for (value, &(row, kind)) in steps.iter().enumerate() {
                match kind {
                    0 => {
                        aside.insert(row, Arc::new([value]));
                        map.insert(row, value);
                    }
                    1 => {
                        aside.remove(row);
                        map.remove(&row);
                    }
                    _ => {
                        aside.get_mut(row).into_iter().for_each(|values| Arc::make_mut(values)[0] = value);
                        map.entry(row).and_modify(|held| *held = value);
                    }
                }
                clones.push((aside.clone(), map.clone()));
            }
            for (aside, map) in &clones {
                prop_assert_eq!(aside.is_empty(), map.is_empty());
                prop_assert_eq!(&aside.iter().map(|(row, values)| (row, values[0])).collect::<BTreeMap<_, _>>(), map);
                for (row, _) in &steps {
                    prop_assert_eq!(aside.get(*row).map(|values| &values[0]), map.get(row));
                }
            }
        }
    }
}

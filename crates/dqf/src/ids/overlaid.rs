//! A map that is cloned in constant time.

use std::hash::Hash;
use std::sync::Arc;

use rustc_hash::{FxBuildHasher, FxHashMap};

/// A persistent map: a change copies a few small nodes, and shares the rest with all clones.
pub(crate) type Persistent<K, V> = rpds::HashTrieMap<K, V, archery::ArcTK, FxBuildHasher>;

pub(crate) fn persistent<K: Eq + Hash, V>() -> Persistent<K, V> {
    // Narrow nodes are cheaper to copy.
    const BRANCHES: u8 = 16;
    Persistent::new_with_hasher_and_degree_and_ptr_kind(FxBuildHasher, BRANCHES)
}

/// A plain map, which is small and quick to make, under a persistent map of the changes to it.
#[derive(Clone)]
pub(crate) struct Overlaid<K: Eq + Hash, V> {
    base: Arc<FxHashMap<K, V>>,
    /// `None` hides an entry of the base.
    changes: Persistent<K, Option<V>>,
    len: usize,
}

impl<K: Clone + Eq + Hash, V> Overlaid<K, V> {
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub fn get(&self, key: &K) -> Option<&V> {
        self.changes.get(key).map_or_else(|| self.base.get(key), Option::as_ref)
    }

    /// Gives `key` a value, or takes it away.
    pub fn set(&mut self, key: K, value: Option<V>) {
        self.len = self.len + usize::from(value.is_some()) - usize::from(self.get(&key).is_some());
        if value.is_some() || self.base.contains_key(&key) {
            self.changes.insert_mut(key, value);
        } else if self.changes.contains_key(&key) {
            self.changes.remove_mut(&key);
        }
    }

    /// The entries, in no order.
    pub fn iter(&self) -> impl Iterator<Item = (&K, &V)> {
        let unchanged = self.base.iter().filter(|(key, _)| !self.changes.contains_key(key));
        unchanged.chain(self.changes.iter().filter_map(|(key, value)| Some((key, value.as_ref()?))))
    }
}

impl<K: Eq + Hash, V> FromIterator<(K, V)> for Overlaid<K, V> {
    fn from_iter<I: IntoIterator<Item = (K, V)>>(entries: I) -> Self {
        let base: FxHashMap<K, V> = entries.into_iter().collect();
        Self { len: base.len(), base: Arc::new(base), changes: persistent() }
    }
}

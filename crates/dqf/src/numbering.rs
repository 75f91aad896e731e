//! Telling one numbering of nodes or counters from another.

use std::sync::atomic::{AtomicU64, Ordering};

/// Names one numbering of nodes or counters, so that numbers recorded under it are never read under another.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct Numbering(u64);

impl Numbering {
    pub fn fresh() -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(1);
        Self(NEXT.fetch_add(1, Ordering::Relaxed))
    }

    pub fn number(self) -> u64 {
        self.0
    }
}

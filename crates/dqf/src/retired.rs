//! Snapshots that have been replaced, but may still be read. They are kept so that no search has to free one.

use std::sync::Arc;

use parking_lot::Mutex;

use crate::snapshot::Snapshot;

/// Freeing a snapshot takes as long as the changes since it were many. After this many it is more than a millisecond.
const MOST_SWAPS: u32 = 256;

/// Those that differ little from the current snapshot, each with the swaps since. The writer frees them.
#[derive(Default)]
pub(crate) struct Recent(Vec<(Arc<Snapshot>, u32)>);

/// The others, which may be all that is left of a whole index. Maintenance frees them, and holds no write up meanwhile.
#[derive(Default)]
pub(crate) struct Outdated(Mutex<Vec<Arc<Snapshot>>>);

fn is_read(snapshot: &Arc<Snapshot>) -> bool {
    Arc::strong_count(snapshot) > 1
}

impl Recent {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Takes in the `old` snapshot, which `current` has just replaced.
    pub fn push(&mut self, old: Arc<Snapshot>, current: &Snapshot, outdated: &Outdated) {
        self.0.push((old, 0));
        let is_outdated = |(old, swaps): &mut (Arc<Snapshot>, u32)| {
            *swaps += 1;
            *swaps > MOST_SWAPS || old.numbering != current.numbering
        };
        for (old, _) in self.0.extract_if(.., is_outdated) {
            outdated.0.lock().push(old);
        }
        self.free_unread();
    }

    pub fn free_unread(&mut self) {
        self.0.retain(|(old, _)| is_read(old));
    }
}

impl Outdated {
    /// Tells whether any are left. The caller must not have the turn.
    pub fn free_unread(&self) -> bool {
        let mut kept = self.0.lock();
        let unread: Vec<_> = kept.extract_if(.., |old| !is_read(old)).collect();
        let has_more = !kept.is_empty();
        drop(kept);
        drop(unread);
        has_more
    }
}

//! Notices, between two epochs, that what was learned no longer fits the traffic.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// Queries that a hit rate is judged on.
const WINDOW: u32 = 256;
/// Above this share of the expected hits, the anchors' better answers still make up for the walks'.
const ENOUGH_HITS: f64 = 0.7;

/// Why searches are to be more careful than planned.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Alert {
    None,
    /// The anchors answer much less of the traffic than they did.
    HitsFell,
    /// The audit found too low a recall.
    RecallSlipped,
}

/// One thread's latest queries.
#[derive(Default)]
pub(crate) struct Window {
    pub queries: u32,
    pub hits: u32,
}

#[derive(Default)]
pub(crate) struct Watch {
    hits_fell: AtomicBool,
    recall_slipped: AtomicBool,
}

impl Watch {
    #[inline]
    pub fn alert(&self) -> Alert {
        match (self.recall_slipped.load(Relaxed), self.hits_fell.load(Relaxed)) {
            (true, _) => Alert::RecallSlipped,
            (_, true) => Alert::HitsFell,
            _ => Alert::None,
        }
    }

    /// Judges `window` once it is full.
    #[inline]
    pub fn observe(&self, window: &mut Window, expected_hit_rate: f64) {
        if window.queries >= WINDOW {
            let Window { queries, hits } = std::mem::take(window);
            let expected = expected_hit_rate * f64::from(queries);
            let fell = f64::from(hits) < (ENOUGH_HITS * expected).min(expected - 3.0 * expected.sqrt());
            // Every search reads this flag, so it is written only when it changes.
            if fell != self.hits_fell.load(Relaxed) {
                self.hits_fell.store(fell, Relaxed);
            }
        }
    }

    pub fn recall_slipped(&self) {
        self.recall_slipped.store(true, Relaxed);
    }

    pub fn clear(&self) {
        self.hits_fell.store(false, Relaxed);
        self.recall_slipped.store(false, Relaxed);
    }
}

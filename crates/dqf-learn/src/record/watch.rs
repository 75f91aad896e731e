//! Notices, between two epochs, that what was learned no longer fits the traffic.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use arc_swap::ArcSwapOption;

use crate::Alert;

/// Queries that a hit rate is judged on.
const WINDOW: u32 = 256;
/// Above this share of the expected hits, the hot tier's better answers still make up for the walks'.
const ENOUGH_HITS: f64 = 0.7;
/// Nor is a fall of less than this share of the queries an alarm: real traffic comes in bursts.
const LEAST_FALL: f64 = 0.12;

/// One thread's latest queries.
#[derive(Default)]
pub(crate) struct Window {
    queries: u32,
    hits: u32,
    /// Summed query by query, since each `k` and recall has its own hit rate.
    expected_hits: f64,
}

impl Window {
    #[inline]
    pub fn add(&mut self, is_hit: bool, chance_of_hit: f64) {
        self.queries += 1;
        self.hits += u32::from(is_hit);
        self.expected_hits += chance_of_hit;
    }
}

/// Tells searches when to be more careful than planned.
#[derive(Default)]
pub struct Watch {
    hits_fell: AtomicBool,
    recall_slipped: AtomicBool,
    /// The recall that the last audit found to be out of reach, if any, and what to tell users of it.
    shortfall: ArcSwapOption<(f64, String)>,
    has_shortfall: AtomicBool,
}

impl Watch {
    /// Why searches are to be careful, if they are.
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
    pub(super) fn observe(&self, window: &mut Window) {
        if window.queries >= WINDOW {
            let Window { queries, hits, expected_hits } = std::mem::take(window);
            let allowed_fall = ((1.0 - ENOUGH_HITS) * expected_hits).max(LEAST_FALL * f64::from(queries));
            let fell = f64::from(hits) < expected_hits - allowed_fall;
            // Every search reads this flag, so it is written only when it changes.
            if fell != self.hits_fell.load(Relaxed) {
                self.hits_fell.store(fell, Relaxed);
            }
        }
    }

    /// Notes that an audit has found too low a recall.
    pub fn recall_slipped(&self) {
        self.recall_slipped.store(true, Relaxed);
    }

    /// Sets the recall that is out of reach, if any, and what to tell users of it.
    pub fn set_shortfall(&self, shortfall: Option<(f64, String)>) {
        self.has_shortfall.store(shortfall.is_some(), Relaxed);
        self.shortfall.store(shortfall.map(Into::into));
    }

    /// What to tell those who ask for `recall`, if the last audit found that much to be out of reach. It takes no lock.
    #[inline]
    pub fn shortfall(&self, recall: f64) -> Option<String> {
        let shortfall = self.has_shortfall.load(Relaxed).then(|| self.shortfall.load_full())??;
        (recall >= shortfall.0).then(|| shortfall.1.clone())
    }

    /// Ends any alert.
    pub fn clear(&self) {
        self.hits_fell.store(false, Relaxed);
        self.recall_slipped.store(false, Relaxed);
    }
}

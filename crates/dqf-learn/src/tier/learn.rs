//! How a hot tier of either kind learns.

use dqf_base::Interrupted;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use super::{AuditedPaper, HotTier, Kind};
use crate::anchored::{Traffic, Trainer};

/// Of a history, a third is held out to make the plans on, up to this many queries.
const HELD_OUT_OF_HISTORY: usize = 6000;
/// A longer history is sampled.
const LONGEST_HISTORY: usize = 1 << 20;

impl HotTier {
    fn of_paper(tier: AuditedPaper) -> Self {
        Self(Kind::Paper(Some(Box::new(tier))))
    }

    /// This tier after a log of past queries, which are as users gave them.
    pub fn after_history(&self, trainer: &Trainer, history: &[f32]) -> Result<Self, Interrupted> {
        let dim = trainer.full.points.dim();
        let rows = history.len() / dim;
        let rng = &mut ChaCha8Rng::seed_from_u64(trainer.seed);
        let sample = rand::seq::index::sample(rng, rows, rows.min(LONGEST_HISTORY));
        let shuffled = sample.iter().map(|row| &history[row * dim..][..dim]).collect::<Vec<_>>().concat();
        if let Kind::Paper(old) = &self.0 {
            return old.clone().unwrap_or_default().after_history(trainer, &shuffled).map(Self::of_paper);
        }
        let (held_out, misses) = shuffled.split_at((rows / 3).min(HELD_OUT_OF_HISTORY) * dim);
        let miss_weight = rows as f32 / sample.len().max(1) as f32;
        let traffic =
            Traffic { queries: rows as u64, hits: &[], misses, miss_weight, held_out, held_out_misses: held_out };
        self.after_epoch(trainer, &traffic, || ())
    }

    /// This tier after the `traffic` that it has served. `slipped` is called as soon as the audit finds that it gave
    /// that traffic too low a recall.
    pub fn after_epoch(
        &self,
        trainer: &Trainer,
        traffic: &Traffic,
        slipped: impl FnOnce(),
    ) -> Result<Self, Interrupted> {
        match &self.0 {
            Kind::Mixed(old) => {
                Ok(Self(Kind::Mixed(Some(Box::new(trainer.learn_parts(old.as_deref(), traffic, slipped)?)))))
            }
            Kind::Paper(old) => old.clone().unwrap_or_default().after_epoch(trainer, traffic).map(Self::of_paper),
        }
    }
}

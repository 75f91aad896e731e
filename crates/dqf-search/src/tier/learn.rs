//! How a hot tier of either kind learns.

use dqf_base::Interrupted;
use dqf_graph::Rewiring;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use super::{AuditedPaper, HotTier, Kind};
use crate::anchored::{Parts, Traffic, Trainer};

/// Of a history, a third is held out to make the plans on, up to this many queries.
const HELD_OUT_OF_HISTORY: usize = 6000;
/// A longer history is sampled.
const LONGEST_HISTORY: usize = 1 << 20;

/// Whether learning may change the full graph.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Edges {
    /// The graph stays as it is.
    Fixed,
    /// It gets repair edges where they pay. The paper's tier makes none.
    Fitted,
}

/// What a round of learning gives.
#[non_exhaustive]
pub struct Learned {
    /// The new tier.
    pub tier: HotTier,
    /// Its plans count on these changes to the graph, which [`dqf_graph::Editor::plan_rewirings`] makes.
    /// There are none with [`Edges::Fixed`].
    pub rewirings: Vec<Rewiring>,
}

impl Learned {
    fn of_paper(tier: AuditedPaper) -> Self {
        Self { tier: HotTier(Kind::Paper(Some(Box::new(tier)))), rewirings: Vec::new() }
    }
}

impl HotTier {
    /// This tier after a log of past queries, which are as users gave them.
    pub fn after_history(&self, trainer: &Trainer, history: &[f32], edges: Edges) -> Result<Learned, Interrupted> {
        let dim = trainer.full.points.dim();
        let rows = history.len() / dim;
        let rng = &mut ChaCha8Rng::seed_from_u64(trainer.seed);
        let sample = rand::seq::index::sample(rng, rows, rows.min(LONGEST_HISTORY));
        let shuffled = sample.iter().map(|row| &history[row * dim..][..dim]).collect::<Vec<_>>().concat();
        if let Kind::Paper(old) = &self.0 {
            return old.clone().unwrap_or_default().after_history(trainer, &shuffled).map(Learned::of_paper);
        }
        let (held_out, misses) = shuffled.split_at((rows / 3).min(HELD_OUT_OF_HISTORY) * dim);
        let miss_weight = rows as f32 / sample.len().max(1) as f32;
        let traffic =
            Traffic { queries: rows as u64, hits: &[], misses, miss_weight, held_out, held_out_misses: held_out };
        self.after_epoch(trainer, &traffic, edges, || ())
    }

    /// This tier after the `traffic` that it has served. `slipped` is called as soon as the audit finds that it gave
    /// that traffic too low a recall.
    pub fn after_epoch(
        &self,
        trainer: &Trainer,
        traffic: &Traffic,
        edges: Edges,
        slipped: impl FnOnce(),
    ) -> Result<Learned, Interrupted> {
        match &self.0 {
            Kind::Mixed(old) => {
                let parts = if edges == Edges::Fitted { Parts::AllAndEdges } else { Parts::All };
                let (tier, rewirings) = trainer.learn_parts(parts, old.as_deref(), traffic, slipped)?;
                Ok(Learned { tier: Self(Kind::Mixed(Some(Box::new(tier)))), rewirings })
            }
            Kind::Paper(old) => old.clone().unwrap_or_default().after_epoch(trainer, traffic).map(Learned::of_paper),
        }
    }
}

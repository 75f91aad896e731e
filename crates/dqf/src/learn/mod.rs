//! Learning: from a history at once, or from recorded traffic at the end of each epoch.

mod log;
mod recorder;
mod watch;

use std::sync::Arc;

use dqf_base::Monitor;
use dqf_search::anchored::{AnchoredTier, Lesson, Traffic};
use dqf_search::paper::PaperTier;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

pub(crate) use log::Demand;
use recorder::Epoch;
pub(crate) use recorder::Recorder;
pub(crate) use watch::{Alert, Watch};

use crate::contents::{Contents, Numbering, Tier};
use crate::shared::{Shared, Tally};
use crate::threads::lock;
use crate::{LearnOptions, Matrix, Preset, Result};

/// Of a history, a third is held out to make the plans on, up to this many queries.
const HELD_OUT_OF_HISTORY: usize = 6000;
/// A longer history is sampled.
const LONGEST_HISTORY: usize = 1 << 20;

fn anchored(tier: Option<&Tier>) -> Option<&AnchoredTier> {
    if let Some(Tier::Anchored(tier, _)) = tier { Some(tier) } else { None }
}

fn paper(tier: Option<&Tier>) -> PaperTier {
    if let Some(Tier::Paper(tier)) = tier { tier.clone() } else { PaperTier::default() }
}

impl Shared {
    pub fn lesson<'a>(&self, contents: &'a Contents, demand: Demand, monitor: Monitor<'a>) -> Lesson<'a> {
        let (k, recall) = (demand.k, contents.limits.aim(demand.k, demand.recall));
        let budget = self.settings.hot_budget(contents.bytes());
        Lesson { full: &contents.full, k, recall, budget, seed: self.settings.seed, monitor }
    }

    pub fn learn(&self, history: Matrix, options: &LearnOptions) -> Result<()> {
        let (_upkeep, _unchanging) = (lock(&self.upkeep), lock(&self.writer));
        let (contents, LearnOptions { k, recall, monitor, .. }) = (&*self.read(), *options);
        if contents.full.graph.is_empty() || history.rows() == 0 {
            return Ok(());
        }
        let (old, seed) = (contents.tier.load_full(), self.settings.seed);
        let tier = if self.settings.preset == Preset::Paper {
            let (mut tier, prepared) = (paper(old.as_deref()), contents.full.points.prepare_all(history.values()));
            tier.learn(&contents.base(), &prepared, k.min(contents.live_nodes()), recall, seed, monitor)?;
            Tier::Paper(tier)
        } else {
            let (rows, rng) = (history.rows(), &mut ChaCha8Rng::seed_from_u64(seed));
            let sample = rand::seq::index::sample(rng, rows, rows.min(LONGEST_HISTORY));
            let shuffled = sample.iter().map(|row| history.row(row)).collect::<Vec<_>>().concat();
            let (held_out, misses) = shuffled.split_at((rows / 3).min(HELD_OUT_OF_HISTORY) * history.dim());
            let miss_weight = rows as f32 / sample.len() as f32;
            let traffic =
                Traffic { queries: rows as u64, hits: &[], misses, miss_weight, held_out, held_out_misses: held_out };
            let lesson = self.lesson(contents, Demand { k, recall }, monitor);
            Tier::Anchored(lesson.learn(anchored(old.as_deref()), &traffic, || ())?, Numbering::fresh())
        };
        self.adopt(contents, tier, history.rows() as u64, 0);
        Ok(())
    }

    pub fn end_epoch(&self, monitor: Monitor) -> Result<()> {
        let (_upkeep, _unchanging) = (lock(&self.upkeep), lock(&self.writer));
        let contents = &*self.read();
        let old = contents.tier.load_full();
        let numbering =
            if let Some(Tier::Anchored(_, anchors)) = old.as_deref() { *anchors } else { contents.numbering };
        let epoch = self.recorder.drain(numbering, self.settings.seed);
        if contents.full.graph.is_empty() || epoch.queries == 0 {
            return Ok(());
        }
        let tier = match self.settings.preset {
            Preset::Paper => self.next_paper_tier(contents, paper(old.as_deref()), &epoch, monitor)?,
            _ => self.next_anchors(contents, anchored(old.as_deref()), &epoch, monitor)?,
        };
        self.adopt(contents, tier, epoch.queries, 1);
        Ok(())
    }

    fn next_anchors(
        &self,
        contents: &Contents,
        old: Option<&AnchoredTier>,
        epoch: &Epoch,
        monitor: Monitor,
    ) -> Result<Tier> {
        let anchors = 0..old.map_or(0, |old| old.anchors.len()) as u32;
        let hits: Vec<u32> = anchors.map(|anchor| epoch.answers.get(&anchor).map_or(0, |&hits| hits as u32)).collect();
        let Epoch { queries, misses, miss_weight, held_out, held_out_misses, .. } = epoch;
        let traffic =
            Traffic { queries: *queries, hits: &hits, misses, miss_weight: *miss_weight, held_out, held_out_misses };
        let slipped = || {
            tracing::warn!("the audited recall is below the target: searching safely until the index is recalibrated");
            self.watch.recall_slipped();
        };
        let tier = self.lesson(contents, epoch.demand, monitor).learn(old, &traffic, slipped)?;
        Ok(Tier::Anchored(tier, Numbering::fresh()))
    }

    fn next_paper_tier(
        &self,
        contents: &Contents,
        mut tier: PaperTier,
        epoch: &Epoch,
        monitor: Monitor,
    ) -> Result<Tier> {
        let mut results: Vec<(u32, u32)> = epoch.answers.iter().map(|(&node, &times)| (node, times as u32)).collect();
        results.sort_unstable();
        let sample = contents.full.points.prepare_all(&[&epoch.held_out[..], &epoch.misses].concat());
        let (k, recall, seed) = (epoch.demand.k.min(contents.live_nodes()), epoch.demand.recall, self.settings.seed);
        tier.end_epoch(&contents.base(), &results, epoch.queries, &sample, k, recall, seed, monitor)?;
        Ok(Tier::Paper(tier))
    }

    fn adopt(&self, contents: &Contents, tier: Tier, queries: u64, epochs: u64) {
        contents.tier.store(Some(Arc::new(tier)));
        self.watch.clear();
        let mut tally = lock(&self.tally);
        (tally.queries, tally.epochs) = (tally.queries.saturating_add(queries), tally.epochs.saturating_add(epochs));
        let epoch = tally.epochs;
        // A subscriber may ask for the stats.
        drop(tally);
        tracing::info!(queries, epoch, "swapped in a new hot tier");
    }

    pub fn forget(&self) {
        let (_upkeep, _unchanging) = (lock(&self.upkeep), lock(&self.writer));
        self.read().tier.store(None);
        self.recorder.clear();
        self.watch.clear();
        *lock(&self.tally) = Tally::default();
    }
}

//! Learning: from a history at once, or from recorded traffic at the end of each epoch.

mod demand;
mod log;
mod recorder;
mod watch;

use dqf_base::Monitor;
use dqf_search::HotTier;
use dqf_search::anchored::{Lesson, Traffic};

pub(crate) use demand::Demand;
use recorder::Epoch;
pub(crate) use recorder::Recorder;
pub(crate) use watch::Watch;

use crate::contents::{Contents, Tier};
use crate::shared::{Shared, Tally};
use crate::threads::lock;
use crate::{LearnOptions, Matrix, Result};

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
        let (demand, old) = (Demand { k, recall }, contents.tier.load_full());
        let new = old.hot.after_history(&self.lesson(contents, demand, monitor), history.values())?;
        self.adopt(contents, new, demand, history.rows() as u64, 0);
        Ok(())
    }

    pub fn end_epoch(&self, monitor: Monitor) -> Result<()> {
        let (_upkeep, _unchanging) = (lock(&self.upkeep), lock(&self.writer));
        let contents = &*self.read();
        let old = contents.tier.load_full();
        let epoch = self.recorder.drain(old.numbering, self.settings.seed);
        if contents.full.graph.is_empty() || epoch.queries == 0 {
            return Ok(());
        }
        let Epoch { demand, queries, ref misses, miss_weight, ref held_out, ref held_out_misses, .. } = epoch;
        let traffic = Traffic { queries, hits: &epoch.hits(), misses, miss_weight, held_out, held_out_misses };
        let slipped = || {
            tracing::warn!("the audited recall is below the target: searching safely until the index is recalibrated");
            self.watch.recall_slipped();
        };
        let new = old.hot.after_epoch(&self.lesson(contents, demand, monitor), &traffic, slipped)?;
        self.adopt(contents, new, demand, queries, 1);
        Ok(())
    }

    fn adopt(&self, contents: &Contents, tier: HotTier, demand: Demand, queries: u64, epochs: u64) {
        contents.tier.store(Tier::new(tier));
        self.watch.clear();
        let mut tally = lock(&self.tally);
        tally.queries = tally.queries.saturating_add(queries);
        tally.epochs = tally.epochs.saturating_add(epochs);
        tally.asked = Some(demand.recall);
        let epoch = tally.epochs;
        // A subscriber may ask for the stats.
        drop(tally);
        self.note_shortfall(contents, Some(demand.recall));
        tracing::info!(queries, epoch, "swapped in a new hot tier");
        if let Some(shortfall) = self.watch.shortfall(demand.recall) {
            tracing::warn!("{shortfall}");
        }
    }

    /// Lets searches know if the last audit found that the recall that was `asked` for cannot be kept.
    pub fn note_shortfall(&self, contents: &Contents, asked: Option<f64>) {
        self.watch.set_shortfall(asked.and_then(|asked| Some((asked, shortfall(contents, asked)?))));
    }

    pub fn forget(&self) {
        let (_upkeep, _unchanging) = (lock(&self.upkeep), lock(&self.writer));
        self.read().tier.store(Tier::new(self.settings.empty_tier()));
        self.recorder.clear();
        self.watch.clear();
        self.watch.set_shortfall(None);
        *lock(&self.tally) = Tally::default();
    }
}

fn shortfall(contents: &Contents, asked: f64) -> Option<String> {
    let report = contents.tier.load().hot.report();
    let (k, _) = report.audited?;
    let limit = contents.limits.of(k);
    let cause = if limit < asked {
        "the compact preset's rounding allows no more"
    } else {
        report.falls_short.then_some("deeper searches did not help")?
    };
    let audited = report.recall? * limit;
    Some(format!("recall {asked} is not kept at k={k}: the audit found {audited:.3}, and {cause}"))
}

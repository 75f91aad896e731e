//! Learning: from a history at once, or from recorded traffic at the end of each epoch.
//!
//! It works on a snapshot, while writes go on. The tier that it makes also serves the snapshots after that one.

use std::sync::Mutex;

use dqf_base::{Monitor, release_free_memory};
use dqf_learn::Traffic;
use dqf_learn::record::{Demand, Meter, OpenLog, Recorder, Watch, bytes_of_sample};
use dqf_learn::{Findings, HotTier};

use crate::numbering::Numbering;
use crate::share::Outbox;
use crate::snapshot::{Snapshot, Tier};
use crate::store::Store;
use crate::tally::Tally;
use crate::threads::{cores, lock};
use crate::{LearnOptions, Matrix, Result, room};

/// What an index knows of its traffic, beside the hot tier. Whoever has it learn holds the store's `learning`.
pub(crate) struct Learner {
    pub recorder: Recorder,
    pub watch: Watch,
    pub meter: Meter,
    /// In a worker that shares its traffic, and so leaves learning to the writer.
    pub outbox: Option<Outbox>,
    tally: Mutex<Tally>,
}

impl Learner {
    pub fn new(snapshot: &Snapshot, tally: Tally, outbox: Option<Outbox>) -> Self {
        let recorder = Recorder::new(snapshot.settings.dim, snapshot.shares().map_or(2 * cores(), |it| it.logs()));
        let meter = Meter::new(cores());
        let learner = Self { recorder, watch: Watch::default(), meter, outbox, tally: Mutex::new(tally) };
        learner.note_shortfall(snapshot);
        learner
    }

    /// A log for so many `queries` that `snapshot` serves, unless all are in use.
    #[inline]
    pub fn open_log(&self, snapshot: &Snapshot, demand: Demand, queries: usize) -> Option<OpenLog<'_>> {
        self.recorder.open(demand, queries, snapshot.tier.numbering.number(), self.sample_bytes(snapshot))
    }

    /// What one sample of a log may take. A worker that shares its traffic keeps logs only to notice drift.
    #[inline]
    pub fn sample_bytes(&self, snapshot: &Snapshot) -> usize {
        match snapshot.shares() {
            _ if self.outbox.is_some() => 0,
            Some(shares) => shares.for_sample(),
            None => bytes_of_sample(snapshot.hot_budget()),
        }
    }

    /// Takes up the `tally` of a hot tier that came from the writer.
    pub fn adopt_tally(&self, tally: Tally) {
        let mut own = lock(&self.tally);
        *own = Tally { failures: own.failures, last_failure: own.last_failure.take(), ..tally };
        self.watch.clear();
    }

    pub fn tally(&self) -> Tally {
        lock(&self.tally).clone()
    }

    pub fn learn(&self, store: &Store, history: Matrix, options: &LearnOptions) -> Result<()> {
        let LearnOptions { k, recall, monitor, .. } = *options;
        // A write that rebuilds the index meanwhile makes the tier useless, and it is learned again.
        loop {
            let snapshot = store.snapshot();
            if snapshot.full.walkable() == 0 || history.rows() == 0 {
                return Ok(());
            }
            let _loan = snapshot.make_room_to_learn(history.values().len())?;
            let trainer = snapshot.trainer(k, recall, monitor);
            let tier = snapshot.tier.hot.after_history(&trainer, history.values())?;
            let numbering = snapshot.numbering;
            drop(snapshot);
            if self.adopt(store, numbering, tier, recall, history.rows() as u64, 0) {
                return Ok(());
            }
        }
    }

    pub fn end_epoch(&self, store: &Store, monitor: Monitor) -> Result<()> {
        let snapshot = store.snapshot();
        // Draining copies the samples, so the cache gives way first.
        let _loan = (self.recorder.queries() > 0).then(|| snapshot.make_room_to_learn(0)).transpose()?;
        let epoch =
            self.recorder.drain(snapshot.tier.numbering.number(), snapshot.settings.seed, |id| snapshot.ids.node(id));
        if snapshot.full.walkable() == 0 || epoch.queries == 0 {
            return Ok(());
        }
        room::ensure(3 * size_of_val(epoch.traffic().misses))?;
        let (demand, queries) = (epoch.demand, epoch.queries);
        let traffic = Traffic { hits: &epoch.hits(), ..epoch.traffic() };
        let slipped = || {
            tracing::warn!("the audited recall is below the target: searching safely until the index is recalibrated");
            self.watch.recall_slipped();
        };
        let mut trainer = snapshot.trainer(demand.k, demand.recall, monitor);
        trainer.room = trainer.room.min(snapshot.settings.epoch_budget(snapshot.bytes()));
        let tier = snapshot.tier.hot.after_epoch(&trainer, &traffic, slipped)?;
        let numbering = snapshot.numbering;
        drop(snapshot);
        self.adopt(store, numbering, tier, demand.recall, queries, 1);
        drop(epoch);
        release_free_memory();
        Ok(())
    }

    /// Swaps in a tier that was learned under `numbering`, unless the nodes have been numbered anew since.
    fn adopt(
        &self,
        store: &Store,
        numbering: Numbering,
        tier: HotTier,
        recall: f64,
        queries: u64,
        epochs: u64,
    ) -> bool {
        if !store.update(numbering, |next| next.tier = Tier::new(tier)) {
            return false;
        }
        self.watch.clear();
        let mut tally = lock(&self.tally);
        tally.queries = tally.queries.saturating_add(queries);
        tally.epochs = tally.epochs.saturating_add(epochs);
        tally.asked = Some(recall);
        tally.has_learned = true;
        let epoch = tally.epochs;
        // A subscriber may ask for the stats.
        drop(tally);
        self.note_shortfall(&store.read());
        tracing::info!(queries, epoch, "swapped in a new hot tier");
        if let Some(shortfall) = self.watch.shortfall(recall) {
            tracing::warn!("{shortfall}");
        }
        true
    }

    /// Lets searches know if the last audit found that the recall that was asked for cannot be kept.
    pub fn note_shortfall(&self, snapshot: &Snapshot) {
        let asked = lock(&self.tally).asked;
        self.watch.set_shortfall(asked.and_then(|asked| Some((asked, shortfall(snapshot, asked)?))));
    }

    pub fn note_failure(&self, reason: String) {
        tracing::error!(reason, "maintenance failed; searches go on with what was learned before");
        let mut tally = lock(&self.tally);
        tally.failures += 1;
        tally.last_failure = Some(reason);
    }

    pub fn forget(&self, store: &Store) {
        let mut turn = store.turn();
        let mut next = turn.draft();
        next.tier = Tier::new(store.settings.empty_tier());
        turn.publish(next);
        drop(turn);
        store.filters.forget(&store.snapshot());
        self.recorder.clear();
        self.watch.clear();
        self.watch.set_shortfall(None);
        *lock(&self.tally) = Tally::default();
    }
}

fn shortfall(snapshot: &Snapshot, asked: f64) -> Option<String> {
    let Findings { k, recall, falls_short, .. } = snapshot.report().findings?;
    let limit = snapshot.limits.of(k);
    let cause = if limit < asked {
        "the compact preset's rounding allows no more"
    } else {
        falls_short.then_some("deeper searches did not help")?
    };
    let audited = recall * limit;
    Some(format!("recall {asked} is not kept at k={k}: the audit found {audited:.3}, and {cause}"))
}

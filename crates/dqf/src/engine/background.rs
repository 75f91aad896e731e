//! The background's work, in two jobs: one changes the graph, and the other does all the rest, so it waits for no rebuild.

use std::ops::ControlFlow;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use dqf_base::Monitor;
use dqf_learn::Alert;

use super::Engine;
use crate::Result;
use crate::lane::Lane;
use crate::maintain::pool::{Job, Switch, pool};
use crate::maintain::{self, Chore, Learning, Schedule};
use crate::threads::{self, lock};
use crate::thresholds::Thresholds;

/// Runs one step of a job with its schedule, which is taken out so that no lock is held at a checkpoint.
fn with_schedule<S: Default>(kept: &Mutex<S>, step: impl FnOnce(&mut S)) {
    let mut schedule = std::mem::take(&mut *lock(kept));
    // The program's subscriber to our events is outside `attempt` when it hears of a failure, and may panic too.
    let _ = catch_unwind(AssertUnwindSafe(|| step(&mut schedule)));
    *lock(kept) = schedule;
}

/// The job that rebuilds, compacts and repairs the graph.
struct Chores(Arc<Engine>);

impl Job for Chores {
    #[expect(clippy::misnamed_getters, reason = "the engine's own switch is that of its other job")]
    fn switch(&self) -> &Switch {
        &self.0.chore_switch
    }

    fn step(&self) -> Option<Duration> {
        let engine = &self.0;
        with_schedule(&engine.chore_schedule, |schedule| {
            for chore in Chore::ON_GRAPH {
                // Only a compaction keeps the memory in bounds, so it does not rest once it is overdue.
                let is_urgent = chore != Chore::Repair && engine.wear(|wear| wear.is_overdue());
                if engine.is_due(chore) && schedule.of(chore).is_over(is_urgent) {
                    let work =
                        |monitor: Monitor| maintain::do_if_due(&engine.store, chore, &engine.thresholds, monitor);
                    schedule.of(chore).after(|| engine.in_lane(&engine.store.upkeep, work));
                }
            }
        });
        self.is_behind().then_some(engine.thresholds.poll)
    }

    fn is_behind(&self) -> bool {
        Chore::ON_GRAPH.into_iter().any(|chore| self.0.is_due(chore))
    }

    fn note_failure(&self, reason: String) {
        self.0.note_failure(reason);
    }
}

impl Job for Engine {
    fn switch(&self) -> &Switch {
        &self.switch
    }

    fn step(&self) -> Option<Duration> {
        if let Some(chores) = self.this.upgrade().map(Chores).filter(Chores::is_behind) {
            pool().wake(Arc::new(chores), Duration::ZERO);
        }
        let mut has_traffic = true;
        with_schedule(&self.schedule, |schedule| {
            // A compaction voids a calibration that is under way, so with rests, steady writes could keep it from ever ending.
            let is_urgent = self.wear(|wear| wear.is_calibration_overdue());
            if self.is_due(Chore::Recalibrate) && schedule.calibrating.is_over(is_urgent) {
                schedule.calibrating.after(|| self.in_background(|monitor| self.recalibrate_if_due(monitor)));
            }
            if self.is_fold_due() && schedule.folding.is_over(false) && self.may_write_files() {
                schedule.folding.after(|| self.attempt(|| self.fold()));
            }
            self.exchange_searches(schedule);
            has_traffic = self.follow_traffic(schedule);
            self.publish_if_due(schedule);
        });
        let has_old_snapshots = self.store.tidy();
        (has_traffic || has_old_snapshots || self.is_behind()).then_some(self.thresholds.poll)
    }

    fn is_behind(&self) -> bool {
        Chore::ALL.into_iter().any(|chore| self.is_due(chore))
            || self.is_fold_due()
            || self.stale_for().is_some()
            || self.has_sharing_to_do()
            || !self.store.read().is_settled()
    }

    fn note_failure(&self, reason: String) {
        self.learner.note_failure(reason);
    }
}

impl Engine {
    /// Runs `work` on one core, until the background is turned off. It is left out if a caller is in the `lane`.
    fn in_lane(&self, lane: &Lane, work: impl FnOnce(Monitor) -> Result<()> + Send) -> bool {
        let pool = pool();
        let go_on = |_| {
            pool.checkpoint(&self.switch);
            if self.has_background() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        };
        let Some(_inside) = lane.try_lock().filter(|_| self.has_background()) else { return true };
        self.attempt(|| threads::run(1, || work(Monitor::new(&go_on))))
    }

    /// As [`Self::in_lane`], for the lane of learning.
    pub(super) fn in_background(&self, work: impl FnOnce(Monitor) -> Result<()> + Send) -> bool {
        self.in_lane(&self.store.learning, work)
    }

    /// A graph with repair edges is built anew before it is written, which would wait for any chore.
    pub(super) fn may_write_files(&self) -> bool {
        self.has_background() && (!self.store.read().age.is_fitted || self.store.upkeep.try_lock().is_some())
    }

    /// Ends the epochs that are due. Tells whether there is traffic to come back for.
    fn follow_traffic(&self, schedule: &mut Schedule) -> bool {
        let filters = &self.store.filters;
        if filters.awaits_maintenance() && schedule.clustering.is_over(false) {
            let cluster = |monitor: Monitor| filters.give_earned_aids(&self.store.snapshot(), monitor);
            schedule.clustering.after(|| self.in_background(cluster));
        }
        if self.is_worker() {
            return filters.awaits_maintenance();
        }
        let queries = self.learner.recorder.queries();
        let hit_rate = || self.store.read().report().hit_rate;
        let learn = |monitor: Monitor| self.learner.end_epoch(&self.store, monitor);
        let is_urgent = self.store.read().alert(self.learner.watch.alert()) != Alert::None;
        let has_more = self.learn_if_due(&mut schedule.learning, queries, is_urgent, hit_rate, learn);

        let learn =
            |monitor: Monitor| filters.end_epochs(self.thresholds.small_epoch, || self.store.snapshot(), monitor);
        let learning = &mut schedule.filter_learning;
        let has_more_filtered =
            self.learn_if_due(learning, filters.longest_epoch(), filters.has_alert(), || filters.hit_rate(), learn);
        has_more || has_more_filtered || filters.awaits_maintenance()
    }

    /// Runs `learn` if an epoch of so many `queries` is due. Tells whether there is traffic to come back for.
    fn learn_if_due(
        &self,
        learning: &mut Learning,
        queries: u64,
        is_urgent: bool,
        hit_rate: impl Fn() -> Option<f64>,
        learn: impl FnOnce(Monitor) -> Result<()> + Send,
    ) -> bool {
        let Thresholds { full_epoch, small_epoch, old_epoch, .. } = self.thresholds;
        let has_grown = std::mem::replace(&mut learning.queries_seen, queries) != queries;
        let enough = if is_urgent || learning.rest.so_far() > old_epoch { small_epoch } else { full_epoch };
        if queries >= enough && learning.may_learn(is_urgent) {
            let before = hit_rate();
            learning.rest.after(|| self.in_background(learn));
            learning.note_hit_rates(before, hit_rate());
        }
        has_grown || queries >= enough
    }
}

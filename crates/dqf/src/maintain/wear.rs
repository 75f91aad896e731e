//! Which chores the writes so far have made due.

use dqf_learn::{SCANNED_BELOW, bytes_to_calibrate};

use crate::disk::Shares;
use crate::snapshot::Snapshot;
use crate::thresholds::Thresholds;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Chore {
    /// Building the graph anew.
    Rebuild,
    /// Giving the space of removed nodes back.
    Compact,
    /// Leading edges past removed nodes, in place.
    Repair,
    Recalibrate,
}

impl Chore {
    /// Each makes some of those after it needless.
    pub const ALL: [Self; 4] = [Self::Rebuild, Self::Compact, Self::Repair, Self::Recalibrate];
    pub const ON_GRAPH: [Self; 3] = [Self::Rebuild, Self::Compact, Self::Repair];
}

#[derive(Clone, Copy)]
pub(crate) struct Wear<'a> {
    snapshot: &'a Snapshot,
    thresholds: &'a Thresholds,
}

impl<'a> Wear<'a> {
    pub fn of(snapshot: &'a Snapshot, thresholds: &'a Thresholds) -> Self {
        Self { snapshot, thresholds }
    }

    pub fn removed_share(self) -> f64 {
        1.0 - self.snapshot.full.live_share()
    }

    fn growth(self) -> f64 {
        self.snapshot.live_nodes() as f64 / self.snapshot.age.built.max(1) as f64
    }

    fn has_graph(self) -> bool {
        self.snapshot.full.walkable() > 0
    }

    fn is_worth_a_graph(self) -> bool {
        self.snapshot.live_nodes() >= SCANNED_BELOW
    }

    fn wastes_space(self) -> bool {
        self.removed_share() > self.thresholds.compact_from
    }

    fn needs_repair(self) -> bool {
        let Snapshot { full, age, .. } = self.snapshot;
        let share = (self.thresholds.repair_from_share * full.points.len() as f64) as usize;
        full.removed.len() >= age.repaired + self.thresholds.repair_from.max(share)
    }

    fn needs_calibration(self) -> bool {
        let Snapshot { full, age, .. } = self.snapshot;
        let limit = (1.0 + self.thresholds.recalibrate_from) * age.calibrated as f64;
        self.is_worth_a_graph() && (full.points.len() as f64 > limit || full.calibration.is_outdated(full))
    }

    /// On disk, a rebuild is the merge that also gives space back. What the memory does not allow is never due.
    fn needs_on_disk(self, chore: Chore, shares: Shares) -> bool {
        match chore {
            Chore::Rebuild if !shares.can_merge(0) => false,
            Chore::Rebuild if !self.has_graph() => self.is_worth_a_graph() || self.wastes_space(),
            Chore::Rebuild => shares.is_half_full() || self.growth() > self.thresholds.growth || self.wastes_space(),
            Chore::Compact => false,
            Chore::Repair => self.has_graph() && self.needs_repair(),
            Chore::Recalibrate => {
                let has_room = shares.for_probes() >= *bytes_to_calibrate(self.snapshot.settings.dim).start();
                has_room && self.has_graph() && self.needs_calibration()
            }
        }
    }

    pub fn needs(self, chore: Chore) -> bool {
        if let Some(shares) = self.snapshot.shares() {
            return self.needs_on_disk(chore, shares);
        }
        let (full, thresholds) = (&self.snapshot.full, self.thresholds);
        match chore {
            Chore::Rebuild if full.points.is_widened() => true,
            Chore::Rebuild if !self.is_worth_a_graph() => self.wastes_space(),
            Chore::Rebuild => {
                !self.has_graph() || self.growth() > thresholds.growth || self.removed_share() > thresholds.rebuild_from
            }
            _ if !self.has_graph() || self.needs(Chore::Rebuild) => false,
            Chore::Compact => self.wastes_space(),
            Chore::Repair => !self.wastes_space() && self.needs_repair(),
            Chore::Recalibrate => self.needs_calibration(),
        }
    }

    pub fn is_behind(self) -> bool {
        Chore::ALL.into_iter().any(|chore| self.needs(chore))
    }

    pub fn is_calibration_overdue(self) -> bool {
        self.snapshot.full.uncalibrated_share() > self.thresholds.overdue_calibration
    }

    /// Whether searches suffer enough that the work cannot be put off.
    pub fn is_overdue(self) -> bool {
        let is_outgrown = !self.has_graph() || self.growth() > self.thresholds.overdue_growth;
        self.removed_share() > self.thresholds.overdue_from || (self.is_worth_a_graph() && is_outgrown)
    }
}

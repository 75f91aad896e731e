//! Repairing the graph around removed nodes, in small steps between writes.
//!
//! Each step is planned on a snapshot, without the turn. A row that a write has changed meanwhile is planned again.

use dqf_base::{BitSet, Interrupted, Monitor};
use dqf_graph::{BuildSettings, Editor, Patch};

use crate::numbering::Numbering;
use crate::snapshot::Snapshot;
use crate::store::Store;

/// The rows of one step. Writes wait while they are copied in, and a step of settling moves as many.
const ROWS_IN_STEP: usize = 512;
/// What writes still get in the way of after this many passes is left to the next repair.
const MOST_PASSES: usize = 3;

struct Repair<'a> {
    store: &'a Store,
    settings: BuildSettings<'static>,
    numbering: Numbering,
    /// The nodes to repair around. Those that are removed later count as live, since others may depend on their edges.
    removed: BitSet,
}

/// Returns how many removed nodes were new to it, unless the nodes were numbered anew meanwhile.
pub(super) fn repair(store: &Store, monitor: Monitor) -> Result<Option<usize>, Interrupted> {
    let start = store.snapshot();
    let newly_removed = start.full.removed.len() - start.age.repaired;
    let settings = start.settings.for_graph();
    let repair = Repair { store, settings, numbering: start.numbering, removed: start.full.removed.clone() };
    drop(start);
    match repair.run(monitor) {
        Ok(()) => Ok(Some(newly_removed)),
        Err(Stop::Renumbered) => Ok(None),
        Err(Stop::Interrupted) => Err(Interrupted),
    }
}

enum Stop {
    Interrupted,
    Renumbered,
}

impl From<Interrupted> for Stop {
    fn from(_: Interrupted) -> Self {
        Self::Interrupted
    }
}

impl Repair<'_> {
    fn run(&self, monitor: Monitor) -> Result<(), Stop> {
        for _ in 0..MOST_PASSES {
            if self.step(|editor| editor.plan_reconnection(monitor))? {
                break;
            }
        }
        for _ in 0..MOST_PASSES {
            let damaged = self.look(|_, editor| editor.damaged())?;
            let stage = monitor.stage("repairing the graph", damaged.len());
            let mut is_whole = true;
            for nodes in damaged.chunks(ROWS_IN_STEP) {
                is_whole &= self.step(|editor| Ok(editor.plan_repair(nodes)))?;
                stage.advance(nodes.len())?;
            }
            if is_whole {
                break;
            }
        }
        let packing = self.look(|snapshot, _| {
            let full = &snapshot.full;
            full.packing.as_ref().map(|packing| packing.with_new_starts(&full.points, &full.graph, &full.removed))
        })?;
        self.update(|next| next.full.packing = packing)?;

        let linked: Vec<u32> = self.look(|_, editor| editor.still_linked().collect())?;
        for nodes in linked.chunks(ROWS_IN_STEP) {
            self.step(|editor| Ok(editor.plan_unlinking(nodes)))?;
        }
        self.update(|next| next.age.repaired = self.removed.len())
    }

    /// What `work` makes of the current snapshot.
    fn look<T>(&self, work: impl FnOnce(&Snapshot, Editor) -> T) -> Result<T, Stop> {
        let snapshot = self.store.snapshot();
        if snapshot.numbering != self.numbering {
            return Err(Stop::Renumbered);
        }
        let full = &snapshot.full;
        Ok(work(
            &snapshot,
            Editor::new(&full.points, &full.graph, full.packing.as_ref(), &self.removed, &self.settings),
        ))
    }

    fn update(&self, change: impl FnOnce(&mut Snapshot)) -> Result<(), Stop> {
        if self.store.update(self.numbering, change) { Ok(()) } else { Err(Stop::Renumbered) }
    }

    /// Plans a patch and applies it. Tells whether all of it still applied.
    fn step(&self, plan: impl FnOnce(Editor) -> Result<Patch, Interrupted>) -> Result<bool, Stop> {
        let (planned_on, patch) = self.look(|snapshot, editor| (snapshot.full.graph.clone(), plan(editor)))?;
        let mut patch = patch?;
        let mut outdated = 0;
        self.update(|next| {
            outdated = patch.drop_outdated(&planned_on, &next.full.graph);
            patch.apply(&mut next.full.graph);
        })?;
        drop(planned_on);
        self.store.settle();
        Ok(outdated == 0)
    }
}

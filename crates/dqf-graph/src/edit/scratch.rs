//! The space that edits work in, and the threads that they work on.

use std::cell::RefCell;

use dqf_base::FEWEST_FOR_THREADS;
use dqf_distance::Candidate;
use rayon::prelude::*;

use crate::packed::RowScratch;
use crate::{HopSpace, Pruner, Walk};

const ITEMS_IN_TASK: usize = 8;

#[derive(Default)]
pub(super) struct Scratch {
    pub hops: HopSpace,
    pub walk: Walk,
    pub pruner: Pruner,
    pub codes: RowScratch,
    pub position: Vec<f32>,
    pub nodes: Vec<u32>,
    pub pool: Vec<Candidate>,
    pub gaps: Vec<Candidate>,
}

thread_local! {
    /// Kept from call to call, since parts of it are as long as the graph and most calls are for one node.
    static SCRATCH: RefCell<Scratch> = RefCell::default();
}

/// Runs `work`, which must start no parallel work of its own, in this thread's space.
pub(super) fn with_scratch<T>(work: impl FnOnce(&mut Scratch) -> T) -> T {
    SCRATCH.with_borrow_mut(work)
}

/// What `work` makes of each of `items`, on threads if they are many.
pub(super) fn map_with_scratch<I: Sync, T: Send>(items: &[I], work: impl Fn(&mut Scratch, &I) -> T + Sync) -> Vec<T> {
    map_with_scratch_from(items, items.len(), work)
}

/// As [`map_with_scratch`], on threads if the items stem from many `nodes`.
pub(super) fn map_with_scratch_from<I: Sync, T: Send>(
    items: &[I],
    nodes: usize,
    work: impl Fn(&mut Scratch, &I) -> T + Sync,
) -> Vec<T> {
    let work = |item| with_scratch(|scratch| work(scratch, item));
    if nodes < FEWEST_FOR_THREADS {
        return items.iter().map(work).collect();
    }
    items.par_iter().with_min_len(ITEMS_IN_TASK).map(work).collect()
}

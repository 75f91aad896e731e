//! What one round of learning leaves for the next. It holds users' queries, so it is never saved.

use std::collections::VecDeque;
use std::sync::Arc;

use dqf_hot::cells::Solved;
use rayon::prelude::*;

use crate::FullIndex;
use crate::calibration::probes::Probe;
use crate::calibration::tally::Outcomes;

/// The cells are made from the latest queries: up to this many, in this many bytes.
const MOST_SOLVED: usize = 24_000;
const BYTES_OF_SOLVED: usize = 16 << 20;
/// After more new nodes than this, it is cheaper to collect new queries than to bring the old ones up to date.
const MOST_NEW_NODES: usize = 4096;

/// A held-out query, and what walks for it get for each planned `k`.
pub(super) struct Case {
    pub probe: Probe,
    pub walks: Vec<Option<Outcomes>>,
}

/// What the exact answers and the walks of cases depend on.
#[derive(Clone, Copy, Default, PartialEq)]
struct State {
    nodes: usize,
    removed: usize,
    rule: u32,
    k: usize,
}

/// When to try a part again that did not pay.
#[derive(Clone, Copy, Default)]
pub(super) struct Backoff {
    /// The share of near-repeats with which anchors did not pay.
    pub near_repeats: f32,
    /// Rounds since anchors last paid, if they ever did.
    pub idle_anchors: Option<u32>,
    /// The new queries to wait for before cells are made again.
    pub cells_wait: usize,
}

#[derive(Clone, Default)]
pub(super) struct Memory {
    state: State,
    /// Held-out queries of earlier rounds, oldest first. Nothing but the repeats has learned from them.
    pub cases: Vec<Arc<Case>>,
    /// Out-of-distribution probes: unlike the traffic. Only those that a part of the hot tier would take have their truths.
    pub ood_probes: Arc<Vec<Probe>>,
    pub solved: VecDeque<Arc<Solved>>,
    /// How many of those have come since cells were last made.
    pub unused_solved: usize,
    pub backoff: Backoff,
}

impl Memory {
    /// Drops or mends what writes, a new calibration or another `k` have outdated. Tells whether there were any.
    pub fn catch_up(&mut self, full: &FullIndex, k: usize) -> bool {
        let rule = full.calibration.rule().map_or(0, |rule| rule.fingerprint());
        let now = State { nodes: full.points.len(), removed: full.removed.len(), rule, k };
        let then = std::mem::replace(&mut self.state, now);
        if now == then || then == State::default() {
            return false;
        }
        self.cases.clear();
        self.ood_probes = Arc::default();
        if now.removed != then.removed {
            self.solved.retain(|solved| !solved.has_lost_answers(|node| full.removed.contains(node)));
        }
        if k > then.k || !(then.nodes..=then.nodes + MOST_NEW_NODES).contains(&now.nodes) {
            self.solved.clear();
        } else if now.nodes > then.nodes {
            let later = then.nodes as u32..now.nodes as u32;
            let mend = |solved: &mut Arc<Solved>| *solved = Arc::new(solved.with_nodes(&full.points, later.clone()));
            self.solved.par_iter_mut().for_each(mend);
        }
        true
    }

    /// What is still of use once each node has become `node(it)`, and the first `n` have become the first `end(n)`.
    pub fn renumbered(&self, node: impl Fn(u32) -> Option<u32> + Copy, end: impl Fn(u32) -> u32) -> Self {
        let solved = self.solved.iter().filter_map(|solved| solved.renumbered(node)).map(Arc::new).collect();
        let state = State { nodes: end(self.state.nodes as u32) as usize, ..self.state };
        Self { state, solved, backoff: self.backoff, unused_solved: self.unused_solved, ..Self::default() }
    }

    /// Keeps a query for the cells and the repair edges, in place of the oldest if need be.
    pub fn remember(&mut self, solved: Solved) {
        if self.solved.len() >= MOST_SOLVED.min(BYTES_OF_SOLVED / size_of_val(solved.query())) {
            self.solved.pop_front();
        }
        self.solved.push_back(Arc::new(solved));
        self.unused_solved += 1;
    }

    /// Forgets the traffic before the latest `kept` queries, which is unlike that of now.
    pub fn forget_before(&mut self, kept: usize) {
        self.cases.clear();
        self.solved.drain(..self.solved.len().saturating_sub(kept));
        self.backoff.cells_wait = 0;
    }
}

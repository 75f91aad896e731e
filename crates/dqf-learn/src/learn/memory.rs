//! What one round of learning leaves for the next. It holds users' queries, so it is never saved.

use std::collections::VecDeque;
use std::sync::Arc;

use dqf_hot::cells::Solved;
use dqf_hot::repeats::Key;
use rayon::prelude::*;

use super::{Case, Round};
use crate::FullIndex;
use crate::full::kept_for;
use crate::record::bytes_of_sample;

/// The cells are made from up to this many of the latest queries.
const MOST_SOLVED: usize = 24_000;
/// One byte in this many of a trainer's room may hold keys.
const SHARE_FOR_KEYS: usize = 32;
/// The cases that are kept from round to round.
const KEPT_CASES: usize = 1600;
/// After more new nodes than this, it is cheaper to collect new queries than to bring the old ones up to date.
const MOST_NEW_NODES: usize = 4096;

/// What the exact answers of cases depend on.
#[derive(Clone, Copy, Default, PartialEq)]
struct State {
    nodes: usize,
    removed: usize,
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

/// Queries as users gave them, and the nodes that each excluded.
#[derive(Default)]
pub(crate) struct Recent {
    pub queries: Vec<f32>,
    pub excluded: Vec<Vec<u32>>,
}

#[derive(Clone, Default)]
pub(crate) struct Memory {
    state: State,
    /// Held-out queries of earlier rounds, oldest first. Nothing but the repeats has learned from them.
    pub cases: Vec<Arc<Case>>,
    /// Made-up queries. Only those that a part would take have their truths.
    pub made: Arc<Vec<Case>>,
    /// The held-out queries of the last round, to plan on again if all vectors are replaced.
    pub held_out: Arc<Recent>,
    /// The nodes that exclusions have taken from the results of most queries, at most.
    pub lost: usize,
    pub solved: VecDeque<Arc<Solved>>,
    /// How many of those have come since cells were last made.
    pub unused_solved: usize,
    /// The keys of the latest queries, which show exact repeats. They are small, so they reach further back.
    pub keys: VecDeque<Key>,
    pub(super) backoff: Backoff,
}

impl Memory {
    /// Drops or mends what writes or another `k` have outdated. Tells whether there were any.
    pub fn catch_up(&mut self, full: &FullIndex, k: usize) -> bool {
        let now = State { nodes: full.points.len(), removed: full.removed.len(), k };
        let then = std::mem::replace(&mut self.state, now);
        if now == then || then == State::default() {
            return false;
        }
        self.cases.clear();
        self.made = Arc::default();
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
        let renumbered = |nodes: &Vec<u32>| nodes.iter().filter_map(|&old| node(old)).collect();
        let excluded = self.held_out.excluded.iter().map(renumbered).collect();
        let held_out = Arc::new(Recent { queries: self.held_out.queries.clone(), excluded });
        Self {
            state,
            solved,
            keys: self.keys.clone(),
            held_out,
            lost: self.lost,
            backoff: self.backoff,
            unused_solved: self.unused_solved,
            ..Self::default()
        }
    }

    /// How many of `wanted` new cases are worth their scans, beside those that are kept.
    pub fn lacking_cases(&self, wanted: usize) -> usize {
        if self.cases.len() < KEPT_CASES { wanted } else { 0 }
    }

    /// Hands the oldest cases that the next plans do not need on to the cells.
    pub fn retire_cases(&mut self, trainer: &Round) {
        let kept = self.cases.split_off(self.cases.len().saturating_sub(KEPT_CASES.min(trainer.most_queries())));
        for case in std::mem::replace(&mut self.cases, kept) {
            let truth = &case.bare().truth;
            self.remember(
                trainer,
                Solved::new(&case.probe.query, &truth[..truth.len().min(kept_for(trainer.held_k()))]),
            );
        }
    }

    pub fn bytes(&self) -> usize {
        let cases = self.cases.iter().map(Arc::as_ref).chain(self.made.iter());
        cases.map(Case::bytes).sum::<usize>()
            + self.solved.iter().map(|solved| solved.bytes()).sum::<usize>()
            + size_of_val(&self.held_out.queries[..])
            + size_of::<Key>() * self.keys.len()
    }

    /// Keeps a query for the cells, in place of the oldest if need be.
    pub fn remember(&mut self, trainer: &Round, solved: Solved) {
        if self.solved.len()
            >= MOST_SOLVED.min(bytes_of_sample(trainer.budget) / solved.bytes()).min(trainer.most_queries())
        {
            self.solved.pop_front();
        }
        if self.keys.len() >= MOST_SOLVED.min(trainer.room / SHARE_FOR_KEYS / size_of::<Key>()) {
            self.keys.pop_front();
        }
        self.keys.push_back(Key::of(solved.query()));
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

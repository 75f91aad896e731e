//! Greedy descents from other starts, between the hops of a best-first search.
//!
//! A query can have near neighbours in several far-apart clusters, as the mean of a few vectors does. A best-first search
//! enters one, and then visits all of it before any node on the way to another. A *scout* goes straight downhill from a
//! start that the search has not used. If it comes across better nodes, the search goes on from those.

use dqf_distance::{Candidate, Frontier};

/// By this hop a search has found its first cluster, and most easy ones have ended.
const FIRST_TURN: u32 = 32;
/// A scout that sees this many visited neighbours is back where the search has been.
const REVISITS_OF_RETURN: u32 = 4;

pub(crate) struct Scout {
    /// The hops until its next turn.
    wait: u32,
    /// Where its descent goes on, unless that has ended.
    next: Option<Candidate>,
    /// The frontier's first blocks, which hold the starts, and how many descents have begun from them.
    start_blocks: usize,
    descents: u32,
    /// How many of the descents have led back to the search.
    returns: u32,
}

impl Scout {
    /// One that never takes a turn.
    pub const IDLE: Self = Self { wait: u32::MAX, next: None, start_blocks: 0, descents: 0, returns: 0 };

    /// For a search whose starts are all that `frontier` holds.
    #[inline]
    pub fn new(frontier: &Frontier) -> Self {
        Self { wait: FIRST_TURN, start_blocks: frontier.blocks(), ..Self::IDLE }
    }

    /// Counts a hop, and visits the scout's next node if this hop is its turn.
    #[inline(always)]
    pub fn take_turn(&mut self, frontier: &mut Frontier) -> Option<Candidate> {
        self.wait -= 1;
        if self.wait > 0 { None } else { self.visit(frontier) }
    }

    #[inline]
    fn visit(&mut self, frontier: &mut Frontier) -> Option<Candidate> {
        let Some(next) =
            self.next.take().filter(|next| !frontier.is_visited(next.node())).or_else(|| self.start(frontier))
        else {
            *self = Self::IDLE;
            return None;
        };
        // Where descents all lead back to the search, there is only one cluster to find, so the turns get rarer.
        self.wait = 2 + self.returns / (self.descents - self.returns).max(1);
        frontier.exclude(next.node());
        Some(next)
    }

    fn start(&mut self, frontier: &Frontier) -> Option<Candidate> {
        self.descents += 1;
        (0..self.start_blocks).filter_map(|block| frontier.best_in(block)).min()
    }

    /// Takes in its hop to a node with this `score`, whose neighbours are in the frontier's blocks from `first_block` on.
    #[inline]
    pub fn arrive(&mut self, frontier: &Frontier, first_block: usize, score: f32, revisits: u32) {
        if revisits >= REVISITS_OF_RETURN {
            self.returns += 1;
        } else {
            let best = (first_block..frontier.blocks()).filter_map(|block| frontier.best_in(block)).min();
            self.next = best.filter(|best| best.score() < score);
        }
    }
}

//! The one search loop. A [`Layer`] says how a node's neighbours are scored, and a [`Stop`] when to end.

mod exact;
mod pool;
mod stop;
mod visited;

use dqf_distance::{Candidate, EdgeTables};

pub use exact::ExactLayer;
pub use pool::Pool;
pub use stop::{Exhaust, Stop};
pub use visited::Visited;

/// Scores the neighbours of a node and offers them to the pool.
pub trait Layer {
    /// Expands `node`, which stands at `rank` in the pool, counting from 0.
    fn expand(&mut self, node: u32, rank: usize, walk: &mut Walk);

    /// Finishes one expansion that was put off while its memory loaded, and tells whether there was one.
    #[inline]
    fn catch_up(&mut self, _walk: &mut Walk) -> bool {
        false
    }

    /// The nodes whose scores are known and not just estimated, nearest first.
    #[inline]
    fn scored<'w>(&self, walk: &'w Walk) -> &'w Pool {
        &walk.pool
    }
}

/// The state of one search. Reused, it allocates nothing once it has grown to the work.
#[derive(Default)]
pub struct Walk {
    /// The best candidates so far. Those that have been expanded are marked.
    pub pool: Pool,
    /// The nodes that need not be looked at again.
    pub visited: Visited,
    /// How many nodes have been scored.
    pub scores: usize,
    /// The nearest scored nodes, where the pool holds only estimates.
    pub(crate) best: Pool,
    pub(crate) tables: EdgeTables,
    pub(crate) fresh: Vec<u32>,
    pub(crate) offered: Vec<Candidate>,
}

impl Walk {
    /// Starts a search among `nodes` nodes, with a pool of `pool` candidates.
    #[inline]
    pub fn reset(&mut self, nodes: usize, pool: usize) {
        self.pool.reset(pool);
        self.visited.reset(nodes);
        self.scores = 0;
    }

    /// Expands the best unexpanded candidate until there is none or `stop` says so. It may be called again to go on.
    #[inline]
    pub fn run<L: Layer>(&mut self, layer: &mut L, stop: &mut impl Stop) {
        loop {
            match self.pool.first_unmarked() {
                Some((rank, next)) if !stop.stop(next, rank, layer.scored(self), self) => {
                    self.pool.mark(rank);
                    layer.expand(next.node(), rank, self);
                }
                _ if layer.catch_up(self) => {}
                _ => return,
            }
        }
    }
}

//! The hops of a search among lists. Each reads one vector.
//!
//! Which vector comes next depends only on what memory holds, and not on what was read. So many can be read at once,
//! and neither the order in which they arrive nor the cache changes an answer.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

use dqf_base::{BitSet, prefetch};
use dqf_distance::{Candidate, EDGE_BLOCK, EdgeTables, Points};

use super::{HEAD_START, Lists, MOST_MEMBERS, USUAL_MEMBERS, blocks_of};
use crate::{BestFirst, Hop, HopSpace};

/// The most blocks that a list has codes in.
const MOST_BLOCKS: usize = MOST_MEMBERS / EDGE_BLOCK + 1;
/// The vectors that are read at once: a share of the hops so far, within these limits. A round of reads costs about as
/// much as the first number more in it, and what is read but never visited is wasted.
const HOPS_PER_READ_AHEAD: usize = 4;
const FEWEST_READ_AHEAD: usize = 8;
const MOST_READ_AHEAD: usize = 64;

/// Each list that is opened takes memory, on every thread. So a walk opens at most this many, or one in the second
/// number if that is more, and then goes on among their members.
const MOST_OPENED: usize = 1 << 15;
const LISTS_PER_OPENED: usize = 8;

/// A vector that is to be visited.
#[derive(Clone, Copy)]
struct Pick {
    estimated: Candidate,
    lateness: u32,
}

/// What waits in the queue. Most blocks never come to its front, so their members never enter it.
#[derive(Clone, Copy)]
enum Entry {
    /// The member at this place in a list.
    Member(usize),
    /// The block at this place among a list's, by its best estimate.
    Block(usize),
    /// A later vector, by its exact score.
    Later,
}

impl Entry {
    const FOR_EACH_LIST: usize = 2 * MOST_MEMBERS;

    /// In place of a node, a candidate has its entry and the `rank` of its list among those that were opened.
    #[inline]
    fn with(self, rank: usize, score: f32) -> Reverse<Candidate> {
        let place = match self {
            Self::Member(place) => place,
            Self::Block(place) => MOST_MEMBERS + place,
            Self::Later => MOST_MEMBERS + MOST_BLOCKS,
        };
        Reverse(Candidate::new(score, (rank * Self::FOR_EACH_LIST + place) as u32))
    }

    #[inline]
    fn of(candidate: Candidate) -> (Self, usize) {
        let (rank, place) =
            (candidate.node() as usize / Self::FOR_EACH_LIST, candidate.node() as usize % Self::FOR_EACH_LIST);
        let entry = match place.checked_sub(MOST_MEMBERS) {
            None => Self::Member(place),
            Some(MOST_BLOCKS) => Self::Later,
            Some(block) => Self::Block(block),
        };
        (entry, rank)
    }
}

#[derive(Default)]
struct State {
    tables: EdgeTables,
    /// The centre of each list that was opened. A later vector counts as a list of its own.
    opened: Vec<Candidate>,
    queue: BinaryHeap<Reverse<Candidate>>,
    /// Those that are being read, the next one last.
    ahead: Vec<Pick>,
    left_out: Vec<u32>,
}

#[derive(Default)]
pub(crate) struct ListSpace {
    centres: HopSpace,
    later: HopSpace,
    state: State,
}

/// A running search for a prepared query, as [`BestFirst`] is for a graph. It never visits a removed node.
pub struct ListWalk<'a> {
    lists: &'a Lists,
    points: &'a Points,
    removed: &'a BitSet,
    query: &'a [f32],
    centres: BestFirst<'a>,
    /// The centre of the next list, whose first codes are on their way from memory.
    next_list: Option<Hop>,
    later: Option<BestFirst<'a>>,
    state: &'a mut State,
    steps: usize,
    picks: usize,
    picks_left: usize,
    first_round: usize,
}

impl Lists {
    /// The lists that a walk has opened after so many `hops`.
    #[inline]
    fn steps_for(&self, hops: usize) -> usize {
        (self.lead * (HEAD_START + hops)).min(MOST_OPENED.max(self.count() / LISTS_PER_OPENED))
    }

    /// About the memory that a walk of `most_hops` fills.
    #[inline]
    pub fn bytes_of_walk(&self, most_hops: usize) -> usize {
        // Each list adds a block of waiting centres, an entry for each block of its codes, and two for itself.
        let of_list = (EDGE_BLOCK + USUAL_MEMBERS.div_ceil(EDGE_BLOCK) + 1 + 2) * size_of::<Candidate>();
        of_list * self.steps_for(most_hops).min(self.count())
    }
}

impl<'a> ListWalk<'a> {
    /// Starts a search of up to `most_hops` hops, which allocates nothing once `space` has been used for as many.
    pub fn new(
        lists: &'a Lists,
        (points, removed): (&'a Points, &'a BitSet),
        query: &'a [f32],
        most_hops: usize,
        space: &'a mut HopSpace,
    ) -> Self {
        let ListSpace { centres, later, state } = &mut **space.lists.get_or_insert_default();
        let most_steps = lists.steps_for(most_hops) + 1;
        let [on_centres, on_later] = [&lists.graph, &lists.later].map(|graph| most_steps.min(graph.len()));
        lists.coder.prepare(query, &mut state.tables);
        state.queue.clear();
        state.queue.reserve(MOST_BLOCKS * on_centres + on_later + EDGE_BLOCK * most_hops);
        state.opened.clear();
        state.opened.reserve(on_centres + on_later);
        state.ahead.clear();
        state.ahead.reserve(MOST_READ_AHEAD);
        state.left_out.clear();
        let centres = BestFirst::new(&lists.centres, &lists.graph, None, query, on_centres, centres);
        let later = (on_later > 0).then(|| BestFirst::new(points.later(), &lists.later, None, query, on_later, later));
        let (steps, picks, picks_left, first_round) = (0, 0, most_hops, FEWEST_READ_AHEAD);
        Self {
            lists,
            points,
            removed,
            query,
            centres,
            next_list: None,
            later,
            state,
            steps,
            picks,
            picks_left,
            first_round,
        }
    }

    /// About the score of a centre that is picked at random.
    pub fn typical_score(&self) -> f32 {
        self.centres.typical_score()
    }

    /// As [`BestFirst::send_scouts`].
    pub fn send_scouts(&mut self) {
        self.centres.send_scouts();
        self.later.iter_mut().for_each(BestFirst::send_scouts);
    }

    /// Searches as if `node` were not there. Call it before the first hop.
    pub fn leave_out(&mut self, node: u32) {
        let place = self.state.left_out.partition_point(|&other| other < node);
        self.state.left_out.insert(place, node);
    }

    /// Says that at least so many `hops` will be asked for, which are then read at once.
    pub fn expect(&mut self, hops: usize) {
        self.first_round = hops;
    }

    /// Starts a walk of the later vectors alone, which takes no read. Its hops have the nodes' own numbers.
    pub fn among_later(
        lists: &'a Lists,
        points: &'a Points,
        query: &'a [f32],
        most_hops: usize,
        space: &'a mut HopSpace,
    ) -> impl Iterator<Item = Candidate> {
        let walk = BestFirst::new(points.later(), &lists.later, None, query, most_hops, space).take(most_hops);
        walk.map(|hop| Candidate::new(hop.found.score(), lists.nodes() + hop.found.node()))
    }

    /// Takes a hop in each graph. Tells whether either had one left.
    fn step(&mut self) -> bool {
        let list = self.next_list.take().or_else(|| self.centres.next());
        self.next_list = self.centres.next();
        if let Some(next) = self.next_list {
            prefetch(self.lists.blocks.row(self.lists.members(next.found.node()).start / EDGE_BLOCK as u32));
        }
        let later = self.later.as_mut().and_then(BestFirst::next);
        let mut has_any = list.is_some_and(|hop| self.open(hop.found));
        if let Some(Hop { found, .. }) = later {
            let node = self.lists.nodes() + found.node();
            if self.may_visit(node) {
                self.state.queue.push(Entry::Later.with(self.state.opened.len(), found.score()));
                self.state.opened.push(Candidate::new(found.score(), node));
                has_any |= list.is_none();
            }
        }
        // Lists whose members are all gone bring the search no further.
        self.steps += usize::from(has_any);
        list.is_some() || later.is_some()
    }

    #[inline]
    fn may_visit(&self, node: u32) -> bool {
        !self.removed.contains(node) && self.state.left_out.binary_search(&node).is_err()
    }

    #[inline]
    fn estimate(&self, centre: Candidate, block: u32) -> [f32; EDGE_BLOCK] {
        let mut estimates = [0.0; EDGE_BLOCK];
        self.lists.coder.scan(self.lists.blocks.row(block), &self.state.tables, centre.score(), 0.0, &mut estimates);
        estimates
    }

    /// Queues the blocks of a list. Tells whether it has any member that may be visited.
    fn open(&mut self, centre: Candidate) -> bool {
        let members = self.lists.members(centre.node());
        if !members.clone().any(|node| self.may_visit(node)) {
            return false;
        }
        for (place, (block, places)) in blocks_of(members.clone()).enumerate() {
            if (block + 1) * (EDGE_BLOCK as u32) < members.end {
                prefetch(self.lists.blocks.row(block + 1));
            }
            let best = least_among(&self.estimate(centre, block), places);
            self.state.queue.push(Entry::Block(place).with(self.state.opened.len(), best));
        }
        self.state.opened.push(centre);
        true
    }

    /// Queues the members that the list of this `rank` has in one of its blocks.
    fn unpack(&mut self, rank: usize, block: usize) {
        let centre = self.state.opened[rank];
        let members = self.lists.members(centre.node());
        let (block, places) = blocks_of(members.clone()).nth(block).expect("it was queued");
        let estimates = self.estimate(centre, block);
        for place in places {
            let node = block * EDGE_BLOCK as u32 + place as u32;
            if self.may_visit(node) {
                self.state.queue.push(Entry::Member((node - members.start) as usize).with(rank, estimates[place]));
            }
        }
    }

    fn pick(&mut self) -> Option<Pick> {
        self.picks_left = self.picks_left.checked_sub(1)?;
        while self.steps < self.lists.steps_for(self.picks) && self.step() {}
        loop {
            let Some(Reverse(best)) = self.state.queue.pop() else {
                self.step().then_some(())?;
                continue;
            };
            let (entry, rank) = Entry::of(best);
            let opened = self.state.opened[rank].node();
            let node = match entry {
                Entry::Member(place) => self.lists.members(opened).start + place as u32,
                Entry::Later => opened,
                Entry::Block(block) => {
                    self.unpack(rank, block);
                    continue;
                }
            };
            self.picks += 1;
            // If good candidates come from the lists that were opened last, there are more in those that were not.
            let lateness = (EDGE_BLOCK * rank / self.state.opened.len()) as u32;
            return Some(Pick { estimated: Candidate::new(best.score(), node), lateness });
        }
    }

    fn read_ahead(&mut self) {
        let count = if self.picks == 0 { self.first_round } else { self.picks / HOPS_PER_READ_AHEAD };
        for _ in 0..count.clamp(FEWEST_READ_AHEAD, MOST_READ_AHEAD) {
            let Some(pick) = self.pick() else { break };
            self.state.ahead.push(pick);
            self.points.prefetch(pick.estimated.node());
        }
        self.state.ahead.reverse();
    }
}

/// It is written so that it compiles to vector instructions.
#[inline]
fn least_among(estimates: &[f32; EDGE_BLOCK], places: Range<usize>) -> f32 {
    let (start, len) = (places.start as u32, places.len() as u32);
    let is_among = |place: usize| (place as u32).wrapping_sub(start) < len;
    let mut least: [f32; EDGE_BLOCK] =
        std::array::from_fn(|at| if is_among(at) { estimates[at] } else { f32::INFINITY });
    for half in [16, 8, 4, 2, 1] {
        for at in 0..half {
            least[at] = if least[at + half] < least[at] { least[at + half] } else { least[at] };
        }
    }
    least[0]
}

impl Iterator for ListWalk<'_> {
    type Item = Hop;

    #[inline(never)]
    fn next(&mut self) -> Option<Hop> {
        loop {
            if self.state.ahead.is_empty() {
                self.read_ahead();
            }
            let Pick { estimated, lateness } = self.state.ahead.pop()?;
            let found = Candidate::new(self.points.score(self.query, estimated.node()), estimated.node());
            // Otherwise a writer has erased it.
            if found.score() < f32::INFINITY {
                let estimate = estimated.score();
                return Some(Hop { found, estimate, revisits: lateness, rounding: 0.0, is_scouting: false });
            }
        }
    }
}

//! Going down a cell's list, stage by stage.

use dqf_distance::{ByteQuery, Candidate, LANES, RowList};
use dqf_graph::Pool;
use dqf_stop::{Signals, rough_log};

use super::{Cells, Head, Member, STAGE_ENDS, STAGES};

/// A query belongs to no cell if its squared distance from the nearest centroid is this many times that of any past one.
const DISTANCE_SLACK: f32 = 1.25;

/// Space for one scan after another.
#[derive(Default)]
pub struct ScanSpace {
    query: ByteQuery,
    /// The nearest members so far. Their numbers are places in the list.
    nearest: Pool,
    /// The scores of the members that a filter has kept out of those.
    refused: Vec<f32>,
}

/// A running scan. Each item ends a stage, and is the signals of how much may still be missing.
pub struct Scan<'a> {
    cells: &'a Cells,
    head: &'a Head,
    members: &'a [Member],
    list: &'a RowList,
    space: &'a mut ScanSpace,
    filter: Option<&'a dyn Fn(u32) -> bool>,
    k: usize,
    /// The query's squared distance from the centroid.
    distance: f32,
    /// The mean score of the first block: the cell's most popular members.
    popular_score: f32,
    stage: usize,
    block: usize,
}

impl Cells {
    /// The number of centroids that a query is compared with.
    #[inline]
    pub fn centroids(&self) -> usize {
        self.centroids.len()
    }

    /// Starts a scan for the `k` results of a prepared query, which keeps `keep` candidates; unless it is in no cell.
    #[inline]
    pub fn scan<'a>(&'a self, query: &[f32], k: usize, keep: usize, space: &'a mut ScanSpace) -> Option<Scan<'a>> {
        let [nearest] = self.centroids.nearest(query, &mut space.query);
        let cell = nearest.node() as usize;
        let distance = nearest.score();
        let head = &self.heads[cell];
        let list = &self.lists[cell];
        if distance > DISTANCE_SLACK * head.farthest.max(self.spread) || k == 0 || keep.max(k) > head.members as usize {
            return None;
        }
        self.objects.prefetch(list, 0);
        space.nearest.reset(keep.max(k));
        space.refused.clear();
        space.refused.reserve(head.members as usize);
        let members = &self.members[head.span()];
        Some(Scan {
            cells: self,
            head,
            members,
            list,
            space,
            filter: None,
            k,
            distance,
            popular_score: 0.0,
            stage: 0,
            block: 0,
        })
    }
}

impl<'a> Scan<'a> {
    /// The same scan, for only the nodes that any `filter` passes.
    #[inline]
    #[must_use]
    pub fn filtered(self, filter: Option<&'a dyn Fn(u32) -> bool>) -> Self {
        Self { filter, ..self }
    }

    /// How many nodes would be among the results so far, but for the filter.
    #[inline]
    pub fn lost(&self) -> usize {
        let kth = self.space.nearest.score_at(self.k - 1);
        self.space.refused.iter().filter(|&&score| score < kth).count()
    }

    /// The members that have been scored.
    #[inline]
    pub fn scored(&self) -> usize {
        self.block * LANES
    }

    /// The stages that may still follow.
    #[inline]
    pub fn stages_left(&self) -> usize {
        STAGES - self.stage
    }

    /// The nearest nodes so far, in order, with scores from rounded vectors.
    #[inline]
    pub fn nearest(&self) -> impl Iterator<Item = Candidate> {
        let node = |found: &Candidate| Candidate::new(found.score(), self.members[found.node() as usize].node);
        self.space.nearest.items().iter().map(node)
    }

    #[inline]
    fn score_until(&mut self, end: usize) {
        let objects = &self.cells.objects;
        let ScanSpace { query, nearest, refused } = &mut *self.space;
        let mut scores = [0.0; LANES];
        let mut offered = [Candidate::NONE; LANES];
        for block in self.block..end {
            objects.prefetch(self.list, block + 1);
            let mut near = objects.score(query, self.list, block, nearest.bound(), &mut scores);
            if block == 0 {
                self.popular_score = scores.iter().sum::<f32>() / LANES as f32;
            }
            let mut count = 0;
            while near != 0 {
                let lane = near.trailing_zeros() as usize % LANES;
                let place = block * LANES + lane;
                near &= near - 1;
                if self.filter.is_some_and(|filter| !filter(self.members[place].node)) {
                    refused.push(scores[lane]);
                    continue;
                }
                offered[count % LANES] = Candidate::new(scores[lane], place as u32);
                count += 1;
            }
            nearest.merge(&offered[..count]);
        }
        self.block = end;
    }

    #[inline]
    fn signals(&self) -> Signals {
        let head = self.head;
        let nearest = self.space.nearest.items();
        let mut rarity = 0.0;
        let mut places = 0;
        let mut last_place = 0;
        for result in &nearest[..self.k] {
            rarity += 1.0 / (self.members[result.node() as usize].count + 0.5);
            places += result.node();
            last_place = result.node().max(last_place);
        }
        let k = self.k as f32;
        let scored = self.scored() as f32;
        let best = nearest[0].score();
        let kth = nearest[self.k - 1].score();
        let last = nearest[nearest.len() - 1].score();
        let span = (self.popular_score - best).abs().max(last - best).max(f32::MIN_POSITIVE);
        [
            // What is asked for, and how much has been done.
            rough_log(k + self.lost() as f32),
            rough_log(scored),
            // How well the list covered the cell's past queries, and how many those were.
            rough_log(head.uncovered[self.stage - 1] + 0.003),
            rough_log(head.queries + 1.0),
            // How unusual this query is, for its cell and for all.
            rough_log(self.distance.abs() / head.spread),
            rough_log(self.distance.abs() / self.cells.spread),
            // How rare its results are, and how far down the list they lie.
            rough_log(rarity / k),
            rough_log((places as f32 / k + 1.0) / scored),
            rough_log((last_place + 1) as f32 / scored),
            // How the last result compares with past ones, with the runners-up and with the most popular members.
            ((kth - head.usual_score) / head.deviation).clamp(-6.0, 6.0),
            rough_log((last - kth) / span + 0.003),
            (self.popular_score - kth) / span,
        ]
    }
}

impl Iterator for Scan<'_> {
    type Item = Signals;

    #[inline]
    fn next(&mut self) -> Option<Signals> {
        while self.stage < STAGES && self.block < self.list.blocks() {
            self.score_until((self.cells.shape.stretch * STAGE_ENDS[self.stage] / LANES).min(self.list.blocks()));
            self.stage += 1;
            if self.space.nearest.items().len() == self.space.nearest.capacity() {
                return Some(self.signals());
            }
        }
        None
    }
}

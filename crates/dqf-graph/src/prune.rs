//! Choosing a node's edges from its candidates.

use dqf_base::Buffer;
use dqf_distance::{Candidate, Points};

/// When an edge that is kept makes another needless.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Rule {
    /// NSSG: when the cosine of the angle between them exceeds the limit.
    Angle,
    /// NSG and Vamana: when the other's squared length exceeds the limit times the squared gap between their ends.
    Ratio,
}

impl Rule {
    /// The figure to hold against the limit, from the squared lengths of two edges and of the gap between their ends.
    #[inline]
    pub fn overlap(self, kept: f32, other: f32, gap: f32) -> f32 {
        // An edge to the same position as a kept one is needless. An edge of length zero has no direction to overlap with.
        if gap == 0.0 {
            return f32::INFINITY;
        } else if kept == 0.0 || other == 0.0 {
            return -1.0;
        }
        match self {
            Self::Angle => (kept + other - gap) / (2.0 * kept.sqrt() * other.sqrt()),
            Self::Ratio => other / gap,
        }
    }
}

/// How far the pruning of one candidate has got.
#[derive(Clone, Copy)]
struct Standing {
    /// The greatest overlap with the first `compared` kept edges.
    overlap: f32,
    compared: usize,
    kept: bool,
}

/// Prunes one node's candidates after another, on reused space.
#[derive(Default)]
pub struct Pruner {
    standings: Vec<Standing>,
    kept: Vec<Candidate>,
    /// Where in the pool each kept candidate stands.
    places: Vec<usize>,
    positions: Buffer<f32>,
}

impl Pruner {
    /// Starts on `pool`, of which the first `fixed` are kept whatever the rule says.
    /// Scores are squared distances from the node; earlier candidates are preferred.
    pub fn start(&mut self, points: &Points, pool: &[Candidate], fixed: usize) {
        self.standings.clear();
        self.standings.resize(pool.len(), Standing { overlap: -1.0, compared: 0, kept: false });
        self.kept.clear();
        self.places.clear();
        for (place, &candidate) in pool[..fixed].iter().enumerate() {
            self.load(points, candidate.node());
            self.keep(place, candidate);
        }
    }

    /// Puts the position of `node` just after those of the kept candidates.
    fn load(&mut self, points: &Points, node: u32) {
        let start = self.kept.len() * points.width();
        let width = points.width();
        self.positions.grow((start + width).saturating_sub(self.positions.len()));
        points.position(node, &mut self.positions[start..][..width]);
    }

    fn keep(&mut self, place: usize, candidate: Candidate) {
        self.standings[place].kept = true;
        self.kept.push(candidate);
        self.places.push(place);
    }

    /// Keeps, in order, each candidate that no earlier kept one overlaps by more than `limit`, until `degree` are kept.
    /// Called again on the same pool with a looser limit, it keeps more.
    pub fn sweep(&mut self, points: &Points, pool: &[Candidate], rule: Rule, limit: f32, degree: usize) {
        let width = points.width();
        for (place, &candidate) in pool.iter().enumerate() {
            let Standing { mut overlap, mut compared, kept } = self.standings[place];
            if self.kept.len() >= degree {
                return;
            } else if kept || overlap > limit {
                continue;
            }
            self.load(points, candidate.node());
            let (others, own) = self.positions.split_at(self.kept.len() * width);
            while compared < self.kept.len() && overlap <= limit {
                if self.places[compared] < place {
                    let gap = points.kernels().l2(&own[..width], &others[compared * width..][..width], 1.0);
                    overlap = overlap.max(rule.overlap(self.kept[compared].score(), candidate.score(), gap));
                }
                compared += 1;
            }
            self.standings[place] = Standing { overlap, compared, kept };
            if overlap <= limit {
                self.keep(place, candidate);
            }
        }
    }

    /// The candidates kept so far, in the order they were kept.
    pub fn kept(&self) -> &[Candidate] {
        &self.kept
    }
}

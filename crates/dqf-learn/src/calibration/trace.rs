//! One long walk for a probe, from which follows what every `k` and every stop would have given.

use dqf_distance::Candidate;
use dqf_graph::Hop;
use dqf_stop::Signals;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::probes::Probe;
use crate::full::Tracker;
use crate::{FullIndex, Scratch};

/// A real search does not know when it has found every answer, so the hops after that are needed too. They are sampled
/// by Russian roulette: each time the hops have grown by this factor, half of the walks end and the others count double.
const GROWTH_PER_TOSS: f64 = 1.5;
/// A rounded score this near the last true one may be a tie.
const NEAR_TIE: f32 = 0.01;

/// A moment at which a search could have stopped.
pub(crate) struct Check {
    pub signals: Signals,
    pub recall: f32,
    pub hops: u32,
    /// How many walks this one stands for by now.
    pub weight: f32,
}

/// The checks of a search for one `k`.
pub(crate) struct Checks {
    pub checks: Vec<Check>,
    /// How many walks that give up, and leave the query to a scan, this one stands for.
    pub gave_up: f32,
}

pub(crate) struct Trace {
    /// The hops to live nodes, each with the walk's weight.
    hops: Vec<(Hop, f32)>,
    /// The visited nodes that are among the probe's true answers, with their exact scores, in the order of their numbers.
    answers: Vec<(u32, f32)>,
    typical_score: f32,
    gave_up: f32,
}

impl Trace {
    /// Walks for `probe`. `number` seeds the chance.
    pub fn of(full: &FullIndex, probe: &Probe, number: usize, scratch: &mut Scratch) -> Self {
        let most_hops = full.most_hops(probe.depth, full.live_share() * full.points.len() as f64);
        let mut search = full.best_first(&probe.query, most_hops, &mut scratch.hops);
        probe.left_out.into_iter().for_each(|node| search.leave_out(node));
        let mut trace =
            Self { hops: Vec::new(), answers: Vec::new(), typical_score: search.typical_score(), gave_up: 0.0 };

        let mut true_nodes: Vec<u32> = probe.truth.iter().map(|answer| answer.node()).collect();
        true_nodes.sort_unstable();
        let bound = probe.bound(probe.depth);
        let mut unfound = true_nodes.len();
        let rng = &mut ChaCha8Rng::seed_from_u64(number as u64);
        let mut weight = 1.0;
        let mut next_toss = 2 * probe.depth + 4;
        for hop in search.take(most_hops).filter(|hop| !full.removed.contains(hop.found.node())) {
            let node = hop.found.node();
            let is_true = true_nodes.binary_search(&node).is_ok();
            if is_true || hop.found.score() <= bound + NEAR_TIE * bound.abs() {
                let score = full.points.score(&probe.query, node);
                // A tie stands in for one of the answers that tie with it.
                unfound = unfound.saturating_sub(usize::from(is_true));
                trace.answers.extend((score <= bound).then_some((node, score)));
            }
            trace.hops.push((hop, weight));
            if trace.hops.len() >= next_toss {
                next_toss = (GROWTH_PER_TOSS * next_toss as f64) as usize;
                if unfound == 0 || trace.has_all_but_ties(probe) {
                    if rng.random() {
                        return trace.finished(0.0);
                    }
                    weight *= 2.0;
                }
            }
        }
        trace.finished(weight)
    }

    /// Whether the only answers that are missing tie with the last, and others have been found in their place.
    fn has_all_but_ties(&self, probe: &Probe) -> bool {
        let bound = probe.bound(probe.depth);
        let found_nearer = self.answers.iter().filter(|&&(_, score)| score < bound).count();
        let nearer = probe.truth.iter().filter(|answer| answer.score() < bound).count();
        self.answers.len() >= probe.truth.len() && found_nearer >= nearer
    }

    fn finished(mut self, gave_up: f32) -> Self {
        self.answers.sort_unstable_by_key(|&(node, _)| node);
        Self { gave_up, ..self }
    }

    /// The checks that a search for `k` results would have made.
    pub fn replay(&self, probe: &Probe, k: usize, scratch: &mut Scratch) -> Checks {
        let bound = probe.bound(k);
        let is_answer = |candidate: &&Candidate| {
            let place = self.answers.binary_search_by_key(&candidate.node(), |&(node, _)| node);
            place.is_ok_and(|place| self.answers[place].1 <= bound)
        };
        let mut tracker = Tracker::new(k, self.typical_score, &mut scratch.hot);
        let mut checks = Vec::new();
        let mut recall = 0.0;
        let mut has_changed = true;
        for (hop, weight) in &self.hops {
            has_changed |= hop.found.score() <= tracker.nearest.bound();
            let Some(signals) = tracker.observe(hop) else { continue };
            if std::mem::take(&mut has_changed) {
                recall = probe.share_of(k, tracker.nearest.items().iter().filter(is_answer).count());
            }
            checks.push(Check { signals, recall, hops: tracker.trend.hops() as u32, weight: *weight });
        }
        // A calibration holds those of all its probes at once.
        checks.shrink_to_fit();
        Checks { checks, gave_up: self.gave_up }
    }
}

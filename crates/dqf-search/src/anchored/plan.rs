//! Choosing, for each recall, how far to trust the anchors and how deep to search when they do not answer.

use dqf_base::{Interrupted, Stage};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::{AnchoredTier, Findings};
use crate::ladder::{Probe, Rung, climb, lower_bound, mean_and_error, pool_reaching};
use crate::{FullIndex, Scratch};

const RECALLS: [f64; 10] = [0.8, 0.85, 0.9, 0.92, 0.94, 0.95, 0.96, 0.97, 0.98, 0.99];
const CAUTIONS: [f32; 7] = [-2.5, -1.5, -0.7, 0.0, 1.0, 2.0, 4.0];
/// Rare and unseen queries are promised 0.05 less than the mean. Aiming at this leaves room for sampling error.
const RARE_ALLOWANCE: f64 = 0.032;
/// The most that anchors may take from the mean recall of unseen queries.
const UNSEEN_SHORTFALL: f64 = 0.003;
/// Anchors that answer less of the traffic than this are not worth asking.
const LEAST_HIT_RATE: f64 = 0.03;
/// The anchors of the most popular queries, left out when the recall of rare ones is judged.
const POPULAR_ANCHORS: usize = 100;
/// What it costs to look for an anchor, and to score one of its members, in places of a walk's pool.
const FINDING_COST: f64 = 1.5;
const MEMBER_COST: f64 = 0.2;
/// Recall to spare is what carries the mean while the traffic drifts, so it is worth this factor on the cost.
const PRICE_OF_CAUTION: f64 = 1.04;

/// How to serve one `k` at one recall.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Plan {
    /// How many standard deviations more than usual an anchor's answer must have to spare. Without it, the anchors are not asked.
    pub caution: Option<f32>,
    /// The factor on the calibrated pool, for the queries that the anchors do not answer.
    pub care: f64,
    /// The share of queries that the anchors are expected to answer.
    pub hit_rate: f64,
}

impl Plan {
    pub(super) fn at_least_as_safe_as(self, other: Self) -> Self {
        let caution = self.caution.zip(other.caution).map(|(own, other)| own.max(other));
        let care = self.care.max(other.care).max(if caution.is_none() { 1.0 } else { 0.0 });
        Self { caution, care, hit_rate: self.hit_rate.min(other.hit_rate) }
    }
}

/// The plans for one `k`.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Tuning {
    pub k: usize,
    /// In order of recall.
    plans: Vec<(f64, Plan)>,
}

impl Tuning {
    pub fn plan(&self, recall: f64) -> Option<Plan> {
        self.plans.iter().find(|(planned, _)| *planned >= recall - 1e-9).map(|&(_, plan)| plan)
    }
}

/// An anchor's answer to a probe.
#[derive(Clone, Copy)]
struct Hit {
    anchor: usize,
    recall: f32,
}

/// What the anchors make of a probe at each caution.
struct Tries {
    hits: [Option<Hit>; CAUTIONS.len()],
    members_scored: [usize; CAUTIONS.len()],
}

/// How held-out queries fare for one `k`, at each caution and pool.
pub(super) struct Trial<'a> {
    full: &'a FullIndex,
    k: usize,
    /// For each recorded query.
    tries: Vec<Tries>,
    /// The same, for those of `vector_probes` stored vectors that have an anchor near them.
    vector_tries: Vec<Tries>,
    vector_probes: usize,
    /// The recorded queries that are walked for at some caution, and how the walks did.
    walked: Vec<usize>,
    rungs: Vec<Rung>,
}

impl<'a> Trial<'a> {
    pub fn run(
        full: &'a FullIndex,
        tier: &AnchoredTier,
        k: usize,
        recorded: &[Probe],
        (vectors, vector_probes): (&[Probe], usize),
        stage: &Stage,
    ) -> Result<Self, Interrupted> {
        let ask = |scratch: &mut Scratch, probe: &Probe| {
            let mut tries = Tries { hits: Default::default(), members_scored: Default::default() };
            for (level, caution) in CAUTIONS.into_iter().enumerate() {
                let anchor = tier.answer(full, &probe.query, k, caution, |node| Some(node) != probe.left_out, scratch);
                tries.hits[level] = anchor.map(|anchor| Hit { anchor, recall: probe.recall(k, &scratch.results) });
                tries.members_scored[level] = scratch.members_scored;
            }
            tries
        };
        let ask_all =
            |probes: &[Probe]| probes.par_iter().with_min_len(64).map_init(Scratch::default, ask).collect::<Vec<_>>();
        let (tries, vector_tries) = (ask_all(recorded), ask_all(vectors));
        let missed: Vec<usize> =
            (0..tries.len()).filter(|&query| tries[query].hits.iter().any(Option::is_none)).collect();
        // Where anchors answer most queries, no plan asks much of the walks. Elsewhere the best plan may be only walks.
        let (walked, enough) =
            if 3 * missed.len() < tries.len() { (missed, 0.98) } else { ((0..tries.len()).collect(), 0.995) };
        let rungs = climb(full, &walked.iter().map(|&query| &recorded[query]).collect::<Vec<_>>(), k, enough, stage)?;
        Ok(Self { full, k, tries, vector_tries, vector_probes, walked, rungs })
    }

    fn hits_at(&self, level: usize) -> impl Iterator<Item = Hit> {
        self.tries.iter().filter_map(move |tries| tries.hits[level])
    }

    /// The recall on `rung` of each query that the anchors do not answer.
    fn misses_at(&self, level: usize, rung: &'a Rung) -> impl Iterator<Item = f32> {
        let walks = self.walked.iter().zip(&rung.recalls);
        walks.filter(move |(query, _)| self.tries[**query].hits[level].is_none()).map(|(_, &recall)| recall)
    }

    fn all_at(&self, level: usize, rung: &'a Rung) -> impl Iterator<Item = f32> {
        self.hits_at(level).map(|hit| hit.recall).chain(self.misses_at(level, rung))
    }

    /// Whether the anchors' answers at a caution reach `recall`, nearly do for rare queries, and take next to nothing
    /// from the recall of unseen ones.
    fn is_trusted(&self, level: usize, recall: f64) -> bool {
        let rare = self.hits_at(level).filter(|hit| hit.anchor >= POPULAR_ANCHORS);
        let unseen = self.vector_tries.iter().filter_map(|tries| tries.hits[level]);
        let shortfall: f64 = unseen.map(|hit| recall - RARE_ALLOWANCE - f64::from(hit.recall)).sum();
        self.hit_rate(level) >= LEAST_HIT_RATE
            && lower_bound(self.hits_at(level).map(|hit| hit.recall)) >= recall
            && lower_bound(rare.map(|hit| hit.recall)) >= recall - RARE_ALLOWANCE / 2.0
            && shortfall <= UNSEEN_SHORTFALL * self.vector_probes as f64
    }

    fn hit_rate(&self, level: usize) -> f64 {
        self.hits_at(level).count() as f64 / self.tries.len() as f64
    }

    /// The pool at which the queries that `recalls` picks from a rung reach `recall`.
    fn pool_for<I: Iterator<Item = f32>>(&'a self, recall: f64, usual: f64, recalls: impl Fn(&'a Rung) -> I) -> f64 {
        let curve = self.rungs.iter().map(|rung| (rung.pool, lower_bound(recalls(rung))));
        let deepest = self.rungs.last().map_or(usual, |rung| rung.pool as f64);
        pool_reaching(curve, recall).unwrap_or(2.0 * deepest.max(usual))
    }

    /// Of the plans that keep `recall`, the most cautious that is about as cheap as any.
    fn plan(&'a self, recall: f64) -> Option<Plan> {
        let usual = self.full.calibration.pool(self.k, recall)? as f64;
        let unseen = self.full.calibration.pool(self.k, recall - RARE_ALLOWANCE)? as f64;
        let with_anchors = (0..CAUTIONS.len()).filter(|&level| self.is_trusted(level, recall)).map(|level| {
            let misses = self.pool_for(recall - RARE_ALLOWANCE, usual, |rung| self.misses_at(level, rung));
            let all = self.pool_for(recall, usual, |rung| self.all_at(level, rung));
            let (pool, hit_rate) = (unseen.max(misses).max(all), self.hit_rate(level));
            let scored = self.tries.iter().map(|tries| tries.members_scored[level]).sum::<usize>() as f64;
            let cost = FINDING_COST + MEMBER_COST * scored / self.tries.len() as f64 + (1.0 - hit_rate) * pool;
            (cost, Plan { caution: Some(CAUTIONS[level]), care: pool / usual, hit_rate })
        });
        // The walks were measured on the harder part of the traffic, or on all of it.
        let pool = unseen.max(self.pool_for(recall, usual, |rung| rung.recalls.iter().copied()));
        let without = (pool, Plan { caution: None, care: pool / usual, hit_rate: 0.0 });
        let plans: Vec<_> = with_anchors.chain([without]).collect();
        let least = plans.iter().map(|(cost, _)| *cost).fold(f64::INFINITY, f64::min);
        plans.into_iter().rfind(|(cost, _)| *cost <= PRICE_OF_CAUTION * least).map(|(_, plan)| plan)
    }

    /// The plans for the usual recalls, and for `asked`.
    pub fn tuning(&'a self, asked: f64) -> Tuning {
        let mut recalls = [&RECALLS[..], &[asked]].concat();
        recalls.sort_by(f64::total_cmp);
        recalls.dedup();
        Tuning {
            k: self.k,
            plans: recalls.into_iter().filter_map(|recall| Some((recall, self.plan(recall)?))).collect(),
        }
    }
}

/// Serves `probes` as `tier` would at `recall`, and tells how that went.
pub(super) fn audit(full: &FullIndex, tier: &AnchoredTier, probes: &[Probe], k: usize, recall: f64) -> Findings {
    let plan = tier.plan(k, recall).unwrap_or(Plan { caution: None, care: 1.0, hit_rate: 0.0 });
    let request = crate::Request { care: plan.care, share: full.live_share(), ..crate::Request::new(k, recall) };
    let serve = |scratch: &mut Scratch, probe: &Probe| {
        let hit =
            plan.caution.and_then(|caution| tier.answer(full, &probe.query, k, caution, |_| true, scratch)).is_some();
        if !hit {
            full.search(&probe.query, &request, &[], |_| true, scratch);
        }
        let asking = plan.caution.map_or(0.0, |_| FINDING_COST + MEMBER_COST * scratch.members_scored as f64);
        (hit, probe.recall(k, &scratch.results), asking)
    };
    let served: Vec<_> = probes.par_iter().with_min_len(64).map_init(Scratch::default, serve).collect();
    let hit_rate = served.iter().filter(|(hit, ..)| *hit).count() as f64 / served.len().max(1) as f64;
    let usual = full.calibration.pool_or_deepest(k, recall) as f64;
    let asking = served.iter().map(|(.., asking)| asking).sum::<f64>() / served.len().max(1) as f64;
    Findings {
        k,
        target: recall,
        hit_rate,
        recall: mean_and_error(served.iter().map(|&(_, recall, _)| recall)).0,
        miss_recall: mean_and_error(served.iter().filter(|(hit, ..)| !hit).map(|&(_, recall, _)| recall)).0,
        served_recall: None,
        gain: usual / (asking + (1.0 - hit_rate) * plan.care * usual),
    }
}

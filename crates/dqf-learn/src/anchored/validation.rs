//! The held-out queries that the plans are made on, with their exact answers.
//!
//! A scan for each would cost too much, and most of skewed traffic says the same thing many times. So the queries are
//! sorted by the part that would serve them, each kind gets its share of the scans, and weights put the shares right.

use std::sync::Arc;

use dqf_base::Interrupted;
use dqf_hot::cells::Solved;
use dqf_hot::repeats::Key;
use rayon::prelude::*;

use super::memory::{Case, Memory};
use super::{AnchoredTier, Trainer};
use crate::Scratch;
use crate::audit::affordable;
use crate::calibration::probes::{Kind, Probe, SHALLOW_K, label, made_probes};
use crate::calibration::{MEASURED, StopRule, outcomes};
use crate::full::kept_for;

/// The anchors of the most popular queries. The others serve rare ones, whose recall is judged on its own.
pub(super) const POPULAR_ANCHORS: usize = 100;
/// An epoch's held-out queries are no more than this; a history has more.
const HELD_OUT_OF_EPOCH: usize = 2000;
/// An epoch is learned in the background, again and again. A history is learned once, and can afford more.
const SCANS_OF_EPOCH: ScanBudget = ScanBudget { probes: 1000, multiplications: 6e10 };
const SCANS_OF_HISTORY: ScanBudget = ScanBudget { probes: 3000, multiplications: 3e11 };
/// Scans of this many multiplications take a fraction of a second, so they are always afforded.
const TRIFLING_SCANS: f64 = 2e9;
/// The cases that are kept from round to round. With that many, a round needs only enough new ones to notice a change.
const KEPT_CASES: usize = 1600;
const PROBES_OF_CHECK: usize = 300;
/// Repeats are nearly all right, so few probes tell their recall.
const REPEAT_PROBES: usize = 120;
/// Out-of-distribution probes: made from the vectors, to stand for queries that are unlike the traffic.
const OOD_PROBES: usize = 600;

/// The most probes of one round, and the multiplications that their scans may take.
struct ScanBudget {
    probes: usize,
    multiplications: f64,
}

/// What a round's plans are made on and audited with.
#[derive(Default)]
pub(super) struct ValidationSet {
    /// Queries that had come before, and the share of the traffic that they stand for.
    pub repeated: Vec<Probe>,
    pub repeat_share: f32,
    /// The others, with weights that add up to the rest.
    pub cases: Vec<(Arc<Case>, f32)>,
}

impl ValidationSet {
    /// The share of the traffic that the cases stand for. It is never nothing: new queries are promised a recall too.
    pub fn new_share(&self) -> f32 {
        (1.0 - self.repeat_share).max(1e-3)
    }

    /// All probes, with their weights.
    pub fn probes(&self) -> Vec<(&Probe, f32)> {
        let each_repeated = self.repeat_share / self.repeated.len().max(1) as f32;
        let repeated = self.repeated.iter().map(|probe| (probe, each_repeated));
        repeated.chain(self.cases.iter().map(|(case, weight)| (&case.probe, *weight))).collect()
    }

    /// Takes in the cases of earlier rounds, and leaves all in `memory` for later ones.
    pub fn pool_with(&mut self, memory: &mut Memory) {
        memory.cases.extend(self.cases.drain(..).map(|(case, _)| case));
        let weight = self.new_share() / memory.cases.len() as f32;
        self.cases = memory.cases.iter().map(|case| (Arc::clone(case), weight)).collect();
    }
}

impl Memory {
    /// Hands the oldest cases that are not needed for the next validation on to the cells.
    pub(super) fn retire_cases(&mut self, k: usize) {
        let kept = self.cases.split_off(self.cases.len().saturating_sub(KEPT_CASES));
        for case in std::mem::replace(&mut self.cases, kept) {
            let Probe { query, truth, .. } = &case.probe;
            self.remember(Solved::new(query, &truth[..truth.len().min(kept_for(k))]));
        }
    }
}

/// The part that would be the first to know a query.
#[derive(Clone, Copy, PartialEq)]
enum Stratum {
    Repeat,
    PopularAnchor,
    RareAnchor,
    New,
}

/// Shares `total` among groups of these `sizes`, as evenly as they allow.
fn share_out(total: usize, sizes: [usize; 3]) -> [usize; 3] {
    let each = (0..total).take_while(|&each| sizes.iter().map(|&size| size.min(each)).sum::<usize>() < total).count();
    sizes.map(|size| size.min(each))
}

impl Trainer<'_> {
    /// Each `k` that gets plans.
    pub(super) fn planned_ks(&self) -> Vec<usize> {
        let mut ks: Vec<usize> = MEASURED.into_iter().chain([self.k()]).collect();
        ks.sort_unstable();
        ks.dedup();
        ks
    }

    /// The validation set for `tier`, from this round's `held_out` queries alone.
    pub(super) fn validation_set(
        &self,
        tier: &AnchoredTier,
        rule: &StopRule,
        held_out: &[f32],
    ) -> Result<ValidationSet, Interrupted> {
        let points = &self.full.points;
        let prepared = points.prepare_all(held_out);
        let stratum = |query: &[f32]| {
            if tier.repeats().is_some_and(|repeats| repeats.find(Key::of(query)).is_some()) {
                return Stratum::Repeat;
            }
            match tier.anchors.find(points, query) {
                Some(found) if found.anchor < POPULAR_ANCHORS => Stratum::PopularAnchor,
                Some(_) => Stratum::RareAnchor,
                None => Stratum::New,
            }
        };
        let queries = prepared.chunks(points.width()).filter(|query| points.can_score(query));
        let queries: Vec<(&[f32], Stratum)> = queries.map(|query| (query, stratum(query))).collect();
        let size = |wanted| queries.iter().filter(|(_, stratum)| *stratum == wanted).count();

        let budget = if queries.len() > HELD_OUT_OF_EPOCH { SCANS_OF_HISTORY } else { SCANS_OF_EPOCH };
        // Where scans cost next to nothing, every held-out query is examined.
        let most = budget.probes.max(affordable(self.full, queries.len().min(SCANS_OF_HISTORY.probes), TRIFLING_SCANS));
        let most = if tier.memory.cases.len() >= KEPT_CASES { PROBES_OF_CHECK } else { most };
        let sizes = [Stratum::PopularAnchor, Stratum::RareAnchor, Stratum::New].map(size);
        let [popular, rare, new] = share_out(affordable(self.full, most, budget.multiplications), sizes);
        let quotas = [REPEAT_PROBES.min(size(Stratum::Repeat)), popular, rare, new];

        // The strata are interleaved, because only the first probes get enough true answers for a large `k`.
        let mut chosen = Vec::new();
        let mut taken = [0; 4];
        for &(query, stratum) in &queries {
            let place = stratum as usize;
            if taken[place] < quotas[place] {
                chosen.push((taken[place] as f32 / quotas[place] as f32, query, stratum));
                taken[place] += 1;
            }
        }
        chosen.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut probes: Vec<Probe> = chosen.iter().map(|(_, query, _)| Probe::recorded(query)).collect();
        label(self.full, &mut probes, self.k().max(SHALLOW_K), self.monitor)?;

        let mut validation = ValidationSet {
            repeat_share: size(Stratum::Repeat) as f32 / queries.len().max(1) as f32,
            ..ValidationSet::default()
        };
        let weights: [f32; 4] = [Stratum::Repeat, Stratum::PopularAnchor, Stratum::RareAnchor, Stratum::New]
            .map(|stratum| size(stratum) as f32 / (quotas[stratum as usize] * queries.len()) as f32);
        let mut walked = Vec::new();
        for (probe, (_, _, stratum)) in probes.into_iter().zip(chosen) {
            match stratum {
                Stratum::Repeat => validation.repeated.push(Probe { kind: Kind::Repeated, ..probe }),
                _ => walked.push((probe, weights[stratum as usize])),
            }
        }
        let ks = self.planned_ks();
        let stage = self.monitor.stage("auditing", walked.len());
        let case = |scratch: &mut Scratch, (number, (probe, weight)): (usize, (Probe, f32))| {
            let walks = outcomes(self.full, rule, &probe, number, &ks, scratch);
            stage.advance(1).map(|()| (Arc::new(Case { probe, walks }), weight))
        };
        let numbered = walked.into_par_iter().enumerate().with_min_len(16);
        validation.cases = numbered.map_init(Scratch::default, case).collect::<Result<_, _>>()?;
        Ok(validation)
    }

    /// Finds the true answers of those out-of-distribution probes that the anchors or the cells would take.
    pub(super) fn label_ood_probes(&self, tier: &mut AnchoredTier) -> Result<(), Interrupted> {
        if tier.anchors.is_empty() && tier.cells.is_none() {
            return Ok(());
        }
        let ood_probes = Arc::make_mut(&mut tier.memory.ood_probes);
        if ood_probes.is_empty() {
            *ood_probes =
                made_probes(self.full, affordable(self.full, OOD_PROBES, SCANS_OF_EPOCH.multiplications), self.seed);
        }
        let scratch = &mut Scratch::default();
        let is_taken = |probe: &&mut Probe| {
            let mut cells = tier.cells.iter();
            tier.anchors.find(&self.full.points, &probe.query).is_some()
                || cells.any(|judged| judged.cells.scan(&probe.query, 1, kept_for(1), &mut scratch.cells).is_some())
        };
        let unlabelled: Vec<&mut Probe> =
            ood_probes.iter_mut().filter(|probe| probe.depth == 0).filter(is_taken).collect();
        let mut copies: Vec<Probe> = unlabelled.iter().map(|probe| Probe::clone(probe)).collect();
        label(self.full, &mut copies, self.k().max(MEASURED[MEASURED.len() - 1]), self.monitor)?;
        unlabelled.into_iter().zip(copies).for_each(|(probe, labelled)| *probe = labelled);
        Ok(())
    }
}

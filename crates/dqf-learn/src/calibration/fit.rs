//! Calibrating: fit the network to probes of every kind, and see what it gives each.

use std::ops::RangeInclusive;

use dqf_base::{Interrupted, Monitor};
use dqf_stop::{Example, MissModel};
use rayon::prelude::*;

use super::levels::{LEVELS, SCAN, STEP, level_reaching, threshold_at};
use super::made::{Kind, made_probes};
use super::tally::{Sums, Tally};
use super::trace::{Check, Packed, Replays, replay_all};
use super::{Calibration, MEASURED, Table};
use crate::FullIndex;
use crate::full::Budget;
use crate::truth::{Probe, SHALLOW_K, Witnesses, label};

const PROBES: usize = 3640;
/// With little memory there are fewer, down to this many. Their bounds are then wider, and walks go deeper.
const FEWEST_PROBES: usize = 560;
/// What a probe takes beside its query: its truth, the checks of its walk, and its share of the examples.
const PROBE_BYTES: usize = 13_000;
/// Ways to walk are compared on this many. The choice is seldom close.
const TRIAL_PROBES: usize = 140;
/// Any query is promised a recall within this of the asked one.
const PROMISED_WITHIN: f32 = 0.02;
/// Probes that are unlike the vectors may miss this share more than is asked, within these limits.
const LENIENCE: f32 = 0.3;
const LEAST_LENIENCE: f32 = 0.003;
const MOST_LENIENCE: f32 = 0.015;
/// See [`Calibration::discount`]. From half to twice this, searches cost about the same.
const DISCOUNT: f32 = 0.35;
/// The network is trained this many times. In between, the kinds are weighed anew. The cheapest outcome is kept.
const ROUNDS: usize = 6;
/// Each time it sees this many checks for each node, within these limits. A small index has less to gain.
const EXAMPLES_PER_NODE: usize = 4;
const FEWEST_EXAMPLES: usize = 32_000;
const MOST_EXAMPLES: usize = 256_000;
/// Its errors matter where walks stop. So a check whose risk lies this far from there is seen half as often.
const FOCUS: f32 = 1.5;
/// The recall at which the kinds are weighed, and the most that one adds to a risk.
const USUAL_RECALL: f32 = 0.95;
const MOST_OFFSET: f32 = 8.0;

/// The highest recall that may be asked for where probes of `kind` have `reached` this.
fn counted_recall(kind: Kind, reached: Sums) -> f32 {
    let sure = reached.lower_bound(1.0);
    if kind.is_like_vectors() {
        return sure;
    }
    let forgiven = ((1.0 - reached.mean()) * LENIENCE / (1.0 + LENIENCE)).clamp(LEAST_LENIENCE, MOST_LENIENCE);
    (reached.mean() + forgiven).min(sure + PROMISED_WITHIN).min(1.0)
}

/// What probes of `kind` have to reach for it to count as `recall`.
pub(crate) fn needed_recall(kind: Kind, recall: f64) -> f64 {
    let forgiven = (LENIENCE * (1.0 - recall as f32)).clamp(LEAST_LENIENCE, MOST_LENIENCE);
    if kind.is_like_vectors() { recall } else { recall - f64::from(forgiven) }
}

/// Made-up probes with their truths, and the kind of each.
pub(crate) struct Exam {
    pub kinds: Vec<Kind>,
    pub probes: Vec<Probe>,
}

impl Exam {
    /// With as many probes as can be calibrated on in `room` bytes.
    pub fn new(full: &FullIndex, seed: u64, room: usize, monitor: Monitor) -> Result<Self, Interrupted> {
        let count = (room / bytes_of_probe(full.points.dim())).clamp(FEWEST_PROBES, PROBES);
        let (kinds, mut probes) = made_probes(full, count, seed);
        label(full, &mut probes, SHALLOW_K, monitor)?;
        Ok(Self { kinds, probes })
    }

    /// A few of the kinds that real queries are most often like.
    pub fn usual_probes(&self) -> Vec<Probe> {
        let is_usual = |kind| matches!(kind, Kind::Stored | Kind::Present | Kind::Mixed | Kind::Noisy | Kind::Between);
        let usual = self.probes.iter().zip(&self.kinds).filter(|&(_, &kind)| is_usual(kind));
        usual.map(|(probe, _)| probe.clone()).take(TRIAL_PROBES).collect()
    }
}

fn bytes_of_probe(dim: usize) -> usize {
    PROBE_BYTES + 4 * size_of::<f32>() * dim
}

/// The memory that a calibration for vectors of `dim` takes at the least, and with all its probes.
pub fn bytes_to_calibrate(dim: usize) -> RangeInclusive<usize> {
    FEWEST_PROBES * bytes_of_probe(dim)..=PROBES * bytes_of_probe(dim)
}

/// Recorded queries, for a calibration that is to make their walks as cheap as it can.
pub(crate) struct Favoured<'a> {
    pub probes: Vec<&'a Probe>,
    /// The recall that they ask for, and that which made-up queries have to get meanwhile.
    pub recall: f32,
    pub recall_of_others: f32,
}

/// The walks are in groups: one for each kind, and a last one of any recorded queries.
const RECORDED: usize = Kind::ALL.len();
type Groups<T> = [T; RECORDED + 1];

impl Calibration {
    /// One level has to serve all kinds of queries. So that the hardest does not set it for all, the network is taught to
    /// add an offset to the risk of each kind, as far as it can tell them apart. In the end none should need a higher
    /// level than the `favoured` queries do, or else than stored vectors.
    pub(crate) fn measure(
        full: &FullIndex,
        exam: &Exam,
        favoured: Option<Favoured>,
        monitor: Monitor,
    ) -> Result<Self, Interrupted> {
        if exam.probes.is_empty() {
            return Ok(Self::default());
        }
        let usual = if favoured.is_some() { RECORDED } else { Kind::Stored as usize };
        let Favoured { probes: recorded, recall, recall_of_others } =
            favoured.unwrap_or(Favoured { probes: Vec::new(), recall: USUAL_RECALL, recall_of_others: USUAL_RECALL });
        let probes: Vec<&Probe> = exam.probes.iter().chain(recorded).collect();
        let walks = replay_all(full, &probes, &MEASURED, Packed::new, monitor)?;
        let mut groups: Groups<Vec<&Replays<Packed>>> = Default::default();
        for (number, walk) in walks.iter().enumerate() {
            groups[exam.kinds.get(number).map_or(RECORDED, |&kind| kind as usize)].push(walk);
        }

        let known_nodes = full.points.len();
        let most_examples = (MOST_EXAMPLES * probes.len() / PROBES).clamp(FEWEST_EXAMPLES, MOST_EXAMPLES);
        let examples = (EXAMPLES_PER_NODE * known_nodes).clamp(FEWEST_EXAMPLES, most_examples);
        let mut checks = sampled_checks(&groups, examples, |_, _| 1.0);
        let model = MissModel::untrained(checks.iter().map(|(_, check)| check.seen.unpacked()));
        let is_converted = full.calibration.is_converted;
        let witnesses = Witnesses::of(exam.probes.iter());
        let mut calibration =
            Self { model, discount: DISCOUNT, known_nodes, witnesses, is_converted, ..Self::default() };
        let mut offsets = Groups::<f32>::default();
        let mut outcomes = Vec::new();
        for round in 0..ROUNDS {
            if round > 0 {
                let thresholds = MEASURED.map(|k| threshold_at(calibration.level(k, recall.into())));
                let nearness = |place: usize, check: &Check<Packed>| {
                    1.0 / (1.0 + ((calibration.risk(&check.seen.unpacked()) - thresholds[place]) / FOCUS).powi(2))
                };
                checks = sampled_checks(&groups, examples, nearness);
            }
            let example = |&(group, check): &(usize, &Check<Packed>)| {
                Example::new(check.seen.unpacked(), 1.0 - check.recall, 1.0).with_offset(offsets[group])
            };
            calibration.model.train(std::mem::take(&mut checks), example, 1);
            let tallies: Vec<_> = MEASURED.par_iter().map(|&k| calibration.tallies(full, &groups, k)).collect();
            calibration.tables = MEASURED.iter().zip(&tallies).map(|(&k, of_k)| table(k, of_k, usual)).collect();
            let log_hops =
                |&k: &usize| calibration.hops(k, calibration.level(k, recall_of_others.into())).min(f32::MAX).ln();
            outcomes.push((MEASURED.iter().map(log_hops).sum::<f32>(), calibration.clone()));
            let usual_level = mean_level(&tallies, usual, recall);
            for (group, offset) in offsets[..RECORDED].iter_mut().enumerate() {
                // Probes that are nearly one query say little of the next, so they are aimed well above the recall.
                let is_narrow = matches!(Kind::ALL[group], Kind::Inward | Kind::Central);
                let aim = if is_narrow { 1.0 - (1.0 - recall_of_others) / 8.0 } else { recall_of_others };
                let shortfall = STEP * (mean_level(&tallies, group, aim) - usual_level);
                *offset = (*offset + shortfall).clamp(0.0, MOST_OFFSET);
            }
        }
        Ok(outcomes.into_iter().min_by(|a, b| a.0.total_cmp(&b.0)).map_or(calibration, |(_, cheapest)| cheapest))
    }

    fn tallies(&self, full: &FullIndex, groups: &Groups<Vec<&Replays<Packed>>>, k: usize) -> Groups<Tally> {
        let budget = Budget::new(full, k, full.live_share());
        groups.each_ref().map(|walks| {
            let mut tally = Tally::default();
            walks
                .iter()
                .filter_map(|walk| walk.of(k))
                .for_each(|it| tally.add(&it.seen_as(|signals| self.risk(&signals.unpacked())).outcomes(&budget), 1.0));
            tally
        })
    }
}

/// About `count` checks with their groups, at even steps of their summed weights, so that each counts the same. A weight
/// is multiplied by the `interest` in the check, which is also given the place of its `k` among those measured.
fn sampled_checks<'a>(
    groups: &Groups<Vec<&'a Replays<Packed>>>,
    count: usize,
    interest: impl Fn(usize, &Check<Packed>) -> f32 + Sync,
) -> Vec<(usize, &'a Check<Packed>)> {
    let weighed = |walk: &'a Replays<Packed>| {
        walk.checks().map(|(place, check)| (check, f64::from(check.weight * interest(place, check))))
    };
    let total_of = |walks: &Vec<_>| walks.iter().copied().flat_map(weighed).map(|(_, weight)| weight).sum();
    let totals: Vec<f64> = groups.par_iter().map(total_of).collect();
    let step = totals.iter().sum::<f64>() / count as f64;
    let sample_of = |(group, walks): (usize, &Vec<&'a Replays<Packed>>)| {
        let mut sampled = Vec::with_capacity((totals[group] / step) as usize);
        let mut sum = 0.0;
        for (check, weight) in walks.iter().copied().flat_map(weighed) {
            sum += weight;
            sampled.resize((sum / step) as usize, (group, check));
        }
        sampled
    };
    groups.par_iter().enumerate().flat_map_iter(sample_of).collect()
}

/// The recall that may be asked for at each level, as far as one group goes.
fn counted_recalls(tallies: &Groups<Tally>, group: usize) -> [f32; LEVELS] {
    let kind = Kind::ALL.get(group).copied().unwrap_or(Kind::Present);
    tallies[group].recalls(|sums| counted_recall(kind, sums))
}

/// The level that a group needs for `recall`, on average over the measured `k`.
fn mean_level(tallies: &[Groups<Tally>], group: usize, recall: f32) -> f32 {
    let levels = tallies.iter().map(|of_k| level_reaching(&counted_recalls(of_k, group), recall));
    levels.sum::<f32>() / tallies.len() as f32
}

fn table(k: usize, tallies: &Groups<Tally>, usual: usize) -> Table {
    let mut recalls = vec![1.0_f32; SCAN];
    for counted in
        Kind::ALL.into_iter().filter(|kind| kind.sets_level()).map(|kind| counted_recalls(tallies, kind as usize))
    {
        recalls.iter_mut().zip(counted).for_each(|(recall, counted)| *recall = recall.min(counted));
    }
    Table { k, recalls, hops: tallies[usual].mean_hops()[..SCAN].to_vec() }
}

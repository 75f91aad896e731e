//! Calibrating an index that knows no traffic: fit the network to probes of every kind, and see what it gives each.

use dqf_base::{Interrupted, Monitor};
use dqf_stop::{Example, MissModel, Signals};
use rayon::prelude::*;

use super::levels::{SCAN, STEP, level_reaching};
use super::made::{Kind, made_probes};
use super::tally::{Sums, Tally};
use super::trace::{Check, Replay, replays};
use super::{Calibration, MEASURED, Table};
use crate::full::Budget;
use crate::truth::{Probe, SHALLOW_K, label};
use crate::{FullIndex, Scratch};

const PROBES: usize = 3300;
/// Any query is promised a recall within this of the asked one.
const PROMISED_WITHIN: f32 = 0.02;
/// Probes that are unlike the vectors are aimed at missing this share more than is asked, up to a limit.
const LENIENCE: f32 = 0.3;
const MOST_LENIENCE: f32 = 0.015;
/// See [`Calibration::discount`]. From half to twice this, searches cost about the same.
const DISCOUNT: f32 = 0.35;
/// The network is trained this many times. In between, the kinds are weighed anew.
const ROUNDS: usize = 4;
/// Each time it sees this many checks for each node, within these limits. A small index has less to gain.
const EXAMPLES_PER_NODE: usize = 4;
const FEWEST_EXAMPLES: usize = 48_000;
const MOST_EXAMPLES: usize = 256_000;
/// The recall at which the kinds are weighed, and the most that one adds to a risk.
const USUAL_RECALL: f32 = 0.95;
const MOST_OFFSET: f32 = 6.0;

pub(crate) fn knob(name: &str, default: f32) -> f32 {
    std::env::var(name).map_or(default, |it| it.parse().unwrap())
} // LAB

/// The highest recall that may be asked for where probes of `kind` have `reached` this.
fn counted_recall(kind: Kind, reached: Sums) -> f32 {
    let sure = reached.lower_bound(1.0);
    if kind.is_like_vectors() {
        return sure;
    }
    let forgiven = ((1.0 - reached.mean()) * LENIENCE / (1.0 + LENIENCE)).min(MOST_LENIENCE);
    (reached.mean() + forgiven).min(sure + PROMISED_WITHIN)
}

/// What probes of `kind` have to reach for it to count as `recall`.
pub(crate) fn needed_recall(kind: Kind, recall: f64) -> f64 {
    let forgiven = (LENIENCE * (1.0 - recall as f32)).min(MOST_LENIENCE);
    if kind.is_like_vectors() { recall } else { recall - f64::from(forgiven) }
}

/// Made-up probes with their truths, and the kind of each.
pub(crate) struct Exam {
    pub kinds: Vec<Kind>,
    pub probes: Vec<Probe>,
}

impl Exam {
    pub fn new(full: &FullIndex, seed: u64, monitor: Monitor) -> Result<Self, Interrupted> {
        let (kinds, mut probes) = made_probes(full, PROBES, seed);
        label(full, &mut probes, SHALLOW_K, monitor)?;
        Ok(Self { kinds, probes })
    }
}

/// A probe's kind, and its searches for each measured `k`.
type Walked = (Kind, Vec<Option<Replay<Signals>>>);
/// For each measured `k`, a tally for each kind.
type Tallies = Vec<[Tally; Kind::ALL.len()]>;

impl Calibration {
    /// One level has to serve all kinds of queries. So that the hardest does not set it for all, the network is taught to
    /// add an offset to the risk of each kind, as far as it can tell them apart, until all need about the same level.
    pub(crate) fn measure(full: &FullIndex, exam: &Exam, monitor: Monitor) -> Result<Self, Interrupted> {
        let stage = monitor.stage("calibrating", exam.probes.len());
        let walk = |scratch: &mut Scratch, (number, (probe, &kind))| {
            stage.advance(1).map(|()| (kind, replays(full, probe, number, &MEASURED, scratch)))
        };
        let numbered = exam.probes.par_iter().zip(&exam.kinds).enumerate().with_min_len(16);
        let walks: Vec<Walked> = numbered.map_init(Scratch::default, walk).collect::<Result<_, _>>()?;
        if walks.is_empty() {
            return Ok(Self::default());
        }

        let known_nodes = full.points.len();
        let checks = sampled_checks(&walks, (EXAMPLES_PER_NODE * known_nodes).clamp(FEWEST_EXAMPLES, MOST_EXAMPLES));
        let model = MissModel::untrained(checks.iter().map(|(_, check)| &check.seen));
        let mut calibration = Self { model, discount: DISCOUNT, known_nodes, ..Self::default() };
        let mut offsets = [0.0; Kind::ALL.len()];
        for _ in 0..ROUNDS {
            let example = |&(kind, check): &(Kind, &Check<Signals>)| {
                Example::new(check.seen, 1.0 - check.recall, 1.0).with_offset(offsets[kind as usize])
            };
            calibration.model.train(checks.clone(), example, 1);
            let tallies = calibration.tallies(full, &walks);
            calibration.tables = MEASURED.iter().zip(&tallies).map(|(&k, tallies)| table(k, tallies)).collect();
            if knob("SHOW", 0.0) > 0.0 {
                let sk = knob("K", 10.0) as usize;
                let level = calibration.level(sk, 0.95);
                eprint!("  level {level:.1}:");
                for kind in Kind::ALL {
                    let t = &tallies[MEASURED.iter().position(|&k| k == sk).unwrap()][kind as usize];
                    eprint!(
                        " {}[{:.1}] {:.3}/{:.0}",
                        &format!("{kind:?}")[..3],
                        offsets[kind as usize],
                        super::levels::value_at(&t.recalls(|s| s.mean()), level),
                        super::levels::value_at(&t.mean_hops(), level)
                    );
                }
                eprintln!();
            } // LAB
            for (kind, offset) in Kind::ALL.into_iter().zip(&mut offsets) {
                let shortfall = STEP * (usual_level(&tallies, kind) - usual_level(&tallies, Kind::Stored));
                *offset = (*offset + shortfall).clamp(0.0, MOST_OFFSET);
            }
        }
        Ok(calibration)
    }

    fn tallies(&self, full: &FullIndex, walks: &[Walked]) -> Tallies {
        let tally = |(place, &k): (usize, &usize)| {
            let budget = Budget::new(full, k, full.live_share());
            let mut tallies = Kind::ALL.map(|_| Tally::default());
            for (kind, replays) in walks {
                if let Some(replay) = &replays[place] {
                    tallies[*kind as usize].add(&replay.judged(self).outcomes(&budget), 1.0);
                }
            }
            tallies
        };
        MEASURED.par_iter().enumerate().map(tally).collect()
    }
}

/// About `count` checks, at even steps of their summed weights, so that each counts the same.
fn sampled_checks(walks: &[Walked], count: usize) -> Vec<(Kind, &Check<Signals>)> {
    let replays = || walks.iter().flat_map(|(kind, replays)| replays.iter().flatten().map(move |it| (*kind, it)));
    let checks = || replays().flat_map(|(kind, replay)| replay.checks.iter().map(move |check| (kind, check)));
    let step = checks().map(|(_, check)| f64::from(check.weight)).sum::<f64>() / count as f64;
    let mut sampled = Vec::with_capacity(count);
    let mut weight = 0.0;
    for (kind, check) in checks() {
        weight += f64::from(check.weight);
        sampled.resize((weight / step) as usize, (kind, check));
    }
    sampled
}

/// The level that `kind` needs for the usual recall, on average over the measured `k`.
fn usual_level(tallies: &Tallies, kind: Kind) -> f32 {
    let recalls = tallies.iter().map(|of_k| of_k[kind as usize].recalls(|sums| counted_recall(kind, sums)));
    recalls.map(|recalls| level_reaching(&recalls, USUAL_RECALL)).sum::<f32>() / tallies.len() as f32
}

fn table(k: usize, tallies: &[Tally]) -> Table {
    let mut recalls = vec![1.0_f32; SCAN];
    for (kind, tally) in Kind::ALL.into_iter().zip(tallies) {
        let counted = tally.recalls(|sums| counted_recall(kind, sums));
        recalls.iter_mut().zip(counted).for_each(|(recall, counted)| *recall = recall.min(counted));
    }
    Table { k, recalls, hops: tallies[Kind::Stored as usize].mean_hops()[..SCAN].to_vec() }
}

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
/// Probes that are unlike the vectors may miss this share more than is asked, up to a limit: they are promised 0.02 less.
const LENIENCE: f32 = 0.3;
const MOST_LENIENCE: f32 = 0.015;
/// See [`Calibration::discount`].
const DISCOUNT: f32 = 0.5;
/// The network is trained this many times, on this many checks. In between, the kinds are weighed anew.
const ROUNDS: usize = 3;
const EXAMPLES: usize = 128_000;
/// The recall at which the kinds are weighed, and the least and the most that one adds to a risk.
const USUAL_RECALL: f32 = 0.95;
const LEAST_OFFSET: f32 = -1.0;
const MOST_OFFSET: f32 = 6.0;

pub(crate) fn knob(name: &str, default: f32) -> f32 {
    std::env::var(name).map_or(default, |it| it.parse().unwrap())
}

/// What the recall that probes of `kind` have `reached` counts as.
fn counted_recall(kind: Kind, reached: Sums) -> f32 {
    if (knob("SKIP", 0.0) as u32 >> kind as u32) & 1 == 1 {
        return 1.0;
    } // LAB
    if kind == Kind::Stored {
        return reached.mean();
    }
    let sure = reached.lower_bound(knob("ERRORS", 1.0));
    sure + ((1.0 - sure) * LENIENCE / (1.0 + LENIENCE)).min(MOST_LENIENCE)
}

/// What probes of `kind` have to reach for it to count as `recall`.
pub(crate) fn needed_recall(kind: Kind, recall: f64) -> f64 {
    let forgiven = (LENIENCE * (1.0 - recall as f32)).min(MOST_LENIENCE);
    if kind == Kind::Stored { recall } else { recall - f64::from(forgiven) }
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

        let checks = sampled_checks(&walks);
        let mut offsets = [0.0; Kind::ALL.len()];
        let model = MissModel::untrained(checks.iter().map(|(_, check)| &check.seen));
        let mut calibration =
            Self { model, discount: knob("DISCOUNT", DISCOUNT), known_nodes: full.points.len(), ..Self::default() };
        for _round in 0..knob("ROUNDS", ROUNDS as f32) as usize {
            let example = |&(kind, check): &(Kind, &Check<Signals>)| {
                Example::new(check.seen, 1.0 - check.recall, 1.0).with_offset(offsets[kind as usize])
            };
            calibration.model.train(checks.clone(), example, knob("PASSES", 1.0) as usize);
            let tallies = calibration.tallies(full, &walks);
            calibration.tables = MEASURED.iter().zip(&tallies).map(|(&k, tallies)| table(k, tallies)).collect();
            if knob("SHOW", 0.0) > 0.0 && _round + 1 == knob("ROUNDS", 3.0) as usize {
                let level = calibration.level(10, 0.95);
                eprint!("  round {_round} level {level:.1}:");
                for kind in Kind::ALL {
                    let t = &tallies[3][kind as usize];
                    eprint!(
                        " {}[{:.1}] {:.3}/{:.0}",
                        &format!("{kind:?}")[..3],
                        offsets[kind as usize],
                        super::levels::value_at(&t.recalls(|s| s.mean()), level),
                        super::levels::value_at(&t.mean_hops(), level)
                    );
                }
                eprintln!();
            }
            for kind in Kind::ALL {
                if (knob("SKIP", 0.0) as u32 >> kind as u32) & 1 == 1 {
                    continue;
                } // LAB
                let shortfall = STEP * (usual_level(&tallies, kind) - usual_level(&tallies, Kind::Stored));
                offsets[kind as usize] = (offsets[kind as usize] + knob("GAIN", 1.0) * shortfall)
                    .clamp(knob("LEAST", LEAST_OFFSET), knob("MOST", MOST_OFFSET));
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

/// Checks at even steps of their summed weights, so that each counts the same.
fn sampled_checks(walks: &[Walked]) -> Vec<(Kind, &Check<Signals>)> {
    let replays = || walks.iter().flat_map(|(kind, replays)| replays.iter().flatten().map(move |it| (*kind, it)));
    let checks = || replays().flat_map(|(kind, replay)| replay.checks.iter().map(move |check| (kind, check)));
    let step = checks().map(|(_, check)| f64::from(check.weight)).sum::<f64>() / EXAMPLES as f64;
    let mut sampled = Vec::with_capacity(EXAMPLES);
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

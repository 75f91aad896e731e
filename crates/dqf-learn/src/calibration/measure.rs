//! Calibrating an index that knows no traffic: fit the stop rule to probes of every kind, and see what it gives each.

use dqf_base::{Interrupted, Monitor};
use dqf_stop::{Example, MissModel};
use rayon::prelude::*;

use super::levels::SCAN;
use super::probes::{Kind, Probe};
use super::rule::Table;
use super::tally::{Outcomes, Tally};
use super::trace::{Check, Checks, Trace};
use super::{Calibration, Curve, MEASURED, StopRule};
use crate::cost::Prices;
use crate::{FullIndex, Scratch};

/// The kinds of probes that are unlike the vectors are forgiven this share of their misses, up to a limit. They are made
/// to be hard, and the worst of several samples is below the truth by chance alone.
const LENIENCE: f32 = 0.22;
const MOST_LENIENCE: f32 = 0.013;
/// A moment late in a walk may stand for many, but more than this many would make the fit unsteady.
const HEAVIEST_EXAMPLE: f32 = 8.0;

/// What the recall that unlike probes have `reached` counts as.
fn counted_recall(reached: f32) -> f32 {
    reached + (LENIENCE * (1.0 - reached)).min(MOST_LENIENCE)
}

/// What probes of `kind` have to reach for it to count as `recall`: the inverse of [`counted_recall`].
pub(crate) fn needed_recall(kind: Kind, recall: f64) -> f64 {
    if matches!(kind, Kind::Stored | Kind::Recorded | Kind::Repeated) {
        return recall;
    }
    let forgiven = f64::from(LENIENCE / (1.0 - LENIENCE)) * (1.0 - recall);
    recall - forgiven.min(f64::from(MOST_LENIENCE))
}

/// The checks of one probe's walk, for each of some `k`. There are none for a `k` that the probe's truth cannot judge.
type Replays = Vec<Option<Checks>>;

fn replays(full: &FullIndex, probe: &Probe, number: usize, ks: &[usize], scratch: &mut Scratch) -> Replays {
    let trace = Trace::of(full, probe, number, scratch);
    ks.iter().map(|&k| (k <= probe.depth).then(|| trace.replay(probe, k, scratch))).collect()
}

fn hops_of_scan(full: &FullIndex) -> f32 {
    (full.live_share() * full.points.len() as f64 / Prices::of(full).scanned_per_hop()) as f32
}

/// What walks for `probe` get at each level, for each of `ks` that its truth can judge. `number` seeds the chance.
pub(crate) fn outcomes(
    full: &FullIndex,
    rule: &StopRule,
    probe: &Probe,
    number: usize,
    ks: &[usize],
    scratch: &mut Scratch,
) -> Vec<Option<Outcomes>> {
    let outcomes = |checks: Option<Checks>| Some(Outcomes::new(rule, &checks?, hops_of_scan(full)));
    replays(full, probe, number, ks, scratch).into_iter().map(outcomes).collect()
}

impl Calibration {
    pub(crate) fn measure(full: &FullIndex, probes: &[Probe], monitor: Monitor) -> Result<Self, Interrupted> {
        if probes.is_empty() {
            return Ok(Self::default());
        }
        let stage = monitor.stage("calibrating", probes.len());
        let replay = |scratch: &mut Scratch, (number, probe)| {
            stage.advance(1).map(|()| replays(full, probe, number, &MEASURED, scratch))
        };
        let numbered = probes.par_iter().enumerate().with_min_len(16);
        let walks: Vec<Replays> = numbered.map_init(Scratch::default, replay).collect::<Result<_, _>>()?;

        let checks = walks.iter().flatten().flatten().flat_map(|replay| &replay.checks);
        let example = |it: &&Check| Example::new(it.signals, 1.0 - it.recall, it.weight.min(HEAVIEST_EXAMPLE));
        let model = MissModel::fit_with(checks.collect(), example);
        let mut rule = StopRule { model, known_nodes: full.points.len(), tables: Vec::new() };

        let of_kind = |place: usize, kind: Kind| {
            let alike = probes.iter().zip(&walks).filter(move |(probe, _)| probe.kind == kind);
            alike.filter_map(move |(_, replays)| replays[place].as_ref())
        };
        let measure = |(place, &k): (usize, &usize)| {
            let tally = |kind| {
                let mut tally = Tally::default();
                of_kind(place, kind).for_each(|it| tally.add(&Outcomes::new(&rule, it, hops_of_scan(full)), 1.0));
                tally
            };
            (table(k, &Kind::MADE.map(tally)), curve(k, of_kind(place, Kind::Stored).collect()))
        };
        let (tables, curves) = MEASURED.par_iter().enumerate().map(measure).unzip();
        rule.tables = tables;
        Ok(Self { curves, rule: Some(rule) })
    }
}

/// From a tally for each kind of probe, the stored vectors' first.
fn table(k: usize, tallies: &[Tally]) -> Table {
    let mut recalls = tallies[0].recalls(|_, sums| sums.mean())[..SCAN].to_vec();
    for unlike in &tallies[1..] {
        for (recall, reached) in recalls.iter_mut().zip(unlike.recalls(|_, sums| sums.mean())) {
            *recall = recall.min(counted_recall(reached));
        }
    }
    Table { k, recalls, hops: tallies[0].mean_hops()[..SCAN].to_vec() }
}

/// The mean recall after each number of hops, which is about that of a pool of that size.
fn curve(k: usize, walks: Vec<&Checks>) -> Curve {
    // All walks make their checks after the same hops.
    let longest = walks.iter().map(|walk| &walk.checks[..]).max_by_key(|checks| checks.len()).unwrap_or_default();
    let recall_at = |place: usize| {
        let recalls = walks.iter().filter_map(|walk| walk.checks.get(place).or(walk.checks.last()));
        recalls.map(|check| f64::from(check.recall)).sum::<f64>() / walks.len() as f64
    };
    Curve {
        k,
        points: longest.iter().enumerate().map(|(place, check)| (check.hops as usize, recall_at(place))).collect(),
    }
}

//! One long walk for a probe, from which follows what every `k` and every budget would have given.

use dqf_base::{Interrupted, Monitor};
use dqf_graph::Hop;
use dqf_stop::{SIGNAL_COUNT, Signals};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;

use super::levels::{LEVELS, SCAN};
use crate::full::{Budget, Scale, Tracker, Verdict};
use crate::truth::Probe;
use crate::{FullIndex, Scratch};

/// A moment at which a search could have stopped. `T` is its signals, or the risk that they come to.
#[derive(Clone, Copy)]
pub(crate) struct Check<T> {
    pub seen: T,
    pub recall: f32,
    pub hops: u32,
    /// How many walks this one stands for by now.
    pub weight: f32,
}

/// Signals in half their bytes. Those of all probes' walks are the most that learning ever holds.
#[derive(Clone, Copy)]
pub(crate) struct Packed([i16; SIGNAL_COUNT]);

impl Packed {
    /// Signals are shares and logarithms, which stay far below the 128 that this leaves room for.
    const STEPS_IN_ONE: f32 = 256.0;

    pub fn new(signals: &Signals) -> Self {
        Self(signals.map(|signal| (signal * Self::STEPS_IN_ONE).round() as i16))
    }

    pub fn unpacked(self) -> Signals {
        self.0.map(|steps| f32::from(steps) / Self::STEPS_IN_ONE)
    }
}

/// The checks of a search for one `k`.
#[derive(Clone)]
pub(crate) struct Replay<T> {
    pub checks: Vec<Check<T>>,
    /// Where it ends if it never stops: cut short, or with nothing left to find.
    end: Check<()>,
}

/// What a search for a probe gets, and what that costs in hops.
#[derive(Clone, Copy)]
pub(crate) struct Outcome {
    pub recall: f32,
    pub hops: f32,
}

/// The searches for one probe, with each of some `k` that its truth can judge.
pub(crate) struct Replays<T>(Vec<(usize, Replay<T>)>);

impl<T> Replays<T> {
    pub fn of(&self, k: usize) -> Option<&Replay<T>> {
        self.0.iter().find(|(judged, _)| *judged == k).map(|(_, replay)| replay)
    }

    /// Each check, after the place of its `k`.
    pub fn checks(&self) -> impl Iterator<Item = (usize, &Check<T>)> {
        self.0.iter().enumerate().flat_map(|(place, (_, replay))| replay.checks.iter().map(move |check| (place, check)))
    }
}

/// Walks once for each of `probes`, and keeps what `see` makes of the signals at each check.
pub(crate) fn replay_all<T: Send>(
    full: &FullIndex,
    probes: &[&Probe],
    ks: &[usize],
    see: impl Fn(&Signals) -> T + Sync,
    monitor: Monitor,
) -> Result<Vec<Replays<T>>, Interrupted> {
    let stage = monitor.stage("calibrating", probes.len());
    let walk = |scratch: &mut Scratch, (number, probe): (usize, &&Probe)| {
        let replays =
            replays(full, probe, number, ks, scratch).0.into_iter().map(|(k, replay)| (k, replay.seen_as(&see)));
        stage.advance(1).map(|()| Replays(replays.collect()))
    };
    probes.par_iter().enumerate().with_min_len(16).map_init(Scratch::default, walk).collect()
}

/// The searches for `probe` with each of `ks` that its truth can judge.
///
/// A real search does not know when it has found every true neighbour, so the hops after that are needed too. They are
/// sampled by Russian roulette: each time the hops have doubled, half of such walks end and the others count double.
fn replays(full: &FullIndex, probe: &Probe, seed: usize, ks: &[usize], scratch: &mut Scratch) -> Replays<Signals> {
    let most_hops = Budget::new(full, probe.depth, 1.0).most_hops;
    let mut search = full.best_first(&probe.query, most_hops, &mut scratch.hops);
    probe.left_out.iter().for_each(|&node| search.leave_out(node));
    search.expect(|| 2 * probe.depth);
    let scale = Scale::of(full, &probe.query, &search);

    let bound = probe.bound(probe.depth);
    let error = full.rounding_error(&probe.query, bound);
    let mut missing_nearer = probe.truth.iter().filter(|answer| answer.score() < bound).count();
    let mut missing = probe.truth.len().min(probe.depth);
    let rng = &mut ChaCha8Rng::seed_from_u64(seed as u64);
    let mut weight = 1.0;
    let mut next_toss = 2 * probe.depth + 4;
    let mut steps = Vec::new();
    for hop in search.take(most_hops).filter(|hop| !full.removed.contains(hop.found.node())) {
        // As in a search, a node that rounding keeps far from the results is never scored again.
        let is_in_doubt = hop.found.score() - error(hop.rounding) <= bound;
        let exact = if is_in_doubt { full.points.score(&probe.query, hop.found.node()) } else { f32::INFINITY };
        missing_nearer = missing_nearer.saturating_sub(usize::from(exact < bound));
        missing = missing.saturating_sub(usize::from(exact <= bound));
        steps.push(Step { hop, exact, weight });
        if steps.len() >= next_toss {
            next_toss *= 2;
            if missing + missing_nearer == 0 {
                if rng.random() {
                    break;
                }
                weight *= 2.0;
            }
        }
    }
    let replay = |&k: &usize| (k, replay(&steps, probe, k, Tracker::new(k, scale, &mut scratch.pool)));
    Replays(ks.iter().filter(|&&k| k <= probe.depth).map(replay).collect())
}

struct Step {
    hop: Hop,
    /// The node's exact score, if it may be a true neighbour.
    exact: f32,
    weight: f32,
}

fn replay(steps: &[Step], probe: &Probe, k: usize, mut tracker: Tracker) -> Replay<Signals> {
    let bound = probe.bound(k);
    let mut found = 0;
    let mut checks = Vec::new();
    for (hops, step) in (1..).zip(steps) {
        found += usize::from(step.exact <= bound);
        if let Some(seen) = tracker.observe(&step.hop) {
            checks.push(Check { seen, recall: probe.share_of(k, found), hops, weight: step.weight });
        }
    }
    let weight = steps.last().map_or(1.0, |last| last.weight);
    Replay { checks, end: Check { seen: (), recall: probe.share_of(k, found), hops: steps.len() as u32, weight } }
}

impl<S> Replay<S> {
    /// With what `see` makes of the signals at each check, such as their risk.
    pub fn seen_as<T>(&self, see: impl Fn(&S) -> T) -> Replay<T> {
        let convert =
            |&Check { ref seen, recall, hops, weight }: &Check<S>| Check { seen: see(seen), recall, hops, weight };
        Replay { checks: self.checks.iter().map(convert).collect(), end: self.end }
    }
}

impl Replay<f32> {
    /// Each check, with the outcomes of stopping there and of giving way to a scan there. Then the outcome of the end.
    fn go_through(&self, budget: &Budget, mut visit: impl FnMut(&Check<f32>, Outcome, Outcome) -> bool) -> Outcome {
        let mut hops = 0;
        let mut cost = 0.0;
        for check in &self.checks {
            cost += check.weight * (check.hops - hops) as f32;
            hops = check.hops;
            let scanned = Outcome { recall: 1.0, hops: cost + check.weight * budget.scan };
            if !visit(check, Outcome { recall: check.recall, hops: cost }, scanned) {
                break;
            }
        }
        Outcome { recall: self.end.recall, hops: cost + self.end.weight * (self.end.hops - hops) as f32 }
    }

    /// What the search gets with `budget`.
    pub fn outcome(&self, budget: &Budget) -> Outcome {
        let mut outcome = None;
        let end = self.go_through(budget, |check, stopped, scanned| {
            outcome = match budget.verdict(check.seen, check.hops as usize) {
                Verdict::GoOn => None,
                Verdict::Stop => Some(stopped),
                Verdict::Scan => Some(scanned),
            };
            outcome.is_none()
        });
        outcome.unwrap_or(end)
    }

    /// What it gets at each level. The lower levels stop first, and the higher are the first to give way to a scan.
    pub fn outcomes(&self, budget: &Budget) -> [Outcome; LEVELS] {
        let mut outcomes = [Outcome { recall: 1.0, hops: budget.scan }; LEVELS];
        let mut open = 0..SCAN;
        let end = self.go_through(budget, |check, stopped, scanned| {
            let verdict = |level: usize| budget.at(level as f32, 0).verdict(check.seen, check.hops as usize);
            while !open.is_empty() && verdict(open.start) == Verdict::Stop {
                outcomes[open.start] = stopped;
                open.start += 1;
            }
            while !open.is_empty() && verdict(open.end - 1) == Verdict::Scan {
                open.end -= 1;
                outcomes[open.end] = scanned;
            }
            !open.is_empty()
        });
        outcomes[open].fill(end);
        outcomes
    }
}

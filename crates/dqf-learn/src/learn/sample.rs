//! Held-out queries with their exact answers, to plan on or to audit with.
//!
//! A scan for each would cost too much, and most of skewed traffic says the same thing many times. So the queries are
//! sorted by the part that would serve them, each group gets its share of the scans, and weights put the shares right.

use std::sync::Arc;

use dqf_base::Interrupted;
use dqf_hot::repeats::Key;

use super::{Memory, Trainer};
use crate::calibration::made::{Kind, made_probes};
use crate::parts::Parts;
use crate::truth::{DEEP_K, Probe, label, label_among};
use crate::{FullIndex, Scratch};

/// The anchors of the most popular queries. The others serve rare ones, whose recall is judged on its own.
const POPULAR_ANCHORS: usize = 100;
/// Repeats are nearly all right, so few probes tell their recall.
const REPEAT_PROBES: usize = 120;
/// New queries are promised a recall too, so they never weigh less than this.
const LEAST_NEW_SHARE: f32 = 1e-3;
/// The probes that are made from the vectors, to stand for queries that are unlike the traffic.
const MADE_PROBES: usize = 880;

/// Queries that are promised a recall together: recorded ones by the part that is the first to know them, and made-up ones.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Group {
    Repeated,
    PopularAnchor,
    RareAnchor,
    New,
    Made(Kind),
}

impl Group {
    const RECORDED: [Self; 4] = [Self::Repeated, Self::PopularAnchor, Self::RareAnchor, Self::New];

    fn of(full: &FullIndex, parts: &Parts, query: &[f32]) -> Self {
        if parts.repeats.as_ref().is_some_and(|repeats| repeats.find(Key::of(query)).is_some()) {
            return Self::Repeated;
        }
        match parts.anchors.as_ref().and_then(|lists| lists.anchors.find(&full.points, query)) {
            Some(found) if found.anchor < POPULAR_ANCHORS => Self::PopularAnchor,
            Some(_) => Self::RareAnchor,
            None => Self::New,
        }
    }

    pub fn is_made(self) -> bool {
        matches!(self, Self::Made(_))
    }
}

#[derive(Clone)]
pub(crate) struct Case {
    pub probe: Probe,
    pub group: Group,
}

/// Cases, each with the share of the traffic that it stands for.
#[derive(Default)]
pub(super) struct Sample(Vec<(Arc<Case>, f32)>);

/// Shares `total` among groups of these `sizes`, as evenly as they allow.
fn share_out(total: usize, sizes: [usize; 3]) -> [usize; 3] {
    let each = (0..total).take_while(|&each| sizes.iter().map(|&size| size.min(each)).sum::<usize>() < total).count();
    sizes.map(|size| size.min(each))
}

impl Sample {
    /// From `queries` as users gave them: about `wanted` that are no repeats, and a few that are.
    pub fn draw(trainer: &Trainer, parts: &Parts, queries: &[f32], wanted: usize) -> Result<Self, Interrupted> {
        let Trainer { full, monitor, .. } = *trainer;
        let prepared = full.points.prepare_all(queries);
        let queries = prepared.chunks(full.points.width()).filter(|query| full.points.can_score(query));
        let queries: Vec<(&[f32], Group)> = queries.map(|query| (query, Group::of(full, parts, query))).collect();
        let members = |group| queries.iter().filter(move |(_, other)| *other == group);
        let [repeated, sizes @ ..] = Group::RECORDED.map(|group| members(group).count());
        let [popular, rare, new] = share_out(wanted, sizes);

        let mut chosen = Vec::new();
        for (group, quota) in Group::RECORDED.into_iter().zip([repeated.min(REPEAT_PROBES), popular, rare, new]) {
            let weight = members(group).count() as f32 / (quota * queries.len()) as f32;
            let ranked = members(group).take(quota).enumerate();
            chosen.extend(ranked.map(|(rank, (query, _))| (rank as f32 / quota as f32, query, group, weight)));
        }
        // The groups are interleaved, because only the first probes get enough true neighbours for a large `k`.
        chosen.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut probes: Vec<Probe> = chosen.iter().map(|(_, query, ..)| Probe::new(query)).collect();
        label(full, &mut probes, trainer.k(), monitor)?;
        let case = |(probe, (_, _, group, weight))| (Arc::new(Case { probe, group }), weight);
        Ok(Self(probes.into_iter().zip(chosen).map(case).collect()))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn cases(&self) -> impl Iterator<Item = (&Case, f32)> {
        self.0.iter().map(|(case, weight)| (&**case, *weight))
    }

    pub fn probes(&self) -> Vec<(&Probe, f32)> {
        self.cases().map(|(case, weight)| (&case.probe, weight)).collect()
    }

    /// The cases that no part knew.
    pub fn new_cases(&self) -> impl Iterator<Item = Arc<Case>> {
        self.0.iter().filter(|(case, _)| case.group == Group::New).map(|(case, _)| Arc::clone(case))
    }

    /// With the new cases of `earlier` rounds, which share the weight of its own.
    pub fn pooled_with(&self, earlier: &[Arc<Case>]) -> Self {
        let mut pooled: Vec<_> = self.0.iter().filter(|(case, _)| case.group != Group::New).cloned().collect();
        let new_share = (1.0 - pooled.iter().map(|(_, weight)| weight).sum::<f32>()).max(LEAST_NEW_SHARE);
        let new: Vec<Arc<Case>> = earlier.iter().cloned().chain(self.new_cases()).collect();
        let weight = new_share / new.len() as f32;
        pooled.extend(new.into_iter().map(|case| (case, weight)));
        Self(pooled)
    }
}

/// Makes up cases if the memory has none, and finds the true neighbours of those that a part would take.
pub(super) fn label_made_cases(trainer: &Trainer, parts: &Parts, memory: &mut Memory) -> Result<(), Interrupted> {
    let Trainer { full, seed, monitor, .. } = *trainer;
    if parts.anchors.is_none() && parts.cells.is_none() {
        memory.made = Arc::default();
        return Ok(());
    }
    let made = Arc::make_mut(&mut memory.made);
    if made.is_empty() {
        let (kinds, probes) = made_probes(full, trainer.affordable(MADE_PROBES), seed);
        let case = |(kind, probe)| Case { probe, group: Group::Made(kind) };
        // A part would know nothing of nodes that are really absent, so gaps tell nothing about it.
        made.extend(kinds.into_iter().zip(probes).filter(|&(kind, _)| kind != Kind::Gap).map(case));
    }
    let scratch = &mut Scratch::default();
    let is_covered =
        |probe: &&mut Probe| parts.each().iter().flatten().any(|part| part.covers(full, &probe.query, scratch));
    let unlabelled = made.iter_mut().map(|case| &mut case.probe).filter(|probe| probe.depth == 0);
    let unlabelled: Vec<&mut Probe> = unlabelled.filter(is_covered).collect();
    let mut copies: Vec<Probe> = unlabelled.iter().map(|probe| Probe::clone(probe)).collect();
    label_among(&full.points, &full.live_nodes(), &mut copies, trainer.k().max(DEEP_K), monitor)?;
    unlabelled.into_iter().zip(copies).for_each(|(probe, labelled)| *probe = labelled);
    Ok(())
}

//! Held-out queries with their exact answers, to plan on or to audit with.
//!
//! A scan for each would cost too much, and most of skewed traffic says the same thing many times. So the queries are
//! sorted by the part that would serve them, each group gets its share of the scans, and weights put the shares right.

use std::sync::Arc;

use dqf_base::Interrupted;
use dqf_hot::repeats::Key;

use super::{Memory, Round, Trainer};
use crate::calibration::made::{Kind, made_probes};
use crate::parts::Parts;
use crate::truth::{DEEP_K, Probe, label_among, label_with_spare};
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
    /// The same query without its exclusions, if it has any.
    bare: Option<Probe>,
}

impl Case {
    /// Its query without exclusions. That is what the parts learn from, and a walk goes as deep as its exclusions need.
    pub fn bare(&self) -> &Probe {
        self.bare.as_ref().unwrap_or(&self.probe)
    }

    pub fn bytes(&self) -> usize {
        self.probe.bytes() + self.bare.as_ref().map_or(0, Probe::bytes)
    }
}

/// Some held-out queries as users gave them, and for each, as far as there are any, the nodes that it excluded.
#[derive(Clone, Copy)]
pub(super) struct HeldOut<'a> {
    pub queries: &'a [f32],
    pub excluded: &'a [Vec<u32>],
}

impl HeldOut<'_> {
    /// The first `rows`, and the rest.
    pub fn split_at(self, rows: usize, dim: usize) -> [Self; 2] {
        let (queries, excluded) =
            (self.queries.split_at(rows * dim), self.excluded.split_at(rows.min(self.excluded.len())));
        [Self { queries: queries.0, excluded: excluded.0 }, Self { queries: queries.1, excluded: excluded.1 }]
    }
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
    /// About `wanted` of `held_out` that are no repeats, and a few that are.
    pub fn draw(trainer: &Round, parts: &Parts, held_out: HeldOut, wanted: usize) -> Result<Self, Interrupted> {
        let Trainer { full, monitor, .. } = **trainer;
        let prepared = full.points.prepare_all(held_out.queries);
        let queries =
            prepared.chunks(full.points.width()).enumerate().filter(|(_, query)| full.points.can_score(query));
        let queries: Vec<_> = queries.map(|(row, query)| ((row, query), Group::of(full, parts, query))).collect();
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
        let mut probes: Vec<Probe> = chosen.iter().map(|(_, (_, query), ..)| Probe::new(query)).collect();
        let excluded = |row: usize| held_out.excluded.get(row).filter(|nodes| !nodes.is_empty());
        let longest_list = chosen.iter().filter_map(|(_, (row, _), ..)| excluded(*row)).map(Vec::len).max();
        label_with_spare(
            full,
            &mut probes,
            (trainer.next_k(), longest_list.unwrap_or(0).max(trainer.held_k() - trainer.k())),
            monitor,
        )?;

        let mut cases = Vec::new();
        for (probe, (_, &(row, _), group, weight)) in probes.into_iter().zip(chosen) {
            let case = match excluded(row) {
                Some(nodes) => Case { probe: probe.excluding(nodes.clone(), probe.depth), group, bare: Some(probe) },
                None => Case { probe, group, bare: None },
            };
            cases.push((Arc::new(case), weight));
        }
        Ok(Self(cases))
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
pub(super) fn label_made_cases(trainer: &Round, parts: &Parts, memory: &mut Memory) -> Result<(), Interrupted> {
    let Trainer { full, seed, monitor, .. } = **trainer;
    if parts.anchors.is_none() && parts.cells.is_none() {
        memory.made = Arc::default();
        return Ok(());
    }
    let made = Arc::make_mut(&mut memory.made);
    if made.is_empty() {
        let (kinds, probes) = made_probes(full, trainer.affordable(MADE_PROBES), seed);
        let case = |(kind, probe)| Case { probe, group: Group::Made(kind), bare: None };
        // A part would know nothing of nodes that are really absent, so gaps tell nothing about it.
        made.extend(kinds.into_iter().zip(probes).filter(|&(kind, _)| kind != Kind::Gap).map(case));
    }
    let scratch = &mut Scratch::default();
    let is_covered =
        |probe: &&mut Probe| parts.each().iter().flatten().any(|part| part.covers(full, &probe.query, scratch));
    let unlabelled = made.iter_mut().map(|case| &mut case.probe).filter(|probe| probe.depth == 0);
    let unlabelled: Vec<&mut Probe> = unlabelled.filter(is_covered).collect();
    let mut copies: Vec<Probe> = unlabelled.iter().map(|probe| Probe::clone(probe)).collect();
    label_among(&full.points, &full.live_nodes(), &mut copies, trainer.held_k().max(DEEP_K), monitor)?;
    unlabelled.into_iter().zip(copies).for_each(|(probe, labelled)| *probe = labelled);
    Ok(())
}

//! One interface for the hot tiers: answer, learn, follow new numbers, report, save.

mod carry;
mod earlier;
mod mixed;
mod paper;
mod report;
mod route;
#[cfg(test)]
mod tests;

use dqf_base::{Damage, Interrupted, SectionReader, SectionWriter};
use dqf_distance::Points;
use dqf_graph::NO_NODE;
use dqf_search::paper::Settings as PaperSettings;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use carry::Shift;
pub(crate) use mixed::{Measured, Mixed};
use paper::AuditedPaper;
pub use report::Report;
pub use route::{Alert, NEARLY_ALL, Route};

use crate::learn::{EPOCH, HISTORY, learn, relearn};
use crate::{FullIndex, Traffic, Trainer};

/// Of a history, a third is held out to plan on and to audit with, up to this many queries.
const HELD_OUT_OF_HISTORY: usize = 8000;
/// A longer history is sampled.
const LONGEST_HISTORY: usize = 1 << 20;

/// All that an index has learned from its traffic, whatever its preset.
///
/// Learning makes a new tier and leaves the old as it is, so searches can go on meanwhile. Writes leave it as it is too:
/// it serves any later state of its index in which nodes were only appended or removed.
#[derive(Clone)]
pub struct HotTier(Kind);

/// Either holds nothing until it has learned.
#[derive(Clone)]
enum Kind {
    Mixed(Option<Box<Mixed>>),
    Paper(PaperSettings, Option<Box<AuditedPaper>>),
}

impl HotTier {
    /// A tier that will pick its own mix of repeats, anchors and hot objects.
    pub fn mixed() -> Self {
        Self(Kind::Mixed(None))
    }

    /// A tier that will be the paper's hot graph and stop tree: see [`dqf_search::paper`].
    pub fn paper(settings: PaperSettings) -> Self {
        Self(Kind::Paper(settings, None))
    }

    /// Whether it has learned nothing.
    pub fn is_empty(&self) -> bool {
        matches!(self.0, Kind::Mixed(None) | Kind::Paper(_, None))
    }

    /// A tier of the same kind that has learned nothing.
    #[must_use]
    pub fn emptied(&self) -> Self {
        match self.0 {
            Kind::Mixed(_) => Self::mixed(),
            Kind::Paper(settings, _) => Self::paper(settings),
        }
    }

    /// This tier after a log of past queries, which are as users gave them. Unless there are too few to plan on, it
    /// starts anew: it may have learned these very queries, and none of them could then be held out.
    pub fn after_history(&self, trainer: &Trainer, history: &[f32]) -> Result<Self, Interrupted> {
        let dim = trainer.full.points.dim();
        let rows = history.len() / dim;
        let rng = &mut ChaCha8Rng::seed_from_u64(trainer.seed);
        let sample =
            rand::seq::index::sample(rng, rows, rows.min(LONGEST_HISTORY).min(trainer.room / size_of::<f32>() / dim));
        let shuffled = sample.iter().map(|row| &history[row * dim..][..dim]).collect::<Vec<_>>().concat();
        let (held_out, misses) = shuffled.split_at((sample.len() / 3).min(HELD_OUT_OF_HISTORY) * dim);
        let miss_weight = rows as f32 / sample.len().max(1) as f32;
        let traffic = Traffic {
            queries: rows as u64,
            hits: &[],
            misses,
            miss_weight,
            held_out,
            excluded: &[],
            held_out_misses: held_out,
        };
        Ok(Self(match &self.0 {
            Kind::Mixed(old) => {
                let kept = old.as_deref().filter(|_| !traffic.is_enough_to_plan_on(dim));
                Kind::Mixed(Some(learn(trainer, kept, &traffic, HISTORY, || ())?.into()))
            }
            Kind::Paper(settings, old) => {
                let old = old.as_deref().cloned().unwrap_or_else(|| AuditedPaper::new(*settings));
                Kind::Paper(*settings, Some(old.after_history(trainer, &shuffled)?.into()))
            }
        }))
    }

    /// This tier after the `traffic` that it has served. `slipped` is called as soon as the audit finds that it gave
    /// that traffic too low a recall.
    pub fn after_epoch(
        &self,
        trainer: &Trainer,
        traffic: &Traffic,
        slipped: impl FnOnce(),
    ) -> Result<Self, Interrupted> {
        Ok(Self(match &self.0 {
            Kind::Mixed(old) => Kind::Mixed(Some(learn(trainer, old.as_deref(), traffic, EPOCH, slipped)?.into())),
            Kind::Paper(settings, old) => {
                let old = old.as_deref().cloned().unwrap_or_else(|| AuditedPaper::new(*settings));
                Kind::Paper(*settings, Some(old.after_epoch(trainer, traffic)?.into()))
            }
        }))
    }

    /// This tier, for the trainer's index, which has replaced `former` points. Node `n` of those is now `new_of_old[n]`,
    /// or gone if that is `u32::MAX`. Its id is now that of node `heirs[n]`, which may have another vector.
    /// The tier keeps its own `k` and recall.
    pub fn carried_over(
        &self,
        trainer: &Trainer,
        former: &Points,
        [new_of_old, heirs]: [&[u32]; 2],
    ) -> Result<Self, Interrupted> {
        let shift = Shift::of(new_of_old, former, trainer.full);
        Ok(match &self.0 {
            _ if trainer.full.walkable() == 0 => self.emptied(),
            Kind::Mixed(Some(tier)) => {
                let asked = tier.measured.as_ref().map(|measured| (measured.findings.k, measured.findings.target));
                let (k, recall) = asked.unwrap_or((trainer.k, trainer.recall));
                let trainer = &Trainer { k, recall, ..*trainer };
                // With most of its answers gone, little of the tier would be left under a shift.
                let are_answers_gone =
                    |it: &Measured| it.findings.carried_over(shift.as_ref()).witnesses.are_lost(trainer.full);
                let is_spoiled = shift.is_none() || tier.measured.as_ref().is_some_and(are_answers_gone);
                let relearned = if is_spoiled { relearn(trainer, tier, former, heirs)? } else { None };
                let tier = match (relearned, &shift) {
                    (Some(relearned), _) => relearned,
                    (None, Some(shift)) => tier.shifted(shift, &trainer.full.points),
                    (None, None) => tier.reanchored(trainer, former)?,
                };
                Self(Kind::Mixed(Some(tier.into())))
            }
            Kind::Paper(settings, Some(old)) => {
                let mut new = old.clone();
                new.tier.renumber(new_of_old, &trainer.full.points);
                new.findings = old.findings.as_ref().map(|findings| findings.carried_over(shift.as_ref()));
                Self(Kind::Paper(*settings, Some(new)))
            }
            _ => self.emptied(),
        })
    }

    /// This tier without any word of the nodes that are removed from `full`.
    #[must_use]
    pub fn without_removed(&self, full: &FullIndex) -> Self {
        if full.removed.is_empty() {
            return self.clone();
        }
        let number = |node| if full.removed.contains(node) { NO_NODE } else { node };
        let numbers: Vec<u32> = (0..full.points.len() as u32).map(number).collect();
        let shift = Shift::of(&numbers, &full.points, full).expect("no node moves");
        match &self.0 {
            _ if full.walkable() == 0 => self.emptied(),
            Kind::Mixed(tier) => Self(Kind::Mixed(tier.as_ref().map(|tier| tier.shifted(&shift, &full.points).into()))),
            Kind::Paper(settings, tier) => {
                let mut tier = tier.clone();
                tier.iter_mut().for_each(|paper| paper.tier.move_nodes(&numbers, &full.points));
                Self(Kind::Paper(*settings, tier))
            }
        }
    }

    /// Whether so many of its answers have been removed from `full` that asking it would only cost time.
    pub fn has_lost_its_answers(&self, full: &FullIndex) -> bool {
        let Kind::Mixed(Some(tier)) = &self.0 else { return false };
        tier.measured.as_ref().is_some_and(|measured| measured.findings.witnesses.are_lost(full))
    }

    /// Adds the sections of what was learned, if anything was.
    pub fn save<'a>(&'a self, sections: &mut SectionWriter<'a>) {
        match &self.0 {
            Kind::Mixed(Some(tier)) => tier.save(sections),
            Kind::Paper(_, Some(tier)) => tier.save(sections),
            _ => {}
        }
    }

    /// Reads and checks what [`Self::save`] wrote for a tier of this kind.
    pub fn open(&self, sections: &SectionReader, full: &FullIndex) -> Result<Self, Damage> {
        match (&self.0, Mixed::open(sections, full)?, AuditedPaper::open(sections, full)?) {
            (Kind::Mixed(_), tier, None) => Ok(Self(Kind::Mixed(tier.map(Box::new)))),
            (Kind::Paper(settings, _), None, tier) => Ok(Self(Kind::Paper(*settings, tier.map(Box::new)))),
            _ => Err(Damage("the settings do not fit the contents".into())),
        }
    }
}

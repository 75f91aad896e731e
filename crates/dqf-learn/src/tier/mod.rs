//! One interface for the hot tiers: answer, learn, follow new numbers, report, save.

mod learn;
mod paper;
mod report;
mod route;

use dqf_base::{Damage, Interrupted, SectionReader, SectionWriter};
use dqf_distance::Points;

use paper::AuditedPaper;
pub use report::Report;
pub use route::{Alert, Route};

use crate::FullIndex;
use crate::anchored::{AnchoredTier, Shift, Trainer};

/// All that an index has learned from its traffic, whatever its preset.
///
/// Learning makes a new tier and leaves the old as it is, so searches can go on meanwhile. Writes leave it as it is too:
/// it serves any later state of its index in which nodes were only appended or removed.
#[derive(Clone)]
pub struct HotTier(Kind);

/// Either holds nothing until it has learned.
#[derive(Clone)]
enum Kind {
    Mixed(Option<Box<AnchoredTier>>),
    Paper(Option<Box<AuditedPaper>>),
}

impl HotTier {
    /// A tier that will pick its own mix of repeats, anchors and hot objects: see [`crate::anchored`].
    pub fn mixed() -> Self {
        Self(Kind::Mixed(None))
    }

    /// A tier that will be the paper's hot graph and stop tree: see [`dqf_search::paper`].
    pub fn paper() -> Self {
        Self(Kind::Paper(None))
    }

    /// A tier of the same kind that has learned nothing.
    #[must_use]
    pub fn emptied(&self) -> Self {
        match self.0 {
            Kind::Mixed(_) => Self::mixed(),
            Kind::Paper(_) => Self::paper(),
        }
    }

    /// This tier, for the trainer's index, which has replaced `former` points. Node `n` of those is now `new_of_old[n]`,
    /// or gone if that is `u32::MAX`. The tier keeps its own `k` and recall.
    pub fn carried_over(&self, trainer: &Trainer, former: &Points, new_of_old: &[u32]) -> Result<Self, Interrupted> {
        Ok(match &self.0 {
            _ if trainer.full.graph.is_empty() => self.emptied(),
            Kind::Mixed(Some(tier)) => {
                let trainer = Trainer { k: tier.findings().k, recall: tier.findings().target, ..*trainer };
                Self(Kind::Mixed(Some(Box::new(match Shift::of(new_of_old, former, trainer.full) {
                    Some(shift) => tier.shifted(&shift, trainer.full),
                    None => trainer.carry_over(tier, former)?,
                }))))
            }
            Kind::Paper(Some(old)) => {
                let mut new = old.clone();
                new.tier.renumber(new_of_old, &trainer.full.points);
                Self(Kind::Paper(Some(new)))
            }
            _ => self.emptied(),
        })
    }

    /// Adds the sections of what was learned, if anything was.
    pub fn save<'a>(&'a self, sections: &mut SectionWriter<'a>) {
        match &self.0 {
            Kind::Mixed(Some(tier)) => tier.save(sections),
            Kind::Paper(Some(tier)) => tier.save(sections),
            _ => {}
        }
    }

    /// Reads and checks what [`Self::save`] wrote for a tier of this kind.
    pub fn open(&self, sections: &SectionReader, full: &FullIndex) -> Result<Self, Damage> {
        match (&self.0, AnchoredTier::open(sections, full)?, AuditedPaper::open(sections, full)?) {
            (Kind::Mixed(_), tier, None) => Ok(Self(Kind::Mixed(tier.map(Box::new)))),
            (Kind::Paper(_), None, tier) => Ok(Self(Kind::Paper(tier.map(Box::new)))),
            _ => Err(Damage("the settings do not fit the contents".into())),
        }
    }
}

//! The parts of a hot tier, which answer a query without a walk. They are asked in this order.
//!
//! | A query that... | is answered by |
//! |---|---|
//! | has come before, to the bit | its entry among the *repeats* |
//! | is much like some that have | an *anchor* |
//! | is new, but has popular answers | the hot objects of its *cell* |

mod anchors;
mod cells;
pub(crate) mod late;
mod repeats;

use std::sync::Arc;

use dqf_base::{Damage, SectionReader, SectionWriter};
use dqf_hot::repeats::Repeats;

pub(crate) use anchors::AnchorLists;
pub(crate) use cells::HotObjects;

use crate::cost::Prices;
use crate::truth::Probe;
use crate::{FullIndex, Scratch};

/// The place of each part in whatever is kept for all of them.
pub(crate) const REPEATS: usize = 0;
pub(crate) const ANCHORS: usize = 1;
pub(crate) const CELLS: usize = 2;
pub(crate) const PARTS: usize = 3;

/// How a query was served.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Served {
    /// It had come before. This is its entry among the repeats.
    AsRepeat(u32),
    /// By this anchor.
    ByAnchor(u32),
    /// From the hot objects.
    ByCells,
    /// By a walk of the full graph.
    ByWalk,
}

impl Served {
    /// The place of the part that answered, unless it took a walk.
    #[inline]
    pub(crate) fn part(self) -> Option<usize> {
        match self {
            Self::AsRepeat(_) => Some(REPEATS),
            Self::ByAnchor(_) => Some(ANCHORS),
            Self::ByCells => Some(CELLS),
            Self::ByWalk => None,
        }
    }
}

/// What a part is asked.
#[derive(Clone, Copy)]
pub(crate) struct Question<'a> {
    pub full: &'a FullIndex,
    pub query: &'a [f32],
    pub k: usize,
    pub filter: Option<&'a dyn Fn(u32) -> bool>,
}

impl Question<'_> {
    #[inline]
    pub fn allows(&self, node: u32) -> bool {
        !self.full.removed.contains(node) && self.filter.is_none_or(|filter| filter(node))
    }
}

/// What came of asking a part at one of its bars.
#[derive(Clone, Copy)]
pub(crate) struct Try {
    /// That of its answer, if it gave one.
    pub recall: Option<f32>,
    pub price: f32,
}

/// All that serving and planning need of a part.
pub(crate) trait Part: Sync {
    /// How sure of an answer it can be told to be, from lenient to strict.
    fn bars(&self) -> Vec<f32>;

    /// Whether single answers at `bar` are good enough for `recall`, whatever their mean.
    fn suits(&self, _bar: f32, _recall: f32) -> bool {
        true
    }

    /// Whether it could answer a query that users have not sent.
    fn covers(&self, full: &FullIndex, query: &[f32], scratch: &mut Scratch) -> bool;

    /// Adds the results to the scratch, if they pass `bar`. If not, it may add near nodes for a walk to start from.
    fn answer(&self, question: &Question, bar: f32, scratch: &mut Scratch) -> Option<Served>;

    /// What it makes of a probe at each bar.
    fn rehearse(&self, question: &Question, probe: &Probe, scratch: &mut Scratch) -> Vec<Try> {
        let prices = Prices::of(question.full);
        let try_bar = |bar| {
            scratch.results.clear();
            let recall = self.answer(question, bar, scratch).map(|_| probe.recall(question.k, &scratch.results));
            Try { recall, price: prices.total(&scratch.take_work()) as f32 }
        };
        self.bars().into_iter().map(try_bar).collect()
    }

    /// Its entries, anchors or objects.
    fn size(&self) -> usize;

    fn bytes(&self) -> usize;

    fn save<'a>(&'a self, sections: &mut SectionWriter<'a>);
}

#[derive(Clone, Default)]
pub(crate) struct Parts {
    pub repeats: Option<Arc<Repeats>>,
    pub anchors: Option<Arc<AnchorLists>>,
    pub cells: Option<Arc<HotObjects>>,
}

impl Parts {
    #[inline]
    pub fn each(&self) -> [Option<&dyn Part>; PARTS] {
        fn erased<T: Part>(part: &Option<Arc<T>>) -> Option<&dyn Part> {
            part.as_deref().map(|part| part as &dyn Part)
        }
        [erased(&self.repeats), erased(&self.anchors), erased(&self.cells)]
    }

    pub fn sizes(&self) -> [usize; PARTS] {
        self.each().map(|part| part.map_or(0, Part::size))
    }

    pub fn bytes(&self) -> [usize; PARTS] {
        self.each().map(|part| part.map_or(0, Part::bytes))
    }

    /// The searches of an epoch count the hits of each anchor, and then those of each entry among the repeats.
    #[inline]
    pub fn first_counter_of_repeats(&self) -> usize {
        self.anchors.as_ref().map_or(0, |lists| lists.anchors.len())
    }

    /// Asks each part that has a bar. Those that do not answer leave the seeds of a walk in the scratch.
    #[inline]
    pub fn answer(&self, question: &Question, bars: &[Option<f32>; PARTS], scratch: &mut Scratch) -> Option<Served> {
        for (part, bar) in self.each().into_iter().zip(bars) {
            let Some((part, bar)) = part.zip(*bar) else { continue };
            scratch.results.clear();
            if let Some(served) = part.answer(question, bar, scratch) {
                return Some(served);
            }
            if scratch.seeds.is_empty() {
                scratch.seeds.extend_from_slice(&scratch.results);
            }
        }
        None
    }

    pub fn save<'a>(&'a self, sections: &mut SectionWriter<'a>) {
        self.each().into_iter().flatten().for_each(|part| part.save(sections));
    }

    /// Reads and checks them. The anchors' lists know the first `anchored_nodes`.
    pub fn open(sections: &SectionReader, full: &FullIndex, anchored_nodes: u32) -> Result<Self, Damage> {
        Ok(Self {
            repeats: Repeats::open(sections, full.points.len())?.map(Arc::new),
            anchors: AnchorLists::open(sections, &full.points, anchored_nodes)?.map(Arc::new),
            cells: HotObjects::open(sections, &full.points)?.map(Arc::new),
        })
    }
}

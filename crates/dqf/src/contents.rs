//! All that a search reads.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use arc_swap::ArcSwap;
use dqf_base::{Damage, SectionReader, SectionWriter, ensure};
use dqf_search::{FullIndex, HotTier};
use serde::{Deserialize, Serialize};

use crate::ids::Ids;
use crate::limits::Limits;

/// What was learned from the traffic, and the name of the counters that its searches add to.
#[derive(Clone)]
pub(crate) struct Tier {
    pub hot: HotTier,
    pub numbering: Numbering,
}

impl Tier {
    pub fn new(hot: HotTier) -> Arc<Self> {
        Arc::new(Self { hot, numbering: Numbering::fresh() })
    }
}

/// Names one numbering of nodes or counters, so that numbers recorded under it are never read under another.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct Numbering(u64);

impl Numbering {
    pub fn fresh() -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(1);
        Self(NEXT.fetch_add(1, Ordering::Relaxed))
    }
}

/// How many nodes there were when the graph was built, and when it was calibrated.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Age {
    pub built: usize,
    pub calibrated: usize,
}

pub(crate) struct Contents {
    pub full: FullIndex,
    pub ids: Ids,
    pub limits: Limits,
    pub age: Age,
    /// Within one numbering, nodes are only appended or removed.
    pub numbering: Numbering,
    /// Swapped without a lock, so that searches never wait for maintenance.
    pub tier: ArcSwap<Tier>,
}

impl Contents {
    pub fn new(mut full: FullIndex, ids: Ids, limits: Limits, tier: HotTier) -> Self {
        full.removed = ids.removed();
        let age = Age { built: full.points.len(), calibrated: full.points.len() };
        Self { full, ids, limits, age, numbering: Numbering::fresh(), tier: ArcSwap::new(Tier::new(tier)) }
    }

    pub fn live_nodes(&self) -> usize {
        self.full.points.len() - self.full.removed.len()
    }

    /// The bytes of the vectors, the graph and the ids.
    pub fn bytes(&self) -> usize {
        let FullIndex { points, graph, .. } = &self.full;
        points.len() * (points.row_bytes() + size_of::<i64>()) + graph.len() * graph.row_bytes()
    }

    /// Gives `id` to `node`, taking it from any node that has it.
    pub fn assign(&mut self, id: i64, node: u32, label: Option<&str>) {
        self.remove(id);
        self.ids.insert(id, node, label);
        self.full.removed.remove(node);
    }

    pub fn remove(&mut self, id: i64) -> bool {
        let Some(node) = self.ids.remove(id) else { return false };
        if self.ids.of(node).next().is_none() {
            self.full.removed.insert(node);
        }
        true
    }

    /// `tier` is this one's, held by the caller for as long as the sections are.
    pub fn save<'a>(&'a self, tier: &'a Tier, sections: &mut SectionWriter<'a>) {
        self.full.save(sections);
        self.ids.save(sections);
        sections.json("limits", &self.limits);
        sections.json("age", &self.age);
        tier.hot.save(sections);
    }

    /// `empty` is a tier of the kind that the sections should hold.
    pub fn open(sections: &SectionReader, empty: &HotTier) -> Result<Self, Damage> {
        let (ids, limits, age) =
            (Ids::open(sections)?, sections.json::<Limits>("limits")?, sections.json::<Age>("age")?);
        let full = FullIndex::open(sections, ids.removed())?;
        limits.check()?;
        ensure(ids.nodes() == full.points.len(), "the ids and the vectors differ in length")?;
        ensure(age.built.max(age.calibrated) <= ids.nodes(), "the graph's age is impossible")?;
        let tier = ArcSwap::new(Tier::new(empty.open(sections, &full)?));
        Ok(Self { full, ids, limits, age, numbering: Numbering::fresh(), tier })
    }
}

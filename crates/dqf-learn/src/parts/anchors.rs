//! The anchors as a part of the hot tier.

use dqf_base::{Damage, SectionReader, SectionWriter};
use dqf_distance::Points;
use dqf_hot::anchors::Anchors;

use super::late::{admit_late_nodes, is_fresh};
use super::{Part, Question, Served};
use crate::{FullIndex, Scratch};

pub(crate) struct AnchorLists {
    pub anchors: Anchors,
    /// The nodes that there were when the lists were made.
    pub known_nodes: u32,
}

impl AnchorLists {
    pub fn new(anchors: Anchors, known_nodes: u32) -> Option<Self> {
        (!anchors.is_empty()).then_some(Self { anchors, known_nodes })
    }

    pub fn open(sections: &SectionReader, points: &Points, known_nodes: u32) -> Result<Option<Self>, Damage> {
        let anchors = sections.has("anchors.heads").then(|| Anchors::open(sections, points)).transpose()?;
        Ok(anchors.and_then(|anchors| Self::new(anchors, known_nodes.min(points.len() as u32))))
    }
}

impl Part for AnchorLists {
    /// The safety margin of an answer, in standard deviations beyond the usual margin.
    fn bars(&self) -> Vec<f32> {
        vec![-2.5, -1.5, -0.7, 0.0, 1.0, 2.0, 4.0]
    }

    fn covers(&self, full: &FullIndex, query: &[f32], _: &mut Scratch) -> bool {
        self.anchors.find(&full.points, query).is_some()
    }

    #[inline]
    fn answer(&self, question: &Question, bar: f32, scratch: &mut Scratch) -> Option<Served> {
        let Question { full, query, k, .. } = *question;
        if !is_fresh(full, self.known_nodes as usize) {
            return None;
        }
        scratch.work.anchor_lookups += 1;
        let found = self.anchors.find(&full.points, query)?;
        let eligible = |node| question.allows(node);
        let verdict = self.anchors.answer(&full.points, query, found, k, bar, eligible, &mut scratch.pool);
        scratch.results.extend_from_slice(scratch.pool.items());
        scratch.work.scored += verdict.scored as u64;
        let is_answered = verdict.trusted && admit_late_nodes(question, self.known_nodes, scratch);
        is_answered.then_some(Served::ByAnchor(found.anchor as u32))
    }

    fn size(&self) -> usize {
        self.anchors.len()
    }

    fn bytes(&self) -> usize {
        self.anchors.bytes()
    }

    fn save<'a>(&'a self, sections: &mut SectionWriter<'a>) {
        self.anchors.save(sections);
    }
}

//! Anchors in an index file.

use dqf_base::{Damage, SectionReader, SectionWriter, ensure};
use dqf_distance::{Candidate, Points, Sketcher};

use super::{Anchors, Head};

impl Anchors {
    /// Adds the `anchors.*` sections.
    pub fn save<'a>(&'a self, sections: &mut SectionWriter<'a>) {
        sections.array("anchors.base", self.sketcher.centre());
        sections.array("anchors.heads", &self.heads);
        sections.array("anchors.centres", &self.centres);
        sections.array("anchors.members", &self.members);
    }

    /// Reads and checks what [`Self::save`] wrote.
    pub fn open(sections: &SectionReader, points: &Points) -> Result<Self, Damage> {
        let base = sections.array::<f32>("anchors.base")?;
        let heads = sections.array::<Head>("anchors.heads")?;
        let centres = sections.array("anchors.centres")?;
        let members = sections.array::<Candidate>("anchors.members")?;
        let whole = base.len() == points.width() && centres.len() == heads.len() * points.width();
        ensure(whole, "the anchors' sections differ in length")?;
        let mut end = 0;
        for head in heads.iter() {
            ensure(
                head.span().start == end && head.depth < 3 && (1..=1024).contains(&head.samples),
                "an anchor is impossible",
            )?;
            end = head.span().end;
        }
        let in_range = |member: &Candidate| (member.node() as usize) < points.len();
        ensure(end == members.len() && members.iter().all(in_range), "an anchor's member is out of range")?;
        Ok(Self::assemble(points, Sketcher::new(&base), heads, centres, members))
    }
}

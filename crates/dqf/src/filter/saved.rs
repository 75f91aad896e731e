//! What filters have learned, in a file. Each one's own index is a whole container inside the section `filters.indexes`.

use std::io::Cursor;
use std::ops::Range;

use dqf_base::{Damage, SectionReader, SectionWriter, ensure};
use dqf_learn::{HotTier, MOST_CAUTION};
use serde::{Deserialize, Serialize};

use super::kept::Findings;
use super::{Compiled, Definition, Filters};
use crate::container;
use crate::numbering::Numbering;
use crate::snapshot::Snapshot;

#[derive(Serialize, Deserialize)]
struct Saved {
    definition: Definition,
    findings: Findings,
    /// Where its own index is. Empty if it has none.
    index: Range<usize>,
}

impl Filters {
    /// Adds the sections of the filters that have been audited, if there are any.
    pub fn save(&self, snapshot: &Snapshot, sections: &mut SectionWriter) {
        let mut audited = self.all();
        audited.retain(|kept| kept.compiled.load().findings.queries > 0);
        audited.sort_by_key(|kept| kept.hash);
        let mut saved = Vec::new();
        let mut indexes = Vec::new();
        for kept in audited {
            let compiled = kept.at(snapshot);
            let start = indexes.len();
            // An index that has come to know nodes after the snapshot's cannot be saved with it.
            if compiled.subset.own_nodes().last().is_some_and(|&last| (last as usize) < snapshot.ids.nodes()) {
                let mut own = SectionWriter::default();
                compiled.subset.save_own_index(&mut own);
                let mut bytes = Cursor::new(Vec::new());
                container::write(&own, &mut bytes).expect("memory takes any bytes");
                indexes.append(bytes.get_mut());
            }
            let definition = kept.definition.clone();
            saved.push(Saved { definition, findings: compiled.findings, index: start..indexes.len() });
        }
        if !saved.is_empty() {
            sections.json("filters", &saved);
            sections.copy("filters.indexes", &indexes);
        }
    }

    /// Takes over what `others` have learned on `loaded`. `snapshot` has the same nodes and ids.
    pub fn adopt(&self, others: &Self, loaded: &Snapshot, snapshot: &Snapshot) {
        for learned in others.all() {
            let compiled = learned.at(loaded);
            let kept = self.pin(learned.definition.clone(), snapshot).kept;
            // One that is learning just now is not waited for.
            if let Some(_improving) = kept.improving.try_lock() {
                kept.publish(compiled.with_subset(compiled.subset.clone(), snapshot), snapshot);
            }
        }
    }

    /// Checks and takes up what [`Self::save`] wrote beside `snapshot`.
    pub fn open(&self, sections: &SectionReader, snapshot: &Snapshot) -> Result<(), Damage> {
        if !sections.has("filters") {
            return Ok(());
        }
        let indexes = sections.array::<u8>("filters.indexes")?;
        for Saved { definition, findings, index } in sections.json::<Vec<Saved>>("filters")? {
            let is_possible =
                findings.caution <= MOST_CAUTION && findings.recall.is_none_or(|it| (0.0..=1.0).contains(&it));
            ensure(is_possible && definition.is_sound(), "a filter is impossible")?;
            let bytes = indexes.get(index).ok_or_else(|| Damage("a filter's index is out of place".into()))?;
            let kept = self.pin(definition, snapshot).kept;
            let _improving = kept.improving.lock();
            let mut subset = kept.at(snapshot).subset.clone();
            if !bytes.is_empty() {
                let own = SectionReader::new(bytes, None, container::places(bytes)?)?;
                subset = subset.with_saved_index(&snapshot.full, &own, &HotTier::mixed())?;
            }
            kept.count_uses(findings.queries.min(u32::MAX.into()) as usize);
            kept.publish(Compiled::new(subset, snapshot, Numbering::fresh(), findings), snapshot);
        }
        Ok(())
    }
}

//! A snapshot under its cap on memory: what work may borrow, and which loads and writes are refused.

use dqf_learn::bytes_to_calibrate;

use super::{Disk, Loan, Shares, megabytes};
use crate::change::Change;
use crate::error::require;
use crate::snapshot::Snapshot;
use crate::{Error, Result, room};

/// What an id takes in the tables of string ids and attributes, and one that is a copy's in those of the copies.
const OF_RECORD: usize = 32;
const OF_COPY: usize = 160;

impl Snapshot {
    #[inline]
    pub fn shares(&self) -> Option<Shares> {
        self.disk.as_ref().map(|disk| Shares::of(self, disk))
    }

    /// Makes it a snapshot of the index on `disk`.
    pub fn put_on(&mut self, disk: Disk) {
        let records = &self.catalog.records;
        let of_records = if records.is_empty() { 0 } else { records.bytes() + OF_RECORD * self.ids.len() };
        let of_copies = OF_COPY * (self.ids.len() - self.live_nodes());
        self.disk = Some(Disk { text_bytes: of_records + 2 * self.ids.label_bytes() + of_copies, ..disk });
    }

    /// Sets any `cap`, unless it is too small or the index is not on disk.
    pub fn cap_memory(&mut self, cap: Option<usize>) -> Result<()> {
        let preset = self.settings.preset;
        require!(cap.is_none() || self.disk.is_some(), "`memory` is for the preset disk, and this index is {preset}");
        self.disk.iter_mut().for_each(|disk| disk.cap = cap);
        self.check_memory()
    }

    /// Refuses to go on if it holds more than its cap allows.
    pub fn check_memory(&mut self) -> Result<()> {
        let is_too_large = |shares: &Shares| shares.least() > shares.cap;
        if self.shares().is_some_and(|shares| is_too_large(&shares)) {
            // The estimate of its texts may be far too high by now.
            self.disk.take().into_iter().for_each(|disk| self.put_on(disk));
        }
        let Some((shares, disk)) = self.shares().filter(is_too_large).zip(self.disk.as_ref()) else { return Ok(()) };
        let (name, least) = (disk.place.name.display(), shares.least());
        Err(Error::invalid(format_args!(
            "{name} needs a `memory` of at least {least} bytes ({}), but has {}",
            megabytes(least),
            shares.cap
        )))
    }

    /// Counts what `change` adds beside its vectors.
    pub fn note_texts(&mut self, change: &Change) {
        let bytes = change.text_bytes();
        let of_records = if bytes > 0 { OF_RECORD * change.rows() } else { 0 };
        self.disk.iter_mut().for_each(|disk| disk.text_bytes += bytes + of_records);
    }

    /// Refuses so many `rows` if they can neither wait in memory nor be merged into the file.
    pub fn check_room_to_add(&self, rows: usize) -> Result<()> {
        let Some(shares) = self.shares().filter(|it| !it.has_room_for(rows) && !it.can_merge(rows)) else {
            return Ok(());
        };
        Err(Error::invalid(format_args!(
            "with this `memory` the index holds at most {} new vectors, and has {}; to merge {rows} more into its file it \
             needs {}",
            shares.most_later(),
            self.full.points.later().len(),
            megabytes(shares.least_to_merge(rows))
        )))
    }

    /// The memory that the probes of learning may take.
    pub fn room_for_probes(&self) -> usize {
        self.shares().map_or(usize::MAX, |shares| shares.for_probes())
    }

    /// Whether there is memory to calibrate a filter's own structures.
    pub fn can_calibrate_filters(&self) -> bool {
        self.room_for_probes() >= *bytes_to_calibrate(self.settings.dim).end()
    }

    /// Makes sure of the memory for a round of learning from so many `values` of queries, while the result is kept.
    pub fn make_room_to_learn(&self, values: usize) -> Result<Option<Loan>> {
        let Some(disk) = &self.disk else { return room::ensure(room::to_learn(self, values)).map(|()| None) };
        Ok(Some(disk.lend_to_learn(Shares::of(self, disk).for_learning(self.tier.bytes()))))
    }
}

//! The preset `disk`: the vectors stay in the index file, and all that memory holds stays under a cap.

mod build;
mod cap;
mod shares;
mod stats;

use std::panic::AssertUnwindSafe;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, Weak};

use dqf_base::Replacement;
use dqf_distance::FiledRows;

pub(crate) use build::{Job, construct, least_to_build};
pub(crate) use shares::{Shares, megabytes};
pub use stats::DiskStats;

use crate::file::Place;
use crate::snapshot::Snapshot;
use crate::threads::lock;

/// Reading back this many rows takes about a second, and their numbers little memory.
const MOST_READ_BACK: usize = 1 << 17;

/// What the snapshots of one index on disk have beside their contents.
#[derive(Clone)]
pub(crate) struct Disk {
    /// Its file, beside which a merge writes the next.
    pub place: Arc<Place>,
    /// The most memory that it may hold, if its user has said so.
    pub cap: Option<usize>,
    /// About the memory of its string ids, labels and attributes. Writes only ever add to this estimate.
    pub text_bytes: usize,
    /// The file that a merge has written the vectors to, until a save takes it.
    new_file: Arc<Mutex<Option<Replacement>>>,
    lender: Arc<Lender>,
}

/// The cache has all the memory that nothing else needs now.
#[derive(Default)]
struct Lender {
    room: Mutex<CacheRoom>,
    merges: AtomicUsize,
}

#[derive(Default)]
struct CacheRoom {
    rows: Weak<FiledRows>,
    bytes: usize,
    lent: usize,
}

impl CacheRoom {
    fn apply(&self) {
        self.rows.upgrade().inspect(|rows| rows.limit_cache(self.bytes.saturating_sub(self.lent)));
    }
}

/// Memory that the cache has given up, until this is dropped.
#[must_use]
pub(crate) struct Loan {
    lender: Arc<Lender>,
    bytes: usize,
    is_for_merge: bool,
    /// The rows to put back in the cache afterwards.
    popular: Vec<u32>,
}

impl Drop for Loan {
    fn drop(&mut self) {
        dqf_base::release_free_memory();
        self.lender.merges.fetch_sub(self.is_for_merge.into(), Relaxed);
        let mut room = lock(&self.lender.room);
        room.lent -= self.bytes;
        room.apply();
        let rows = room.rows.upgrade().filter(|_| !self.popular.is_empty() && !std::thread::panicking());
        drop(room);
        if let Some(rows) = rows {
            // A merge may have made the file shorter meanwhile.
            self.popular.retain(|&node| node < rows.count());
            // A row that cannot be read is reported by the search that needs it.
            let _ = std::panic::catch_unwind(AssertUnwindSafe(|| rows.fill_cache(std::mem::take(&mut self.popular))));
        }
    }
}

impl Disk {
    pub fn new(place: &Place, cap: Option<usize>) -> Self {
        Self { place: Arc::new(place.clone()), cap, text_bytes: 0, new_file: Arc::default(), lender: Arc::default() }
    }

    /// The same, for a snapshot whose vectors are in any `new_file`.
    pub fn with_new_file(&self, new_file: Option<Replacement>) -> Self {
        Self { new_file: Arc::new(Mutex::new(new_file)), ..self.clone() }
    }

    pub fn has_new_file(&self) -> bool {
        lock(&self.new_file).is_some()
    }

    /// The file that a merge has written, if that is meant for `place`.
    pub fn take_new_file(&self, place: &Place) -> Option<Replacement> {
        lock(&self.new_file).take_if(|_| place.file == self.place.file)
    }

    /// Gives the cache of `current` the memory that is free beside that snapshot.
    pub fn follow(&self, current: &Snapshot) {
        let mut room = lock(&self.lender.room);
        let rows = current.full.points.filed_rows().map_or_else(Weak::new, Arc::downgrade);
        if !room.rows.ptr_eq(&rows) {
            room.bytes = 0;
            room.apply();
        }
        room.rows = rows;
        room.bytes = Shares::of(current, self).for_cache().saturating_sub(current.tier.bytes());
        room.apply();
    }

    /// Takes so many `bytes` from the cache, as far as it has them.
    pub fn lend(&self, bytes: usize) -> Loan {
        let mut room = lock(&self.lender.room);
        room.lent += bytes;
        room.apply();
        Loan { lender: Arc::clone(&self.lender), bytes, is_for_merge: false, popular: Vec::new() }
    }

    /// As [`Self::lend`], for work that takes most of the cache. Its popular rows are read back afterwards.
    pub fn lend_to_learn(&self, bytes: usize) -> Loan {
        let rows = lock(&self.lender.room).rows.upgrade();
        let popular = rows.map(|rows| rows.popular_rows(MOST_READ_BACK)).unwrap_or_default();
        let mut loan = self.lend(bytes);
        loan.popular = popular;
        loan
    }

    /// As [`Self::lend`], for work that reads every vector of a snapshot.
    pub fn lend_to_merge(&self, bytes: usize) -> Loan {
        let mut loan = self.lend(bytes);
        loan.is_for_merge = true;
        self.lender.merges.fetch_add(1, Relaxed);
        loan
    }

    pub fn is_merging(&self) -> bool {
        self.lender.merges.load(Relaxed) > 0
    }
}

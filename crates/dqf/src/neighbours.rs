//! Search results.

use crate::{Error, Result};

/// The id in a slot that holds no result.
pub(crate) const NO_ID: i64 = -1;

/// For each query in turn, [`k`](Self::k) results, nearest first. Unused slots hold id -1 and an infinite distance.
#[derive(Clone, Debug, PartialEq)]
pub struct Neighbours {
    pub(crate) k: usize,
    pub(crate) ids: Vec<i64>,
    pub(crate) distances: Vec<f32>,
}

impl Neighbours {
    pub(crate) fn unused(queries: usize, k: usize) -> Result<Self> {
        let (mut found, slots) = (Self { k, ids: Vec::new(), distances: Vec::new() }, queries.saturating_mul(k));
        let reserved = found.ids.try_reserve_exact(slots).and_then(|()| found.distances.try_reserve_exact(slots));
        reserved.map_err(|_| Error::invalid(format!("{k} results for {queries} queries do not fit in memory")))?;
        found.ids.resize(slots, NO_ID);
        found.distances.resize(slots, f32::INFINITY);
        Ok(found)
    }

    /// The slots of one query.
    pub fn k(&self) -> usize {
        self.k
    }

    /// The ids.
    pub fn ids(&self) -> &[i64] {
        &self.ids
    }

    /// The distances, in the index's [`Metric`](crate::Metric).
    pub fn distances(&self) -> &[f32] {
        &self.distances
    }

    /// The ids and the distances.
    pub fn into_parts(self) -> (Vec<i64>, Vec<f32>) {
        (self.ids, self.distances)
    }
}

//! From a search's options to the route that its queries take.

use dqf_learn::{Alert, Request, Scratch, Served};

use super::exclusions::Excluded;
use super::filter::Filter;
use crate::SearchOptions;
use crate::snapshot::Snapshot;

pub(super) struct Route<'a> {
    pub inner: dqf_learn::Route<'a>,
    /// The results that a query gets, in nodes.
    pub k: usize,
    filter: Option<&'a Filter<'a>>,
    snapshot: &'a Snapshot,
}

/// What `options` ask of the nodes, but for any filter.
#[inline]
pub(super) fn request(snapshot: &Snapshot, options: &SearchOptions, scan_cost: f64) -> Request {
    let k = options.k.min(snapshot.live_nodes()).max(1);
    let recall = snapshot.limits.aim(options.k, options.recall);
    Request { effort: options.effort, scan_cost, ..Request::new(k, recall) }
}

impl<'a> Route<'a> {
    #[inline]
    pub fn new(
        snapshot: &'a Snapshot,
        options: &SearchOptions,
        (filter, has_lists): (Option<&'a Filter<'a>>, bool),
        (alert, scan_cost): (Alert, f64),
    ) -> Self {
        let share = filter.map_or(1.0, Filter::share) * snapshot.full.live_share();
        // Without a narrow filter the way is the same for a batch as for one query, and so are the results.
        let scan_cost = if share > 0.5 * snapshot.full.live_share() { 1.0 } else { scan_cost };
        // A list nearly always takes a result, if only the item that the query is about.
        let request = Request { share, lost: has_lists.into(), ..request(snapshot, options, scan_cost) };
        Self {
            inner: snapshot.tier.hot.route(&snapshot.full, request, snapshot.alert(alert)),
            k: request.k,
            filter,
            snapshot,
        }
    }

    /// Leaves the results in `scratch`, unless a scan is the better way to them.
    #[inline]
    pub fn search(&self, query: &[f32], excluded: &Excluded, scratch: &mut Scratch) -> Option<Served> {
        let ids = &self.snapshot.ids;
        let passes = |node| match ids.only(node) {
            Some(id) => !excluded.contains(id) && self.filter.is_none_or(|filter| filter.passes_node(node)),
            None => ids.of(node).any(|id| !excluded.contains(id) && self.filter.is_none_or(|filter| filter.passes(id))),
        };
        let is_filtered = self.filter.is_some() || excluded.len() > 0;
        self.inner.search(query, is_filtered.then_some(&passes), scratch)
    }
}

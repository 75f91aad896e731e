//! Serving a run whose one filter the index keeps.

use dqf_base::{Interrupted, Stage};
use dqf_learn::Work;
use dqf_learn::filtered::Way;
use dqf_learn::record::Demand;

use super::exclusions::Excluded;
use super::route::request;
use super::run::{Run, Space, first_id};
use crate::filter::{Compiled, Filters, Kept};
use crate::ids::NO_ID;
use crate::learn::Learner;
use crate::snapshot::Snapshot;

/// Of the queries of a filter that passes nearly all, this share is recorded for its audit, and the rest for the whole index.
const AUDITED_OF_SHARED: f64 = 0.25;

impl Run<'_> {
    /// Leaves in the space the rows that a scan has answered.
    pub(super) fn serve_kept(
        &mut self,
        snapshot: &Snapshot,
        learner: &Learner,
        (filters, kept, compiled): (&Filters, &Kept, &Compiled),
        space: &mut Space,
        stage: &Stage,
    ) -> Result<(), Interrupted> {
        let options = self.options;
        let points = &snapshot.full.points;
        let rows = self.queries.rows();
        let has_own_tier = compiled.subset.own_index().is_some();
        let alert = if has_own_tier { kept.watch.alert() } else { snapshot.alert(learner.watch.alert()) };
        let route = compiled.route(snapshot, request(snapshot, options, self.scan_cost()), alert);

        let demand = Demand { k: options.k, recall: options.recall };
        let records = options.record && options.effort.is_none() && options.recall < 1.0;
        filters.note_use(kept, compiled, rows, points.dim(), records);
        let recorder = kept.recorder().filter(|_| records);
        let mut log = recorder.and_then(|it| it.open(demand, rows, compiled.numbering.number(), snapshot.hot_budget()));
        let shared = route.shared().filter(|shared| records && shared.is_usual());
        let mut shared_log = shared.and_then(|_| learner.open_log(snapshot, demand, rows));

        let Space { scratch, subset_scratch, prepared, unserved, .. } = space;
        let prepared = &mut prepared[..points.width()];
        for (row, query) in self.queries.iter().enumerate() {
            let unit = points.prepare(query, prepared);
            let way = points.can_score(prepared).then(|| route.try_search(prepared, scratch, subset_scratch)).flatten();
            match way {
                Some(_) => self.write(snapshot, row, unit, &scratch.results, &Excluded::default()),
                None => unserved.push(row),
            }
            let served = way.and_then(Way::served);
            // The whole index must not learn the queries that the filter is audited on.
            let is_shared = shared_log.is_some() && !log.as_mut().is_some_and(|log| log.draws(AUDITED_OF_SHARED));
            match (&mut log, route.own(), shared_log.as_mut().zip(shared).filter(|_| is_shared)) {
                (_, _, Some((log, shared))) => {
                    log.record(query, shared, served, scratch, |node| first_id(snapshot, node))
                }
                (Some(log), Some(own), None) => log.record(query, own, served, scratch, |_| NO_ID),
                (Some(log), None, None) => _ = log.sample(query, true),
                (None, _, None) => {}
            }
        }
        log.into_iter().for_each(|mut log| log.report_to(&kept.watch));
        shared_log.into_iter().for_each(|mut log| log.report_to(&learner.watch));

        let mut of_scans = Work::default();
        of_scans.scanned = (unserved.len() * compiled.subset.len()) as u64;
        kept.spend(compiled, route.price_of(&scratch.work) + self.scan_cost() * route.price_of(&of_scans));
        if !unserved.is_empty() {
            self.scan(snapshot, route.k(), space, stage)?;
        }
        filters.reward(kept, compiled, snapshot);
        Ok(())
    }
}

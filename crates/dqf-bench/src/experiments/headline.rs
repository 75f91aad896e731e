//! The short comparison: DQF, its base graph and hnswlib, side by side.

use anyhow::Result;
use dqf_search::paper::{Costs, PaperTier, Settings};

use crate::curve::{K, Point, TARGET, plots, points_table, summary_table};
use crate::lab::Lab;
use crate::methods::HNSW;
use crate::methods::paper::Learner;
use crate::methods::published::{self, Library};
use crate::report::{Section, Table, row};
use crate::turns::in_turns;

pub fn run(lab: &Lab) -> Result<Section> {
    let mut section = Section::new(
        "DQF beside its base graph",
        "Recall@10 is judged against exact answers, on test queries that were not learned from. Rare queries are those \
         past 0.05% of the base size in popularity rank; unseen ones are in no traffic. Figures at recall 0.95 are \
         interpolated between the two settings around it, which are timed in turns.",
    );
    let learner = lab.learner()?;
    let Learner { graph, workload, .. } = learner;
    let open_hnsw = || Library::open(lab, HNSW).and_then(|hnsw| Ok((hnsw.build.seconds, hnsw.entrant(workload)?)));
    let (hnsw_seconds, hnsw) =
        open_hnsw().map_err(|reason| section.notes.push(published::missing(HNSW, &reason))).ok().unzip();
    let taught = learner.around_target("DQF", Settings::new())?;
    let costs = taught.tier_for(TARGET).map(PaperTier::costs);
    let as_calibrated = taught.place_of(TARGET);
    let ours = [learner.entrant(taught), graph.entrant(graph.curve(workload, K, TARGET)?, K)];
    let curves = in_turns(workload, ours.into_iter().chain(hnsw))?;
    let (dqf, plain) = (&curves[0], &curves[1]);
    let claim = "DQF is faster than its own base graph at recall 0.95";
    section.claim_gain(claim, "2.2× or more", dqf.gain_over(plain), 2.2);

    let mut summary = summary_table(&curves, plain);
    if let Some(point) = as_calibrated.map(|place| &dqf.points[place]) {
        let gain = plain.at(TARGET).map(|plain| point.speed / plain.speed);
        summary.rows.push([row!["DQF, as calibrated for 0.95"], Point::cells(Some(point)), row![gain]].concat());
    }
    section.tables = vec![summary, build_times(graph.build.seconds, costs, hnsw_seconds)];
    section.plots.extend(plots(&curves).into_iter().take(1));
    section.details.push(points_table(&curves));
    Ok(section)
}

fn build_times(base_seconds: f64, costs: Option<Costs>, hnsw_seconds: Option<f64>) -> Table {
    let mut table = Table::new("Build times", &["Step", "Seconds", "× HNSW's build"]);
    let steps = [
        ("NSSG base graph", Some(base_seconds)),
        ("Hot graph", costs.map(|costs| costs.hot_graph.as_secs_f64())),
        ("Tree: replay and fit", costs.map(|costs| costs.tree.as_secs_f64())),
        ("Searching the history", costs.map(|costs| costs.history.as_secs_f64())),
        ("Calibration", costs.map(|costs| costs.calibration.as_secs_f64())),
        (HNSW, hnsw_seconds),
    ];
    for (step, seconds) in steps {
        table.rows.push(row![step, seconds, seconds.zip(hnsw_seconds).map(|(step, hnsw)| step / hnsw)]);
    }
    table
}

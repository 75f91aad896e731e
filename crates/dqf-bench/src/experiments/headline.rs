//! The short comparison: DQF, its base graph and hnswlib, side by side.

use anyhow::Result;
use dqf_search::paper::{Costs, PaperTier, Settings};

use crate::curve::{Curve, K, Point, TARGET, points_table, pools, summary_table};
use crate::lab::{HIGHEST_RECALL, Lab};
use crate::methods::HNSW;
use crate::methods::paper::Learner;
use crate::methods::published::{self, Library};
use crate::report::{Section, Table, row};

/// Rounds in which the methods take turns, so that a slow spell of the machine cannot fall on one alone.
const TURNS: usize = 3;

/// DQF asked for [`TARGET`], and for whatever else it takes to get a point on each side of it.
struct Bracket {
    curve: Curve,
    /// For each point, the recall asked for and the tier.
    tiers: Vec<(f64, PaperTier)>,
    costs: Costs,
}

pub fn run(lab: &Lab) -> Result<Section> {
    let mut section = Section::new(
        "DQF beside its base graph",
        "Recall@10 is judged against exact answers, on test queries that were not learned from. Rare queries are those \
         past 0.05% of the base size in popularity rank; unseen ones are in no traffic. Figures at recall 0.95 are \
         interpolated between the two settings around it, which are timed in turns.",
    );
    let learner = lab.learner()?;
    let Learner { graph, workload, .. } = learner;
    let open_hnsw = || Library::open(lab, HNSW).and_then(|mut hnsw| Ok((hnsw.curve(workload, TARGET)?, hnsw)));
    let mut hnsw = open_hnsw().map_err(|reason| section.notes.push(published::missing(HNSW, &reason))).ok();
    let mut plain = graph.curve(workload, K, TARGET)?;
    let Bracket { curve: mut dqf, tiers, costs } = Bracket::measure(&learner)?;
    for _ in 0..TURNS {
        dqf.time_again(workload, |queries, place| Ok(learner.answers(&tiers[place].1, tiers[place].0, queries)))?;
        plain.time_again(workload, |queries, place| Ok(graph.plain_answers(queries, K, pools(K)[place])))?;
        if let Some((curve, library)) = &mut hnsw {
            curve.time_again(workload, |queries, place| library.answers(queries, place))?;
        }
    }
    let claim = "DQF is faster than its own base graph at recall 0.95";
    section.claim_gain(claim, "2.2× or more", dqf.gain_over(&plain), 2.2);

    let asked = tiers.iter().position(|&(recall, _)| recall == TARGET).map(|place| dqf.points[place].clone());
    let (hnsw_curve, hnsw_seconds) = hnsw.map(|(curve, library)| (curve, library.build.seconds)).unzip();
    let curves: Vec<Curve> = [dqf, plain.clone()].into_iter().chain(hnsw_curve).collect();
    let mut summary = summary_table(&curves, &plain);
    if let Some(point) = &asked {
        let gain = plain.at(TARGET).map(|plain| point.speed / plain.speed);
        summary.rows.push([row!["DQF, as calibrated for 0.95"], Point::cells(Some(point)), row![gain]].concat());
    }
    section.tables = vec![summary, build_times(graph.build.seconds, costs, hnsw_seconds)];
    section.details.push(points_table(&curves));
    Ok(section)
}

impl Bracket {
    fn measure(learner: &Learner) -> Result<Self> {
        let tier = learner.learn(Settings::new(), TARGET)?;
        let mut bracket = Self { curve: Curve::empty("DQF"), tiers: Vec::new(), costs: tier.costs() };
        bracket.add(learner, TARGET, tier)?;
        if bracket.curve.best_recall() >= TARGET {
            bracket.add(learner, 0.93, learner.learn(Settings::new(), 0.93)?)?;
        }
        for recall in [0.96, 0.97, HIGHEST_RECALL] {
            if bracket.curve.best_recall() < TARGET {
                bracket.add(learner, recall, learner.learn(Settings::new(), recall)?)?;
            }
        }
        Ok(bracket)
    }

    fn add(&mut self, learner: &Learner, recall: f64, tier: PaperTier) -> Result<()> {
        if let Some(point) = learner.point(&tier, recall)? {
            let place = self.tiers.partition_point(|&(asked, _)| asked < recall);
            self.curve.points.insert(place, point);
            self.tiers.insert(place, (recall, tier));
        }
        Ok(())
    }
}

fn build_times(base_seconds: f64, costs: Costs, hnsw_seconds: Option<f64>) -> Table {
    let mut table = Table::new("Build times", &["Step", "Seconds", "× HNSW's build"]);
    let steps = [
        ("NSSG base graph", Some(base_seconds)),
        ("Hot graph", Some(costs.hot_graph.as_secs_f64())),
        ("Tree: replay and fit", Some(costs.tree.as_secs_f64())),
        ("Searching the history", Some(costs.history.as_secs_f64())),
        ("Calibration", Some(costs.calibration.as_secs_f64())),
        (HNSW, hnsw_seconds),
    ];
    for (step, seconds) in steps {
        table.rows.push(row![step, seconds, seconds.zip(hnsw_seconds).map(|(step, hnsw)| step / hnsw)]);
    }
    table
}

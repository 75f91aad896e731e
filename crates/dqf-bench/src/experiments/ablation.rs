//! What each part contributes (the paper's figure 9 and table IV).

use anyhow::Result;
use dqf_graph::GraphKind;
use dqf_search::paper::{Goal, Schedule, Settings, Stopping};
use dqf_stop::FEATURE_NAMES;

use crate::curve::{Curve, HIGHEST_RECALL, K, Point, TARGET, plots, points_table, pools, summary_table};
use crate::lab::Lab;
use crate::methods::paper::Learner;
use crate::report::{Section, Table, row};
use crate::turns::in_turns_at;

/// The mean over the paper's four data sets, f1 to f7, in percent.
const PAPER_IMPORTANCES: [f64; 7] = [15.4, 7.9, 21.5, 10.3, 17.7, 9.1, 18.3];
/// The deeper a search must go, the more an early stop can save. So the tree's gain is shown at each of these.
const TREE_RECALLS: [f64; 4] = [TARGET, 0.97, 0.98, HIGHEST_RECALL];

pub fn run(lab: &Lab) -> Result<Section> {
    let mut section = Section::new(
        "Ablations",
        "Cascade searches the hot graph to the end and then the full graph. Competitive is the three-phase search with \
         no tree. DQF is the whole system; the last two rows each take one thing from it. All are timed in turns.",
    );
    let learner = lab.learner()?;
    let no_tree = Settings::new().stopping(Stopping::Never);
    let around_target = |name, settings| learner.around_target(name, settings).map(|taught| learner.entrant(taught));
    let entrants = [
        learner.entrant(lab.dqf_curve()?.clone()),
        learner.graph.entrant(lab.plain_curve(GraphKind::Nssg)?.clone(), K),
        learner.effort_entrant("DQF-Cascade", no_tree.schedule(Schedule::Cascade))?,
        learner.effort_entrant("DQF-Competitive", no_tree)?,
        around_target("DQF, no sample weights", Settings::new().stopping(Stopping::UnweightedTree))?,
        around_target("DQF, no frequency weights", Settings::new().frequency_weights(false))?,
    ];
    let curves = in_turns_at(&TREE_RECALLS, learner.workload, entrants)?;
    let [full, plain, cascade, competitive, _, even_edges] = &curves[..] else { unreachable!("a curve an entrant") };

    section.claim_gain("The hot index alone (Cascade) speeds NSSG up", "1.9–2.8×", cascade.gain_over(plain), 1.9);
    section.claim_gain(
        "Competitive search adds to that",
        "1.2–1.6× on two of four sets",
        competitive.gain_over(cascade),
        1.2,
    );
    let tree_claim = "1.5–2.1× on two of four sets";
    section.claim_gain("The tree adds to that, at recall 0.95", tree_claim, full.gain_over(competitive), 1.5);
    section.claim_gain("The tree adds to that, at recall 0.97", tree_claim, full.gain_at(0.97, competitive), 1.5);
    section.claim_gain("Frequency weights in the hot graph add speed", "1.03–1.10×", full.gain_over(even_edges), 1.03);

    section.tables.push(summary_table(&curves, plain));
    section.plots = plots(&curves);
    section.details.push(points_table(&curves));
    majority_votes(&learner, &mut section)?;
    importances(&learner, &mut section)?;
    section.tables.push(tree_gains(full, competitive));
    Ok(section)
}

fn tree_gains(with_tree: &Curve, without: &Curve) -> Table {
    let columns = ["Recall", "DQF's queries/s", "DQF-Competitive's", "Gain"];
    let mut table = Table::new("What the tree adds, by recall", &columns);
    for recall in TREE_RECALLS {
        let speed = |curve: &Curve| curve.at(recall).map(|point| point.speed);
        table.rows.push(row![recall.to_string(), speed(with_tree), speed(without), with_tree.gain_at(recall, without)]);
    }
    table
}

/// Calibrating the threshold makes up for missing weights, so the claim is tested with the paper's own rule.
fn majority_votes(learner: &Learner, section: &mut Section) -> Result<()> {
    let vote = |name: &str, stopping| -> Result<Curve> {
        let tier = learner.learn(Settings::new().stopping(stopping), HIGHEST_RECALL)?;
        let pool = tier.setting().map_or(pools(K)[12], |(pool, _)| 3 * pool);
        let tier = tier.with_setting(pool, 0.5);
        let search =
            |queries: &[f32]| Ok(learner.graph.tier_answers(&tier, queries, K, Goal::Recall(HIGHEST_RECALL), pool));
        let point = Point::measure(format!("L {pool}"), learner.workload, K, search)?;
        Ok(Curve { method: name.into(), points: vec![point] })
    };
    let votes =
        [vote("Three tiers of weights", Stopping::WeightedTree)?, vote("No weights", Stopping::UnweightedTree)?];
    let [with, without] = [0, 1].map(|place| votes[place].best_recall());
    let ours = Some((format!("{without:.3} without, {with:.3} with"), without < 0.98 && with >= 0.98));
    section.claim_at_any_size("Without sample weights, recall levels off", "near 0.95, against 0.98–0.99", ours);
    let title = "Trees trained for recall 0.99, stopping at probability 0.5 with an ample pool".into();
    section.tables.push(Table { title, ..points_table(&votes) });
    Ok(())
}

fn importances(learner: &Learner, section: &mut Section) -> Result<()> {
    let ours = learner.learn(Settings::new(), TARGET)?.importances().map(|share| 100.0 * share);
    let mut table = Table::new("Feature importance at recall 0.95, %", &["Feature", "Ours", "The paper's mean"]);
    table.rows.extend((0..ours.len()).map(|f| row![FEATURE_NAMES[f], ours[f], PAPER_IMPORTANCES[f]]));
    let dynamic: f64 = ours[2..].iter().sum();
    let measured = (dynamic > 0.0).then(|| (format!("{dynamic:.0}%"), dynamic >= 75.0));
    section.claim_at_any_size("The dynamic features, f3 to f7, matter most", "75–78%", measured);
    section.tables.push(table);
    Ok(())
}

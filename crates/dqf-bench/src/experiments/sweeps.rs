//! Sweeps of k, skew, noise and index ratio (the paper's figures 4, 6, 7 and 8).

use std::iter::zip;

use anyhow::Result;
use dqf_graph::GraphKind;
use dqf_hot::paper::CostModel;
use dqf_search::paper::Settings;

use crate::curve::{Curve, K, POINT_COLUMNS, Point, TARGET};
use crate::lab::Lab;
use crate::methods::paper::{self, Learner};
use crate::report::{Axis, Plot, Section, Table, row};
use crate::traffic::Skew;
use crate::turns::in_turns;
use crate::workload::Workload;

const RESULT_SIZES: [f64; 4] = [1.0, 5.0, 20.0, 50.0];
const ALPHAS: [f64; 5] = [0.0, 0.5, 1.0, 1.25, 1.5];
const NOISES: [f64; 4] = [0.0, 0.1, 0.2, 0.5];
const PERCENT_HOT: [f64; 7] = [0.01, 0.03, 0.1, 0.5, 1.0, 2.0, 5.0];

/// Both methods at recall 0.95, for one value of what is swept.
struct Step {
    value: f64,
    dqf: Option<Point>,
    plain: Option<Point>,
}

pub fn run(lab: &Lab) -> Result<Section> {
    let mut section = Section::new(
        "Sweeps of k, skew, noise and index ratio",
        "DQF learns anew at every step. Both methods are interpolated to recall 0.95 between the two settings around it, \
         which are timed in turns. One whose least effort is already above 0.95 is shown there.",
    );
    let skew = lab.options.skew();
    let under = |value, skew: Skew| compare(lab, value, &lab.judge().workload(skew, lab.options.seed)?, K);

    let steps = sweep(&RESULT_SIZES, |k| compare(lab, k, lab.workload()?, k as usize))?;
    section.claim_gain("DQF beats NSSG at every k", "above 1×", least_gain(&steps), 1.0);
    add(&mut section, "Results a query, k", Axis::linear, &steps);

    let steps = sweep(&ALPHAS, |alpha| under(alpha, Skew { alpha, ..skew }))?;
    section.claim_gain("Uniform traffic costs DQF nothing", "about 1× (within 10%)", steps[0].gain(), 0.9);
    let gains = steps[0].gain().zip(steps[2].gain()).zip(steps[4].gain()).map(|((uniform, middle), steep)| {
        let ours = format!("{uniform:.2}×, {middle:.2}×, {steep:.2}× at α = 0, 1, 1.5");
        (ours, middle > uniform && (steep - middle) / 0.5 > middle - uniform)
    });
    section.claim("The gain grows with skew", "faster than linearly", gains);
    add(&mut section, "Zipf exponent α", Axis::linear, &steps);

    let steps = sweep(&NOISES, |noise| under(noise, Skew { noise, ..skew }))?;
    section.claim_gain("DQF beats NSSG at every noise", "above 1×", least_gain(&steps), 1.0);
    add(&mut section, "Noise, as a share of the query's length", Axis::linear, &steps);

    index_ratios(lab, &mut section)?;
    Ok(section)
}

fn index_ratios(lab: &Lab, section: &mut Section) -> Result<()> {
    let learner = lab.learner()?;
    let mut entrants = vec![learner.graph.entrant(lab.plain_curve(GraphKind::Nssg)?.clone(), K)];
    for percent in PERCENT_HOT {
        entrants.push(learner.entrant(learner.around_target("DQF", Settings::new().index_ratio(percent / 100.0))?));
    }
    let curves = in_turns(learner.workload, entrants)?;
    let steps: Vec<Step> =
        zip(PERCENT_HOT, &curves[1..]).map(|(value, dqf)| Step::new(value, dqf, &curves[0])).collect();
    let best = steps.iter().filter_map(|step| Some((step.value, step.gain()?))).max_by(|a, b| a.1.total_cmp(&b.1));
    let ours = best.map(|(percent, _)| (format!("{percent}%"), percent <= 1.0));
    section.claim("The best index ratio is small", "1% or less", ours);
    let example = CostModel::new(1_000_000, 1.2).best_index_ratio();
    let ours = Some((format!("{example:.5}"), (example / 0.002 - 1.0).abs() < 0.25));
    section.claim_at_any_size("The cost model's best ratio for a million vectors at α = 1.2", "0.002", ours);

    add(section, "Index ratio, % of the vectors", Axis::log, &steps);
    let modelled = 100.0 * CostModel::new(lab.dataset.base_rows(), lab.options.alpha).best_index_ratio();
    section.plots.last_mut().expect("just added").mark(&format!("The cost model's IR*, {modelled:.3}%"), modelled);
    Ok(())
}

fn sweep(values: &[f64], step: impl Fn(f64) -> Result<Step>) -> Result<Vec<Step>> {
    values.iter().copied().map(step).collect()
}

fn compare(lab: &Lab, value: f64, workload: &Workload, k: usize) -> Result<Step> {
    let (graph, seed) = (lab.nssg()?, lab.options.seed);
    let learner = Learner { graph, workload, training_set: &paper::training_set(graph, workload, k, seed)?, k, seed };
    let dqf = learner.entrant(learner.around_target("DQF", Settings::new())?);
    let curves = in_turns(workload, [dqf, graph.entrant(graph.curve(workload, k, TARGET)?, k)])?;
    Ok(Step::new(value, &curves[0], &curves[1]))
}

impl Step {
    fn new(value: f64, dqf: &Curve, plain: &Curve) -> Self {
        Self { value, dqf: dqf.at(TARGET), plain: plain.at(TARGET) }
    }

    fn gain(&self) -> Option<f64> {
        Some(self.dqf.as_ref()?.speed / self.plain.as_ref()?.speed)
    }
}

/// `None` unless every step was measured.
fn least_gain(steps: &[Step]) -> Option<f64> {
    steps.iter().try_fold(f64::INFINITY, |least, step| Some(least.min(step.gain()?)))
}

fn add(section: &mut Section, swept: &str, axis: fn(&str) -> Axis, steps: &[Step]) {
    let columns = [&["Value"][..], &POINT_COLUMNS, &["NSSG's queries/s", "NSSG's recall", "× NSSG"]].concat();
    let mut table = Table::new(swept, &columns);
    for step in steps {
        let plain = step.plain.as_ref();
        let against = row![plain.map(|plain| plain.speed), plain.map(|plain| plain.recall), step.gain()];
        table.rows.push([row![step.value.to_string()], Point::cells(step.dqf.as_ref()), against].concat());
    }
    let mut plot = Plot::new("Speed at recall 0.95", axis(swept), Axis::linear("Queries a second"));
    plot.line("DQF", steps.iter().filter_map(|step| Some((step.value, step.dqf.as_ref()?.speed))));
    plot.line("NSSG", steps.iter().filter_map(|step| Some((step.value, step.plain.as_ref()?.speed))));
    section.tables.push(table);
    section.plots.push(plot);
}

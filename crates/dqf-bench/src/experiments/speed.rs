//! Speed against recall, beside every baseline (the paper's figure 3).

use anyhow::Result;
use dqf_graph::GraphKind;

use crate::curve::{Curve, HIGHEST_RECALL, TARGET, plots, points_table, summary_table};
use crate::lab::Lab;
use crate::methods::{self, OTHER_BASELINES, PAPER_BASELINES};
use crate::report::Section;

pub fn run(lab: &Lab) -> Result<Section> {
    let mut section = Section::new(
        "Speed against recall",
        "Each method's search effort is swept until it reaches recall 0.99 or falls below 150 queries a second. DQF is \
         the paper's system. SymphonyQG, ScaNN and the fast preset are not in the paper, and do not count in its claim.",
    );
    let dqf = &lab.dqf_curve()?.curve;
    let mut sweep = |baselines| -> Result<Vec<Curve>> {
        let measured = methods::measure(lab, baselines, Some(HIGHEST_RECALL), &mut section.notes)?;
        Ok(measured.into_iter().map(|measured| measured.curve).collect())
    };
    let (papers, others) = (sweep(&PAPER_BASELINES)?, sweep(&OTHER_BASELINES)?);

    let speeds = papers.iter().filter_map(|curve| Some((curve, curve.at(TARGET)?.speed)));
    let ours = speeds.max_by(|a, b| a.1.total_cmp(&b.1)).and_then(|(strongest, _)| {
        let gain = dqf.gain_over(strongest)?;
        let measured = format!("{} of {} measured", papers.len(), PAPER_BASELINES.len());
        Some((format!("{gain:.2}× {} ({measured})", strongest.method), gain >= 2.2))
    });
    section.claim("DQF is faster than the strongest baseline at recall 0.95", "2.2–6.9×", ours);

    let curves = [vec![dqf.clone()], papers, others].concat();
    section.tables.push(summary_table(&curves, lab.plain_curve(GraphKind::Nssg)?));
    section.plots = plots(&curves);
    section.details.push(points_table(&curves));
    Ok(section)
}

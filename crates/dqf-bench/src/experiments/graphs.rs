//! DQF over three base graphs (the paper's figure 10).

use anyhow::Result;
use dqf_graph::GraphKind;
use dqf_search::paper::Settings;

use crate::curve::{K, plots, points_table, summary_table};
use crate::lab::Lab;
use crate::methods::graph::KINDS;
use crate::methods::paper::{self, Learner};
use crate::report::Section;

pub fn run(lab: &Lab) -> Result<Section> {
    let mut section = Section::new(
        "DQF over NSSG, NSG and Vamana",
        "The hot graph is an NSSG in each case. The paper ran this on 100 million vectors, where it gains less than on \
         a million.",
    );
    let (workload, seed) = (lab.workload()?, lab.options.seed);
    let mut curves = Vec::new();
    for (kind, name) in KINDS {
        let (graph, plain) = (lab.graph(kind)?, lab.plain_curve(kind)?);
        let mut dqf = if kind == GraphKind::Nssg {
            lab.dqf_curve()?.clone()
        } else {
            let lesson = &paper::lesson(graph, workload, K, seed)?;
            Learner { graph, workload, lesson, k: K, seed }.full_curve("DQF", Settings::new())?
        };
        dqf.method = format!("DQF over {name}");
        section.claim_gain(&format!("DQF speeds up {name} as a base graph"), "about 1.3×", dqf.gain_over(plain), 1.3);
        curves.extend([dqf, plain.clone()]);
    }
    section.tables.push(summary_table(&curves, lab.plain_curve(GraphKind::Nssg)?));
    section.plots = plots(&curves);
    section.details.push(points_table(&curves));
    Ok(section)
}

//! Build time and index size (the paper's table III).

use anyhow::Result;
use dqf_search::paper::Settings;

use crate::curve::TARGET;
use crate::lab::Lab;
use crate::methods::{self, Measured, OTHER_BASELINES, PAPER_BASELINES};
use crate::report::{Section, Table, row};

pub fn run(lab: &Lab) -> Result<Section> {
    let mut section = Section::new(
        "Build time and index size",
        "Sizes in the first table include the vectors. As in the paper, DQF's share of the size is measured against \
         NSSG's edges alone, and its share of the time leaves out the history's searches, which serving has already \
         paid for. It also leaves out calibration, which the paper does not have.",
    );
    let mut builds = Table::new("Indexes", &["Method", "Seconds", "MB", "Settings"]);
    let baselines = [&PAPER_BASELINES[..], &OTHER_BASELINES].concat();
    for Measured { build, curve } in methods::measure(lab, &baselines, None, &mut section.notes)? {
        builds.rows.push(row![curve.method, build.seconds, build.bytes as f64 / 1e6, build.settings]);
    }

    let nssg = &lab.nssg()?.build;
    let edge_bytes = (nssg.bytes - size_of_val(lab.dataset.base())) as f64;
    let tier = lab.learner()?.learn(Settings::new(), TARGET)?;
    let (costs, (hot_bytes, tree_bytes)) = (tier.costs(), tier.bytes());
    let mut shares = Table::new("What DQF adds to NSSG", &["Part", "Seconds", "% of NSSG's", "MB", "% of its edges"]);
    for (part, time, bytes) in [
        ("Hot graph, with its vectors", costs.hot_graph, Some(hot_bytes as f64)),
        ("Tree: replay and fit", costs.tree, Some(tree_bytes as f64)),
        ("Searching the history", costs.history, None),
        ("Calibration", costs.calibration, None),
    ] {
        let (seconds, size_share) = (time.as_secs_f64(), bytes.map(|bytes| 100.0 * bytes / edge_bytes));
        shares.rows.push(row![part, seconds, 100.0 * seconds / nssg.seconds, bytes.map(|it| it / 1e6), size_share]);
    }

    let at_most = |percent: f64, most: f64| Some((format!("{percent:.1}%"), percent <= most));
    let time = 100.0 * (costs.hot_graph + costs.tree).as_secs_f64() / nssg.seconds;
    section.claim("The hot graph and the tree add little build time", "1.4–3.2%", at_most(time, 3.2));
    let size = 100.0 * (hot_bytes + tree_bytes) as f64 / edge_bytes;
    section.claim("The hot graph and the tree add little size", "1.6–13.4%", at_most(size, 13.4));
    section.tables = vec![builds, shares];
    Ok(section)
}

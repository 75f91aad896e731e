//! Growth with the size of the set, through `dqf::Index`.

use anyhow::Result;

use crate::curve::{POINT_COLUMNS, Point, TARGET};
use crate::lab::Lab;
use crate::methods::preset::{self, Built};
use crate::report::{Axis, Plot, Section, Table, row};
use crate::workload::Judge;

/// Deep100M's indexed rows.
const PAPER_ROWS: f64 = 90e6;

struct Size {
    rows: f64,
    seconds: f64,
    file_mb: f64,
    peak_mb: f64,
    before: Point,
    after: Point,
}

pub fn run(lab: &Lab) -> Result<Section> {
    let preset = lab.options.preset;
    let description = format!(
        "The {preset} preset on a tenth of the base and on all of it, asked for recall 0.95 before and after learning. \
         Peak memory is the input vectors and what the process gained during the build. That is too low when it can \
         reuse memory that other experiments freed, so for this figure run the experiment alone."
    );
    let mut section = Section::new("Growth with the size of the set", &description);
    let rows = lab.dataset.base_rows();
    let sizes = [measure(lab, rows / 10)?, measure(lab, rows)?];

    let mut builds = Table::new("Builds", &["Vectors", "Seconds", "File, MB", "Peak memory, MB"]);
    let mut searches = Table::new("Searches", &[&["Vectors", "When"][..], &POINT_COLUMNS].concat());
    for size in &sizes {
        builds.rows.push(row![size.rows as usize, size.seconds, size.file_mb, size.peak_mb]);
        for (when, point) in [("before learning", &size.before), ("after learning", &size.after)] {
            searches.rows.push([row![size.rows as usize, when], Point::cells(Some(point))].concat());
        }
    }
    let [small, large] = &sizes;
    let growth = |value: fn(&Size) -> f64| value(large) / value(small);
    builds.rows.push(row!["× growth", growth(|it| it.seconds), growth(|it| it.file_mb), growth(|it| it.peak_mb)]);
    section.tables = vec![builds, searches];

    let mut plot = Plot::new("Speed when asked for recall 0.95", Axis::log("Vectors"), Axis::log("Queries a second"));
    plot.line("After learning", sizes.iter().map(|size| (size.rows, size.after.speed)));
    plot.line("Before learning", sizes.iter().map(|size| (size.rows, size.before.speed)));
    section.plots.push(plot);

    let gain = large.after.speed / large.before.speed;
    if large.rows >= PAPER_ROWS {
        section.claim_gain("The gain lasts to 100 million vectors", "about 1.3×", Some(gain), 1.3);
    } else {
        section.claim("The gain lasts to 100 million vectors", "about 1.3×", None);
        let (peak, file) =
            (large.peak_mb * PAPER_ROWS / large.rows / 1e3, large.file_mb * PAPER_ROWS / large.rows / 1e3);
        section.notes.push(format!(
            "In proportion, 90 million such vectors would need {peak:.0} GB to build and a file of {file:.0} GB. \
             That is an extrapolation from {rows}."
        ));
    }
    Ok(section)
}

fn measure(lab: &Lab, rows: usize) -> Result<Size> {
    let Built { index, build, peak_bytes } = preset::open(lab, lab.options.preset, rows)?;
    let judge = Judge { rows, ..lab.judge() };
    let workload = judge.workload(lab.options.skew(), lab.options.seed)?;
    let before = preset::point(&index, &workload, TARGET)?;
    preset::learn(&index, &workload, TARGET)?;
    Ok(Size {
        rows: rows as f64,
        seconds: build.seconds,
        file_mb: build.bytes as f64 / 1e6,
        peak_mb: (peak_bytes as f64 + size_of_val(judge.base()) as f64) / 1e6,
        before,
        after: preset::point(&index, &workload, TARGET)?,
    })
}

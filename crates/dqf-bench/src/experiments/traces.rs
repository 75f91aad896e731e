//! Real traffic, which the paper does not have: its system and the `fast` preset, beside NSSG and published libraries.

use anyhow::Result;
use dqf::Preset;
use dqf_search::paper::Settings;

use crate::cache::Cache;
use crate::curve::{Curve, K, Point, TARGET, points_table};
use crate::lab::Lab;
use crate::methods::published::{self, Library};
use crate::methods::{HNSW, SYMPHONYQG, preset};
use crate::report::{Cell, Section, Table, row};
use crate::trace::Trace;
use crate::turns::in_turns;

const NSSG: &str = "NSSG";
const PAPER: &str = "DQF";
const FAST: &str = "DQF, fast preset";
/// The methods whose speed over NSSG's is in the overview.
const COMPARED: [&str; 4] = [PAPER, FAST, HNSW, SYMPHONYQG];

pub fn run(outer: &Lab) -> Result<Section> {
    let mut section = Section::new(
        "Real traffic",
        "The paper draws its queries by Zipf's law; these are queries that people sent, over vectors of their own. DQF \
         is the paper's system. It and the fast preset learn from the first four fifths of a trace (the last 100,000 \
         of those, at most), and are judged on up to 4,000 random queries of the rest. New queries repeat no earlier \
         one. Held-out ones are 500 of the trace's vectors, which are not indexed.",
    );
    if outer.options.traces.is_empty() {
        section.notes.push("No trace was present or given; try `cargo xtask reproduce --trace shop-similar`.".into());
        return Ok(section);
    }
    let columns = [&["Trace", "Vectors", "New queries, %", "NSSG, queries/s"][..], &COMPARED].concat();
    let mut overview = Table::new("Real traffic: speed over NSSG's at recall 0.95", &columns);
    for folder in &outer.options.traces {
        let trace = Trace::open(folder)?;
        eprintln!("  reading {}, and finding its exact answers", trace.name);
        let dataset = trace.dataset(outer.options.seed)?;
        let cache = Cache::open(outer.cache.folder().with_file_name(dataset.identity(outer.options.seed)))?;
        let lab = Lab::new(outer.options, &dataset, cache);
        let workload = trace.workload(lab.judge(), lab.options.seed)?;
        let new_percent = 100.0 * workload.test.rare_share();
        let curves = measure(&lab.with_workload(workload), &mut section.notes)?;

        let speed = |method| Some(curves.iter().find(|curve| curve.method == method)?.at(TARGET)?.speed);
        let gains = COMPARED.map(|method| Cell::from(speed(method).zip(speed(NSSG)).map(|(ours, plain)| ours / plain)));
        overview.rows.push([row![&*trace.name, dataset.base_rows(), new_percent, speed(NSSG)], gains.into()].concat());
        section.tables.push(at_target(&trace.name, &curves));
        section.details.push(every_setting(&trace.name, &curves));
    }
    section.tables.insert(0, overview);
    Ok(section)
}

fn measure(lab: &Lab, notes: &mut Vec<String>) -> Result<Vec<Curve>> {
    let learner = lab.learner()?;
    let workload = learner.workload;
    let fast = preset::open(lab, Preset::Fast, lab.dataset.base_rows())?.index;
    let mut entrants = vec![
        learner.graph.entrant(learner.graph.curve(workload, K, TARGET)?, K),
        learner.entrant(learner.around_target(PAPER, Settings::new())?),
        preset::entrant(FAST, fast, workload)?,
    ];
    for name in [HNSW, SYMPHONYQG] {
        match Library::open(lab, name).and_then(|library| library.entrant(workload)) {
            Ok(entrant) => entrants.push(entrant),
            Err(reason) => {
                let note = published::missing(name, &reason);
                if !notes.contains(&note) {
                    notes.push(note);
                }
            }
        }
    }
    in_turns(workload, entrants)
}

/// What the columns of a [`Point`] mean on a trace.
const COLUMNS: [&str; 4] = ["Queries/s", "Recall", "New", "Held out"];

fn at_target(trace: &str, curves: &[Curve]) -> Table {
    let mut table = Table::new(&format!("{trace}, at recall 0.95"), &[&["Method"][..], &COLUMNS].concat());
    for curve in curves {
        table.rows.push([row![&*curve.method], Point::cells(curve.at(TARGET).as_ref())].concat());
    }
    table
}

fn every_setting(trace: &str, curves: &[Curve]) -> Table {
    let columns = [&["Method", "Setting"][..], &COLUMNS].concat();
    Table { rows: points_table(curves).rows, ..Table::new(&format!("Every setting measured on {trace}"), &columns) }
}

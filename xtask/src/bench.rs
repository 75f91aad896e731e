//! `cargo xtask bench`: this checkout's Python package beside the published libraries.

use anyhow::Result;

use crate::arguments::{positional, wants_help};
use crate::datasets::Dataset;
use crate::process::{self, root};
use crate::python::Environment;

/// The smallest real set: it is made in seconds, and every peer builds it in under a minute.
const DEFAULT_RUN: [&str; 2] = ["versus", "fashion-mnist"];

pub fn run(mut arguments: Vec<String>) -> Result<()> {
    if arguments.is_empty() {
        arguments.extend(DEFAULT_RUN.map(String::from));
    }
    let help = wants_help(&arguments);
    // The release build takes minutes, and neither of these imports it.
    let needs_package = !help && arguments[0] != "prepare";
    let is_replay = arguments[0] == "replay";
    let mut datasets = Dataset::all()?;
    datasets.retain(|dataset| dataset.is_trace() == is_replay);
    if is_replay {
        arguments.remove(0);
        if positional(&arguments).is_empty() {
            arguments.splice(..0, datasets.iter().map(|trace| trace.name.clone()));
        }
    }
    for dataset in datasets.iter().filter(|dataset| !help && arguments.contains(&dataset.name)) {
        dataset.provide()?;
    }
    let environment = Environment::open("bench")?;
    environment.install_where_possible("crates/dqf-bench/peers/requirements.txt")?;
    if needs_package {
        environment.install_checkout(".", "release")?;
    }
    let script = if is_replay { "replay.py" } else { "compare.py" };
    process::run(environment.python().arg(root().join("crates/dqf-bench/peers").join(script)).args(arguments))
}

//! `cargo xtask bench`: this checkout's Python package beside the published libraries.

use anyhow::Result;

use crate::arguments::wants_help;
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
    for dataset in Dataset::all()?.iter().filter(|dataset| !help && arguments.contains(&dataset.name)) {
        dataset.provide()?;
    }
    let environment = Environment::open("bench")?;
    environment.install_where_possible("crates/dqf-bench/peers/requirements.txt")?;
    // The release build takes minutes, and neither of these imports it.
    if !help && arguments[0] != "prepare" {
        environment.install_checkout(".", "release")?;
    }
    process::run(environment.python().arg(root().join("crates/dqf-bench/peers/compare.py")).args(arguments))
}

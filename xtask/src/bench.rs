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
    let package = match arguments[0].as_str() {
        "shards" => Some(".[ray]"),
        "calls" => Some("."),
        // The release build takes minutes, and neither of these imports it.
        benchmark if help || benchmark == "prepare" => None,
        _ => Some("."),
    };
    let datasets = Dataset::all()?;
    if ["replay", "depth"].contains(&arguments[0].as_str()) && positional(&arguments[1..]).is_empty() {
        let traces = datasets.iter().filter(|dataset| dataset.is_trace());
        arguments.splice(1..1, traces.map(|trace| trace.name.clone()));
    }
    let implied: &[&str] = if arguments[0] == "where" { &["shop-similar", "photo-sift"] } else { &[] };
    let is_named = |dataset: &&Dataset| arguments.contains(&dataset.name) || implied.contains(&dataset.name.as_str());
    for dataset in datasets.iter().filter(|dataset| !help && is_named(dataset)) {
        dataset.provide()?;
    }
    let environment = peers_environment()?;
    if let Some(package) = package {
        environment.install_checkout(package, "release")?;
    }
    process::run(environment.python().arg(root().join("crates/dqf-bench/peers/compare.py")).args(arguments))
}

/// An environment with every published library that installs on this platform.
pub fn peers_environment() -> Result<Environment> {
    let environment = Environment::open("bench")?;
    environment.install_where_possible("crates/dqf-bench/peers/requirements.txt")?;
    Ok(environment)
}

//! The `dqf` command, which the wheel installs as a Python script.

use std::ffi::OsString;

use pyo3::prelude::*;

/// Runs a command line, whose first item is the program's name, and returns the exit status.
#[pyfunction]
pub(crate) fn run_command(py: Python<'_>, arguments: Vec<OsString>) -> u8 {
    py.detach(|| dqf_cli::run(arguments))
}

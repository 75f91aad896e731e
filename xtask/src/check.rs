//! `cargo xtask test`: everything that CI checks, the quick things first.

use std::process::Command;

use anyhow::{Context, Result};

use crate::process::{self, cargo};
use crate::python::Environment;

pub fn run() -> Result<()> {
    check_rust()?;
    check_python()?;
    eprintln!("All checks passed.");
    Ok(())
}

fn check_rust() -> Result<()> {
    require_component("fmt", "rustfmt")?;
    require_component("clippy", "clippy")?;
    process::run(&mut cargo(&["fmt", "--all", "--check"]))?;
    process::run(&mut cargo(&["clippy", "--workspace", "--all-targets", "--", "--deny", "warnings"]))?;
    process::run(&mut cargo(&["test", "--workspace", "--no-fail-fast"]))?;
    // Libraries only: the `dqf` command's page would overwrite the `dqf` crate's.
    process::run(cargo(&["doc", "--workspace", "--lib", "--no-deps"]).env("RUSTDOCFLAGS", "--deny warnings"))
}

fn check_python() -> Result<()> {
    let environment = Environment::open("test")?;
    environment.install_checkout(".[test]", "dev")?;
    process::run(environment.module("ruff").arg("check"))?;
    process::run(environment.module("ruff").args(["format", "--check"]))?;
    process::run(&mut environment.module("mypy"))?;
    process::run(&mut environment.module("pytest"))
}

fn require_component(subcommand: &str, component: &str) -> Result<()> {
    if process::succeeds(&mut cargo(&[subcommand, "--version"])) {
        return Ok(());
    }
    process::run(Command::new("rustup").args(["component", "add", component]))
        .with_context(|| format!("{component} is not installed"))
}

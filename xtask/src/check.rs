//! `cargo xtask test`: everything that CI checks, the quick things first.

use std::env::consts::{DLL_PREFIX, DLL_SUFFIX};
use std::panic::resume_unwind;
use std::process::Command;
use std::{env, fs, thread};

use anyhow::{Context, Result};

use crate::process::{self, cargo, root, target_folder};
use crate::python::Environment;

const PYTHON_SOURCE: &str = "crates/dqf-py/python";
const PYTHON_REQUIREMENTS: &str = "crates/dqf-py/tests/requirements.txt";
const PAGES_WITH_RUST: [&str; 5] = [
    "README.md",
    "docs/integrations.md",
    "crates/dqf/README.md",
    "crates/dqf-base/README.md",
    "crates/dqf-io/README.md",
];
const CRATES_IN_PAGES: [&str; 3] = ["dqf", "dqf_base", "dqf_io"];

pub fn run() -> Result<()> {
    let environment = Environment::open("test")?;
    // Pip mostly waits for downloads, so it runs beside the compiler.
    thread::scope(|scope| {
        let installing = scope.spawn(|| environment.install(PYTHON_REQUIREMENTS));
        check_rust()?;
        installing.join().unwrap_or_else(|panic| resume_unwind(panic))
    })?;
    check_python(&environment)?;
    eprintln!("All checks passed.");
    Ok(())
}

fn check_rust() -> Result<()> {
    require_component("fmt", "rustfmt")?;
    require_component("clippy", "clippy")?;
    process::run(&mut cargo(&["fmt", "--all", "--check"]))?;
    process::run(&mut cargo(&[
        "clippy",
        "--workspace",
        "--all-targets",
        "--all-features",
        "--",
        "--deny",
        "warnings",
    ]))?;
    // With the tests selected, the Python module gets the same features as they do, and nothing is compiled twice.
    process::run(&mut cargo(&["build", "--workspace", "--lib", "--tests"]))?;
    process::run(&mut cargo(&["test", "--workspace", "--no-fail-fast"]))?;
    PAGES_WITH_RUST.into_iter().try_for_each(run_rust_examples)?;
    // Libraries only: the `dqf` command's page would overwrite the `dqf` crate's.
    process::run(cargo(&["doc", "--workspace", "--lib", "--no-deps"]).env("RUSTDOCFLAGS", "--deny warnings"))
}

/// Runs a page's Rust blocks. Rustdoc takes a block that names no language for Rust too.
fn run_rust_examples(page: &str) -> Result<()> {
    let (built, scratch) = (target_folder().join("debug"), target_folder().join("tmp"));
    fs::create_dir_all(&scratch).with_context(|| format!("cannot make {}", scratch.display()))?;
    let mut rustdoc = Command::new(env::var_os("RUSTDOC").unwrap_or_else(|| "rustdoc".into()));
    rustdoc.arg("--test").arg(root().join(page)).args(["--edition", "2024"]).current_dir(scratch);
    rustdoc.arg("-L").arg(built.join("deps"));
    for name in CRATES_IN_PAGES {
        rustdoc.arg(format!("--extern={name}={}", built.join(format!("lib{name}.rlib")).display()));
    }
    process::run(&mut rustdoc)
}

fn check_python(environment: &Environment) -> Result<()> {
    place_native_module()?;
    environment.import_from(&root().join(PYTHON_SOURCE))?;
    process::run(environment.module("ruff").arg("check"))?;
    process::run(environment.module("ruff").args(["format", "--check"]))?;
    process::run(&mut environment.module("mypy"))?;
    process::run(&mut environment.module("pytest"))
}

/// What `maturin develop` does. Maturin itself would select other features, and so compile the workspace again.
fn place_native_module() -> Result<()> {
    let built = target_folder().join("debug").join(format!("{DLL_PREFIX}dqf_py{DLL_SUFFIX}"));
    let module = root().join(PYTHON_SOURCE).join(if cfg!(windows) { "dqf/_native.pyd" } else { "dqf/_native.abi3.so" });
    // Writing over the old module would crash any process that has it loaded.
    let fresh = module.with_extension("tmp");
    fs::copy(&built, &fresh)
        .and_then(|_| fs::rename(&fresh, &module))
        .with_context(|| format!("cannot copy {} to {}", built.display(), module.display()))
}

fn require_component(subcommand: &str, component: &str) -> Result<()> {
    if process::succeeds(&mut cargo(&[subcommand, "--version"])) {
        return Ok(());
    }
    process::run(Command::new("rustup").args(["component", "add", component]))
        .with_context(|| format!("{component} is not installed"))
}

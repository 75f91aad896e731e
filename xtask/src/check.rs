//! `cargo xtask test`: everything that CI checks, the quick things first.

use std::env::consts::{DLL_PREFIX, DLL_SUFFIX};
use std::fs::{self, File};
use std::panic::resume_unwind;
use std::path::Path;
use std::process::Command;
use std::{env, io, thread};

use anyhow::{Context, Result};

use crate::process::{self, cargo, root, target_folder};
use crate::python::Environment;

const PYTHON_SOURCE: &str = "crates/dqf-py/python";
const PYTHON_REQUIREMENTS: &str = "crates/dqf-py/tests/requirements.txt";
/// With the tests selected, the Python module gets the same features as they do, and nothing is compiled twice.
const BUILD: [&str; 4] = ["build", "--workspace", "--lib", "--tests"];
const PAGES_WITH_RUST: [&str; 6] = [
    "README.md",
    "docs/filters.md",
    "docs/rust.md",
    "crates/dqf/README.md",
    "crates/dqf-base/README.md",
    "crates/dqf-io/README.md",
];
const CRATES_IN_PAGES: [&str; 11] = [
    "dqf",
    "dqf_base",
    "dqf_cli",
    "dqf_distance",
    "dqf_filter",
    "dqf_graph",
    "dqf_hot",
    "dqf_io",
    "dqf_learn",
    "dqf_search",
    "dqf_stop",
];

pub fn run() -> Result<()> {
    let environment = prepare(|| lint().and_then(|()| build()))?;

    // Python's checks keep only one core busy. Their output is held back, so that it does not mix with cargo's.
    let log_path = target_folder().join("python/checks.log");
    let log = File::create(&log_path).with_context(|| format!("cannot make {}", log_path.display()))?;
    eprintln!("The output of Python's checks goes to {}, and is shown at the end.", log_path.display());
    let (rust, python) = side_by_side(test_rust, || check_python(&environment, &log));
    io::copy(&mut File::open(&log_path)?, &mut io::stdout())?;
    if let (Err(error), Err(_)) = (&python, &rust) {
        eprintln!("error: {error:#}");
    }
    rust.and(python)?;
    eprintln!("All checks passed.");
    Ok(())
}

/// Gives a Python that has the tests' packages, and this checkout's as `build` has compiled it.
pub fn prepare(build: impl FnOnce() -> Result<()>) -> Result<Environment> {
    let environment = Environment::open("test")?;
    // Pip mostly waits for downloads, so it runs beside the compiler.
    let (built, installed) = side_by_side(build, || environment.install(PYTHON_REQUIREMENTS));
    built.and(installed)?;
    place_native_module()?;
    environment.import_from(&root().join(PYTHON_SOURCE))?;
    Ok(environment)
}

fn side_by_side<T: Send>(first: impl FnOnce() -> T, second: impl FnOnce() -> T + Send) -> (T, T) {
    thread::scope(|scope| {
        let second = scope.spawn(second);
        (first(), second.join().unwrap_or_else(|panic| resume_unwind(panic)))
    })
}

fn lint() -> Result<()> {
    require_component("fmt", "rustfmt")?;
    require_component("clippy", "clippy")?;
    process::run(&mut cargo(&["fmt", "--all", "--check"]))?;
    process::run(&mut cargo(&["clippy", "--workspace", "--all-targets", "--all-features", "--", "--deny", "warnings"]))
}

pub fn build() -> Result<()> {
    process::run(&mut cargo(&BUILD))
}

/// The library that [`build`] has made of another project's crate. Earlier builds may have left others beside it.
fn library_of(name: &str) -> Result<String> {
    let messages = process::output(cargo(&BUILD).args(["--quiet", "--message-format=json"]))?;
    let is_library = |text: &&str| text.contains(&format!("lib{name}-")) && text.ends_with(".rlib");
    messages.split('"').rfind(is_library).map(String::from).with_context(|| format!("cargo has not built {name}"))
}

fn test_rust() -> Result<()> {
    process::run(&mut cargo(&["test", "--workspace", "--no-fail-fast"]))?;
    PAGES_WITH_RUST.into_iter().try_for_each(|page| run_rust_examples(&root().join(page)))?;
    // Libraries only: the `dqf` command's page would overwrite the `dqf` crate's.
    process::run(cargo(&["doc", "--workspace", "--lib", "--no-deps"]).env("RUSTDOCFLAGS", "--deny warnings"))
}

/// Runs a page's Rust blocks. Rustdoc takes a block that names no language for Rust too.
pub fn run_rust_examples(page: &Path) -> Result<()> {
    let (built, scratch) = (target_folder().join("debug"), target_folder().join("tmp"));
    fs::create_dir_all(&scratch).with_context(|| format!("cannot make {}", scratch.display()))?;
    let mut rustdoc = Command::new(env::var_os("RUSTDOC").unwrap_or_else(|| "rustdoc".into()));
    rustdoc.arg("--test").arg(page).args(["--edition", "2024"]).current_dir(scratch);
    rustdoc.arg("-L").arg(built.join("deps")).arg(format!("--extern=tempfile={}", library_of("tempfile")?));
    for name in CRATES_IN_PAGES {
        rustdoc.arg(format!("--extern={name}={}", built.join(format!("lib{name}.rlib")).display()));
    }
    process::run(&mut rustdoc)
}

fn check_python(environment: &Environment, log: &File) -> Result<()> {
    let run = |module: &str, arguments: &[&str]| {
        process::run(environment.module(module).args(arguments).stdout(log.try_clone()?).stderr(log.try_clone()?))
    };
    run("ruff", &["check"])?;
    run("ruff", &["format", "--check"])?;
    run("mypy", &[])?;
    run("pytest", &[])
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

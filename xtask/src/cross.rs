//! `cargo xtask cross`: what one x86-64 Linux machine can check about the other platforms.

use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Result, ensure};

use crate::arguments::WrongCall;
use crate::exchange::{self, Machine};
use crate::process::{self, cargo, target_folder};

const ARM_LINUX: &str = "aarch64-unknown-linux-gnu";
/// Linking for these takes their makers' own libraries, so they are only type-checked.
const TYPE_CHECKED: [&str; 2] = ["aarch64-apple-darwin", "x86_64-pc-windows-msvc"];

const ARM_LINKER: &str = "aarch64-linux-gnu-gcc";
const QEMU: &str = "qemu-aarch64";
/// Where Debian and Ubuntu put ARM's C library. `QEMU_LD_PREFIX` names another place.
const ARM_LIBRARIES: &str = "/usr/aarch64-linux-gnu";

/// An emulated processor, and the kernels that DQF must choose on it.
struct Cpu {
    model: &'static str,
    kernels: &'static str,
}

const GRAVITON_2: Cpu = Cpu { model: "neoverse-n1", kernels: "neon-dotprod" };
const GRAVITON_1: Cpu = Cpu { model: "cortex-a72", kernels: "neon" };

/// The tests of `crates/dqf/tests/index` that run under qemu. All of them would take hours.
const INDEX_TESTS: [&str; 5] = [
    "recall::unseen_queries_before_learning",
    "recall::the_mean_after_learning",
    "recall::rare_queries_after_learning",
    "recall::unseen_queries_after_learning",
    "released::a_released_file_holds_and_answers_what_it_did",
];

type Step = fn() -> Result<()>;
const STEPS: [(&str, Step); 4] = [("types", types), ("kernels", kernels), ("index", index), ("files", files)];

/// Runs the steps with these `names`, or all of them.
pub fn run(names: &[String]) -> Result<()> {
    let known = STEPS.map(|(name, _)| name);
    if let Some(unknown) = names.iter().find(|name| !known.contains(&name.as_str())) {
        return Err(WrongCall(format!("unknown step '{unknown}'; the steps are {}", known.join(", "))).into());
    }
    for (name, step) in STEPS {
        if names.is_empty() || names.iter().any(|given| given == name) {
            step()?;
        }
    }
    eprintln!("All checks passed.");
    Ok(())
}

fn types() -> Result<()> {
    TYPE_CHECKED.into_iter().try_for_each(require_target)?;
    for target in TYPE_CHECKED {
        // The TLS library of dqf-fetch has C code, which needs the target's own headers.
        let mut clippy = cargo(&["clippy", "--workspace", "--exclude", "dqf-fetch", "--all-targets"]);
        process::run(clippy.args(["--target", target, "--", "--deny", "warnings"]))?;
    }
    Ok(())
}

fn kernels() -> Result<()> {
    // On the older processor, a stray dot-product instruction stops the test.
    for cpu in [GRAVITON_2, GRAVITON_1] {
        process::run(arm_cargo("test", &cpu)?.args(["--package", "dqf-distance", "--lib"]))?;
    }
    Ok(())
}

fn index() -> Result<()> {
    let test = || -> Result<Command> {
        let mut test = arm_cargo("test", &GRAVITON_2)?;
        test.args(["--package", "dqf", "--test", "index", "--", "--exact"]).args(INDEX_TESTS);
        Ok(test)
    };
    process::run(arm_cargo("test", &GRAVITON_2)?.args(["--package", "dqf", "--test", "index", "--no-run"]))?;
    // A name that matches no test would pass in silence.
    let listed = process::output(test()?.arg("--list"))?;
    for name in INDEX_TESTS {
        ensure!(listed.contains(&format!("{name}: test")), "there is no index test named {name}");
    }
    process::run(&mut test()?)
}

fn files() -> Result<()> {
    process::run(arm_cargo("build", &GRAVITON_2)?.args(["--package", "dqf-cli"]))?;
    process::run(&mut cargo(&["build", "--package", "dqf-cli"]))?;
    let host = Machine { name: "this machine", dqf: &|| Command::new(target_folder().join("debug/dqf")) };
    for cpu in [GRAVITON_2, GRAVITON_1] {
        let dqf = || {
            let mut qemu = Command::new(QEMU);
            emulate(&mut qemu, &cpu).arg(target_folder().join(ARM_LINUX).join("debug/dqf"));
            qemu
        };
        exchange::check(&host, &Machine { name: cpu.model, dqf: &dqf }, cpu.kernels)?;
    }
    Ok(())
}

/// Cargo, set up to build for ARM and to run what it has built on an emulated `cpu`.
fn arm_cargo(subcommand: &str, cpu: &Cpu) -> Result<Command> {
    require_target(ARM_LINUX)?;
    require_program(QEMU, "qemu-user")?;
    let mut command = cargo(&[subcommand, "--target", ARM_LINUX]);
    let linker = "CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER";
    if env::var_os(linker).is_none() {
        require_program(ARM_LINKER, "gcc-aarch64-linux-gnu libc6-dev-arm64-cross")?;
        command.env(linker, ARM_LINKER);
    }
    emulate(&mut command, cpu).env("CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER", QEMU);
    Ok(command)
}

fn emulate<'a>(command: &'a mut Command, cpu: &Cpu) -> &'a mut Command {
    let libraries = env::var_os("QEMU_LD_PREFIX").map_or_else(|| PathBuf::from(ARM_LIBRARIES), PathBuf::from);
    command.env("QEMU_CPU", cpu.model).env("QEMU_LD_PREFIX", libraries).env_remove("DQF_KERNEL")
}

fn require_target(target: &str) -> Result<()> {
    let mut rustc = Command::new(env::var_os("RUSTC").unwrap_or_else(|| "rustc".into()));
    let libraries = process::output(rustc.args(["--print", "target-libdir", "--target", target]))?;
    ensure!(Path::new(libraries.trim()).is_dir(), "Rust lacks the target {target}: rustup target add {target}");
    Ok(())
}

fn require_program(program: &str, packages: &str) -> Result<()> {
    let is_installed = process::succeeds(Command::new(program).arg("--version"));
    ensure!(is_installed, "{program} is not installed (on Debian and Ubuntu: apt-get install {packages})");
    Ok(())
}

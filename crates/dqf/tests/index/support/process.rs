//! Running a test again in a process of its own, for limits and counts that belong to a whole process.

use std::process::{Child, Command, Output, Stdio};

const ARGUMENT: &str = "DQF_TEST_ARGUMENT";

/// In the process that [`rerun`] starts, the argument that it was given.
pub fn argument() -> Option<String> {
    std::env::var(ARGUMENT).ok()
}

/// Runs the calling test alone, after the shell commands in `setup`.
pub fn rerun(setup: &str, argument: &str) -> Output {
    command(setup, argument).output().unwrap()
}

/// Starts the calling test alone, with a pipe from its output.
pub fn start(argument: &str) -> Child {
    command("", argument).stdout(Stdio::piped()).spawn().unwrap()
}

fn command(setup: &str, argument: &str) -> Command {
    let test = std::thread::current().name().unwrap().to_owned();
    let mut shell = Command::new("sh");
    shell.arg("-ec").arg(format!("{setup}\nexec \"$0\" --exact \"$1\" --nocapture"));
    shell.arg(std::env::current_exe().unwrap()).arg(test).env(ARGUMENT, argument);
    shell
}

#[track_caller]
pub fn assert_passed(output: &Output) {
    let (report, errors) = (String::from_utf8_lossy(&output.stdout), String::from_utf8_lossy(&output.stderr));
    assert!(output.status.success() && report.contains("1 passed"), "{}\n{report}\n{errors}", output.status);
}

/// Runs `body` in a process of its own.
#[track_caller]
pub fn alone(setup: &str, body: impl FnOnce()) {
    if argument().is_some() { body() } else { assert_passed(&rerun(setup, "alone")) }
}

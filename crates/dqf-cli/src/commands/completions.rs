//! `dqf completions`.

use clap::{Args, CommandFactory};
use clap_complete::Shell;

use super::Command;
use crate::console;
use crate::failure::Outcome;

#[derive(Args)]
pub(crate) struct Completions {
    /// The shell that will run the script
    shell: Shell,
}

impl Completions {
    pub fn run(self) -> Outcome {
        // The generator panics if a write fails, as one to a closed pipe would.
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut Command::command(), "dqf", &mut script);
        console::print(String::from_utf8_lossy(&script))
    }
}

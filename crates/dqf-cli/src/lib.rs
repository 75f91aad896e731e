//! The `dqf` command as a function, so that the binary and the Python package run the same code.
//!
//! ```
//! assert_eq!(dqf_cli::run(["dqf", "--version"].map(Into::into)), 0);
//! assert_eq!(dqf_cli::run(["dqf", "info", "no-such.dqf"].map(Into::into)), 1);
//! assert_eq!(dqf_cli::run(["dqf", "no-such-command"].map(Into::into)), 2);
//! ```

mod answers;
mod commands;
mod console;
mod failure;
mod flags;
mod ids;
mod index_file;
mod input;
mod new_vectors;
mod output;
mod progress;
mod recall;
mod stream;

use std::ffi::OsString;

use clap::Parser;

use crate::commands::Command;
use crate::failure::Failure;

/// Runs the command line `args`, whose first item is the program's name, and returns the exit status: 0 when done, 1
/// for bad input or a failure, 2 for a wrong call.
///
/// It uses the process's standard streams, and never exits the process.
pub fn run(args: impl IntoIterator<Item = OsString>) -> u8 {
    let command = match Command::try_parse_from(args) {
        Ok(command) => command,
        Err(help_or_mistake) => {
            // A stream that cannot be written leaves nowhere to say so.
            let _ = help_or_mistake.print();
            return if help_or_mistake.use_stderr() { 2 } else { 0 };
        }
    };
    let (status, message) = match command.run() {
        Ok(()) | Err(Failure::ClosedPipe) => return 0,
        Err(Failure::Failed(message)) => (1, message),
        Err(Failure::WrongCall(message)) => (2, message),
    };
    console::say(format_args!("error: {message}"));
    status
}

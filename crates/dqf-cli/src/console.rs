//! Results on standard output and messages on standard error. Unlike `println!`, neither panics on a closed pipe.

use std::fmt::Display;
use std::io::{self, Write};

use serde::Serialize;

use crate::failure::Outcome;
pub(crate) use crate::stream::{STREAM, is_stream, name};

/// A count and its noun, as in "1 vector" and "2 vectors".
pub(crate) fn counted(count: usize, noun: &str) -> String {
    match (count, noun.strip_suffix('y')) {
        (1, _) => format!("1 {noun}"),
        (_, Some(stem)) => format!("{count} {stem}ies"),
        (_, None) => format!("{count} {noun}s"),
    }
}

/// Writes a message as one line, whatever the names in it contain.
pub(crate) fn say(message: impl Display) {
    let line = message.to_string().replace(char::is_control, " ") + "\n";
    // A message that nobody can read is no reason to stop the work.
    let _ = io::stderr().write_all(line.as_bytes());
}

pub(crate) fn print(result: impl Display) -> Outcome {
    Ok(dqf_io::write_file(STREAM, |out| writeln!(out, "{}", result.to_string().trim_end()))?)
}

pub(crate) fn print_json(result: &impl Serialize) -> Outcome {
    Ok(dqf_io::write_file(STREAM, |out| write_json_line(out, result))?)
}

pub(crate) fn write_json_line(out: &mut dyn Write, value: &impl Serialize) -> io::Result<()> {
    serde_json::to_writer(&mut *out, value)?;
    writeln!(out)
}

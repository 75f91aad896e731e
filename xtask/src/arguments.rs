//! Picks our own few options out of a command line that is otherwise passed on untouched.

use std::{env, fmt};

/// A mistake in the command line.
#[derive(Debug)]
pub struct WrongCall(pub String);

impl fmt::Display for WrongCall {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(&self.0)
    }
}

impl std::error::Error for WrongCall {}

pub fn given() -> Result<Vec<String>, WrongCall> {
    let text = env::args_os().skip(1).map(|argument| argument.into_string());
    text.collect::<Result<_, _>>().map_err(|argument| WrongCall(format!("{argument:?} is not UTF-8")))
}

pub fn wants_help(arguments: &[String]) -> bool {
    has(arguments, "--help") || has(arguments, "-h")
}

/// Whether `option` is there, alone or as `option=value`.
pub fn has(arguments: &[String], option: &str) -> bool {
    position(arguments, option).is_some()
}

/// Removes `flag` and tells whether it was there.
pub fn take_flag(arguments: &mut Vec<String>, flag: &str) -> bool {
    arguments.extract_if(.., |argument| argument == flag).count() > 0
}

/// Removes `option value` or `option=value` and returns the value.
pub fn take_value(arguments: &mut Vec<String>, option: &str) -> Result<Option<String>, WrongCall> {
    let Some(at) = position(arguments, option) else { return Ok(None) };
    let value = match arguments.remove(at).split_once('=') {
        Some((_, value)) => value.to_owned(),
        None if arguments.get(at).is_some_and(|next| !next.starts_with('-')) => arguments.remove(at),
        None => return Err(WrongCall(format!("{option} needs a value"))),
    };
    if has(arguments, option) {
        return Err(WrongCall(format!("{option} was given twice")));
    }
    Ok(Some(value))
}

fn position(arguments: &[String], option: &str) -> Option<usize> {
    arguments.iter().position(|argument| argument.split('=').next() == Some(option))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn words(line: &str) -> Vec<String> {
        line.split(' ').map(String::from).collect()
    }

    #[test]
    fn our_options_are_taken_and_the_rest_is_kept_in_order() {
        for line in ["--only 2 --dataset glove --peers --seed 1", "--peers --only 2 --seed 1 --dataset=glove"] {
            let mut arguments = words(line);
            assert_eq!(take_value(&mut arguments, "--dataset").unwrap().as_deref(), Some("glove"));
            assert!(take_flag(&mut arguments, "--peers"));
            assert_eq!(arguments, words("--only 2 --seed 1"));
        }
    }

    #[test]
    fn a_missing_or_repeated_value_is_a_wrong_call() {
        for line in ["--dataset", "--dataset --peers", "--dataset a --dataset=b"] {
            assert!(take_value(&mut words(line), "--dataset").is_err(), "{line}");
        }
    }
}

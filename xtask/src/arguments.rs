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
    let mut values = take_values(arguments, option)?;
    if values.len() > 1 {
        return Err(WrongCall(format!("{option} was given twice")));
    }
    Ok(values.pop())
}

/// As [`take_value`], for an option that may be repeated.
pub fn take_values(arguments: &mut Vec<String>, option: &str) -> Result<Vec<String>, WrongCall> {
    let mut values = Vec::new();
    while let Some(at) = position(arguments, option) {
        values.push(match arguments.remove(at).split_once('=') {
            Some((_, value)) => value.to_owned(),
            None if arguments.get(at).is_some_and(|next| !next.starts_with('-')) => arguments.remove(at),
            None => return Err(WrongCall(format!("{option} needs a value"))),
        });
    }
    Ok(values)
}

/// The arguments that are neither an option nor its value, in a command line where every option has a value.
pub fn positional(arguments: &[String]) -> Vec<&str> {
    let mut found = Vec::new();
    let mut rest = arguments.iter();
    while let Some(argument) = rest.next() {
        if !argument.starts_with('-') {
            found.push(argument.as_str());
        } else if !argument.contains('=') {
            rest.next();
        }
    }
    found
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
    fn a_repeated_option_gives_its_values_in_order() {
        let mut arguments = words("--log b name --log=a");
        assert_eq!(take_values(&mut arguments, "--log").unwrap(), ["b", "a"]);
        assert_eq!(arguments, ["name"]);
    }

    #[test]
    fn the_value_of_an_option_is_not_positional() {
        assert_eq!(positional(&words("a --peer scann b --recall=0.9 c")), ["a", "b", "c"]);
    }

    #[test]
    fn a_missing_or_repeated_value_is_a_wrong_call() {
        for line in ["--dataset", "--dataset --peers", "--dataset a --dataset=b"] {
            assert!(take_value(&mut words(line), "--dataset").is_err(), "{line}");
        }
    }
}

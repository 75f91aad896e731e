//! Timing methods in turns, so that a slow spell of the machine cannot fall on one alone.

use anyhow::Result;

use crate::curve::{Answers, Curve, TARGET};
use crate::workload::Workload;

const ROUNDS: usize = 3;

type Search<'a> = dyn FnMut(&[f32], usize) -> Result<Answers> + 'a;

/// A measured curve, and the means to time its settings again.
pub struct Entrant<'a> {
    curve: Curve,
    search: Box<Search<'a>>,
}

impl<'a> Entrant<'a> {
    /// `search` is told the setting's place in the curve.
    pub fn new(curve: Curve, search: impl FnMut(&[f32], usize) -> Result<Answers> + 'a) -> Self {
        Self { curve, search: Box::new(search) }
    }
}

/// The entrants' curves, in their order, with the settings around the target recall timed again.
pub fn in_turns<'a>(workload: &Workload, entrants: impl IntoIterator<Item = Entrant<'a>>) -> Result<Vec<Curve>> {
    in_turns_at(&[TARGET], workload, entrants)
}

/// As [`in_turns`], for a comparison at each of `recalls`.
pub fn in_turns_at<'a>(
    recalls: &[f64],
    workload: &Workload,
    entrants: impl IntoIterator<Item = Entrant<'a>>,
) -> Result<Vec<Curve>> {
    let mut entrants: Vec<Entrant> = entrants.into_iter().collect();
    for _ in 0..ROUNDS {
        for Entrant { curve, search } in &mut entrants {
            curve.time_again(workload, recalls, search)?;
        }
    }
    Ok(entrants.into_iter().map(|entrant| entrant.curve).collect())
}

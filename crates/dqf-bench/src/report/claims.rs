//! The paper's claims beside our figures, and what a set of some size can say about them.

use serde::{Deserialize, Serialize};

use super::{Report, Table, row};

/// The indexed rows of SIFT1M and GIST1M.
const PAPERS_SMALLEST_SET: usize = 900_000;

/// One of the paper's claims beside our measurement.
#[derive(Serialize, Deserialize)]
pub struct Claim {
    pub claim: String,
    pub paper: String,
    pub ours: String,
    /// Whether our figure reaches the paper's; `None` when this run could not measure it.
    pub holds: Option<bool>,
    /// Whether the figure changes with the size of the set, as speeds, build times and the best index ratio do.
    pub depends_on_size: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Verdict {
    Holds,
    Fails,
    /// The set is too small to bear the claim out or to refute it.
    Open {
        reached: bool,
    },
    NotMeasured,
}

impl Verdict {
    pub fn words(self) -> &'static str {
        match self {
            Self::Holds => "holds",
            Self::Fails => "does not hold",
            Self::Open { reached: true } => "set too small; reached here",
            Self::Open { reached: false } => "set too small; not reached here",
            Self::NotMeasured => "not measured",
        }
    }
}

impl Report {
    pub(super) fn verdicts(&self) -> impl Iterator<Item = (&Claim, Verdict)> {
        let is_small = self.is_small();
        self.sections.iter().flat_map(|section| &section.claims).map(move |claim| {
            let verdict = match claim.holds {
                Some(reached) if is_small && claim.depends_on_size => Verdict::Open { reached },
                Some(true) => Verdict::Holds,
                Some(false) => Verdict::Fails,
                None => Verdict::NotMeasured,
            };
            (claim, verdict)
        })
    }

    pub(super) fn claims_table(&self) -> Table {
        let mut table = Table::new("The paper's claims", &["Claim", "Paper", "Ours", "Verdict"]);
        for (claim, verdict) in self.verdicts() {
            table.rows.push(row![&*claim.claim, &*claim.paper, &*claim.ours, verdict.words()]);
        }
        table
    }

    /// What the set is too small for, and how to run one that is not, a sentence a line. Empty for a large set.
    pub(super) fn size_caveat(&self) -> Vec<String> {
        if !self.is_small() || self.verdicts().next().is_none() {
            return Vec::new();
        }
        vec![
            format!("This set has {} indexed vectors; the paper's smallest has {PAPERS_SMALLEST_SET}.", self.rows),
            "So it cannot judge the claims on speed, cost and size, either way.".into(),
            "A small set's searches are short, its hot graph holds few queries' answers, and fixed costs weigh more."
                .into(),
            "To judge them, run: cargo xtask reproduce --dataset sift1m --peers".into(),
        ]
    }

    fn is_small(&self) -> bool {
        self.rows < PAPERS_SMALLEST_SET
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::report::Section;

    #[test]
    fn only_a_set_as_large_as_the_papers_judges_the_claims_that_depend_on_size() {
        let verdicts = |rows| {
            let mut section = Section::default();
            for gain in [Some(3.0), Some(1.0), None] {
                section.claim_gain("Faster", "2×", gain, 2.0);
            }
            section.claim_at_any_size("A formula's value", "1", Some(("2".into(), false)));
            let report = Report { rows, sections: vec![section], ..Report::default() };
            assert_eq!(report.size_caveat().is_empty(), rows == 900_000);
            report.verdicts().map(|(_, verdict)| verdict).collect::<Vec<_>>()
        };
        use Verdict::*;
        assert_eq!(verdicts(900_000), [Holds, Fails, NotMeasured, Fails]);
        assert_eq!(verdicts(45_000), [Open { reached: true }, Open { reached: false }, NotMeasured, Fails]);
    }
}

//! The nearest of the candidates that a scan meets.

use crate::{Candidate, Kernels};

/// Up to this many are kept in order, which makes the bound tight. More are cut back only now and then.
const MOST_IN_ORDER: usize = 64;

/// Keeps the `k` nearest of the candidates that it is offered.
#[derive(Default)]
pub struct Nearest {
    kept: Vec<Candidate>,
    k: usize,
    bound: f32,
}

impl Nearest {
    /// Starts again, to keep `k` candidates, at least 1.
    pub fn reset(&mut self, k: usize) {
        self.kept.clear();
        self.k = k.max(1);
        self.bound = f32::INFINITY;
        if self.k <= MOST_IN_ORDER {
            self.kept.resize(self.k.next_multiple_of(8), Candidate::NONE);
        }
    }

    /// No candidate with a score above this is kept.
    pub(crate) fn bound(&self) -> f32 {
        self.bound
    }

    /// Considers one candidate.
    #[inline]
    pub fn offer(&mut self, kernels: &Kernels, score: f32, node: u32) {
        if score > self.bound {
            return;
        } else if self.k <= MOST_IN_ORDER {
            kernels.insert_sorted(&mut self.kept, &[Candidate::new(score, node)]);
            self.bound = self.kept[self.k - 1].score();
            return;
        }
        self.kept.push(Candidate::new(score, node));
        if self.kept.len() >= 2 * self.k {
            self.bound = self.kept.select_nth_unstable(self.k - 1).1.score();
            self.kept.truncate(self.k);
        }
    }

    /// The nearest, in order.
    pub fn sorted(&mut self) -> &[Candidate] {
        self.kept.sort_unstable();
        &self.kept[..self.kept.partition_point(|&kept| kept < Candidate::NONE).min(self.k)]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_keeps_what_a_sort_would_with_ties_and_infinite_scores() {
        let score = |node: u32| if node.is_multiple_of(7) { f32::INFINITY } else { (node * 37 % 101) as f32 - 50.0 };
        let mut nearest = Nearest::default();
        for (k, len) in [(1, 0), (1, 300), (10, 4), (10, 300), (64, 300), (65, 300), (290, 300), (400, 300)] {
            let mut all: Vec<_> = (0..len).map(|node| Candidate::new(score(node), node)).collect();
            all.sort();
            for kernels in Kernels::available() {
                nearest.reset(k);
                (0..len).rev().for_each(|node| nearest.offer(kernels, score(node), node));
                assert_eq!(nearest.sorted(), &all[..k.min(all.len())], "k = {k} of {len}");
            }
        }
    }
}

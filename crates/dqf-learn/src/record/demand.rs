//! What searches ask for, and which of that to learn for.

/// The different demands that are counted at once.
const COUNTED: usize = 8;
/// A demand is common if it has at least this share of the count of the most frequent.
const COMMON: f64 = 0.3;

/// What a search asks for.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Demand {
    /// The number of results.
    pub k: usize,
    /// The recall.
    pub recall: f64,
}

/// The most frequent demands, in a fixed space (Misra and Gries, 1982).
#[derive(Clone, Copy, Default)]
pub(super) struct Demands([(Demand, u64); COUNTED]);

impl Demands {
    #[inline]
    pub fn add(&mut self, demand: Demand, queries: u64) {
        if let Some((_, count)) = self.0.iter_mut().find(|(counted, _)| *counted == demand) {
            *count += queries;
            return;
        }
        let least = self.0.iter().map(|&(_, count)| count).fold(queries, u64::min);
        self.0.iter_mut().for_each(|(_, count)| *count -= least);
        if let Some(free) = self.0.iter_mut().find(|(_, count)| *count == 0) {
            *free = (demand, queries - least);
        }
    }

    pub fn merge(&mut self, other: &Self) {
        other.0.iter().filter(|(demand, _)| demand.k > 0).for_each(|&(demand, count)| self.add(demand, count));
    }

    /// The largest `k` and recall among the common demands. What is learned for those also serves the lesser ones.
    pub fn to_learn_for(self) -> Demand {
        let most = self.0.iter().map(|&(_, count)| count).max().unwrap_or(0);
        let common = self.0.into_iter().filter(|&(_, count)| count as f64 >= COMMON * most as f64);
        common
            .fold(Demand::default(), |all, (one, _)| Demand { k: all.k.max(one.k), recall: all.recall.max(one.recall) })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn common_demands_are_all_served_and_stray_ones_change_nothing() {
        let mut demands = Demands::default();
        for call in 0..1000 {
            demands.add(Demand { k: 10, recall: 0.99 }, 5);
            demands.add(Demand { k: 200, recall: 0.9 }, 4);
            demands.add(Demand { k: 300 + call, recall: 0.999 }, 1);
        }
        assert_eq!(demands.to_learn_for(), Demand { k: 200, recall: 0.99 });
    }
}

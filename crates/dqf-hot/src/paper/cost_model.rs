//! The paper's model of search cost against the index ratio (section V-D), with natural logarithms.

/// An α this near 1 is taken for 1, where the formula's exponent is infinite.
const NEARLY_ONE: f64 = 1e-6;

/// The cost model for a set of some size under Zipf traffic.
#[derive(Clone, Copy, Debug)]
pub struct CostModel {
    size: f64,
    alpha: f64,
}

impl CostModel {
    /// The model for `size` vectors and the Zipf exponent `alpha`.
    pub fn new(size: usize, alpha: f64) -> Self {
        Self { size: size.max(2) as f64, alpha }
    }

    /// The probability that a query needs the full graph when this share of the nodes is hot.
    pub fn full_graph_probability(&self, index_ratio: f64) -> f64 {
        1.0 - self.mass(index_ratio * self.size) / self.mass(self.size)
    }

    /// The expected cost of a query, C(IR).
    pub fn cost(&self, index_ratio: f64) -> f64 {
        (index_ratio * self.size).ln() + self.full_graph_probability(index_ratio) * self.size.ln()
    }

    /// The paper's IR*, where the cost's derivative is zero. At α = 1, where the formula is undefined, its limit.
    ///
    /// It is the cheapest ratio only for α > 1: with less skew the same point is the cost's maximum.
    pub fn best_index_ratio(&self) -> f64 {
        let exponent = 1.0 - self.alpha;
        if exponent.abs() < NEARLY_ONE {
            return self.size.sqrt().recip();
        }
        (self.mass(self.size) / self.size.ln()).powf(exponent.recip()) / self.size
    }

    /// The integral of x^-α from 1 to `ranks`.
    fn mass(&self, ranks: f64) -> f64 {
        let exponent = 1.0 - self.alpha;
        if exponent == 0.0 { ranks.ln() } else { (exponent * ranks.ln()).exp_m1() / exponent }
    }
}

//! Telling whether two stored vectors are equal.

use dqf_distance::Points;

/// Space for the two vectors.
pub(crate) struct Comparer([Vec<f32>; 2]);

impl Comparer {
    pub fn new(dim: usize) -> Self {
        Self([vec![0.0; dim], vec![0.0; dim]])
    }

    pub fn are_equal(&mut self, (points, node): (&Points, u32), (others, other): (&Points, u32)) -> bool {
        let [own_vector, other_vector] = &mut self.0;
        points.original(node, own_vector);
        others.original(other, other_vector);
        own_vector == other_vector
    }
}

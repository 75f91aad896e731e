//! Sign sketches: 128 bits that nearby vectors mostly share.

use bytemuck::{Pod, Zeroable};
use dqf_base::Buffer;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::Kernels;

/// The sides of 128 random planes that a vector is on, in eight words.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(transparent)]
pub struct Sketch(pub [u16; 8]);

impl Sketch {
    /// How many bits differ: on average 128 / pi for each radian between the vectors, seen from the centre.
    #[inline]
    pub fn differences(self, other: Self) -> u32 {
        (bytemuck::cast::<_, u128>(self) ^ bytemuck::cast::<_, u128>(other)).count_ones()
    }
}

/// Makes sketches, in time linear in the dimension.
#[derive(Clone)]
pub struct Sketcher {
    centre: Buffer<f32>,
    signs: Buffer<f32>,
}

impl Sketcher {
    /// A sketcher whose planes pass through `centre`, a padded vector.
    pub fn new(centre: &[f32]) -> Self {
        let mut rng = ChaCha8Rng::seed_from_u64(0);
        let signs: Vec<f32> = (0..centre.len().max(128)).map(|_| if rng.random() { 1.0 } else { -1.0 }).collect();
        Self { centre: Buffer::from_slice(centre), signs: Buffer::from_slice(&signs) }
    }

    /// The point that the planes pass through.
    #[inline]
    pub fn centre(&self) -> &[f32] {
        &self.centre
    }

    /// The sketch of a padded vector. Panics unless it is as long as the centre.
    #[inline]
    pub fn sketch(&self, kernels: &Kernels, vector: &[f32]) -> Sketch {
        Sketch(kernels.sketch(vector, &self.centre, &self.signs))
    }
}

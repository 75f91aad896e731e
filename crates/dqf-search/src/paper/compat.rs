//! Names from earlier releases.

use dqf_base::{Interrupted, Monitor};

use super::{Base, PaperTier, TrainingSet};

/// The earlier name of [`TrainingSet`].
#[deprecated(note = "use `TrainingSet`")]
pub type Lesson = TrainingSet;

impl PaperTier {
    /// The earlier name of [`learn_from`](Self::learn_from).
    #[deprecated(note = "use `learn_from`")]
    pub fn learn_lesson(
        &mut self,
        base: &Base,
        lesson: &TrainingSet,
        recall: f64,
        seed: u64,
        monitor: Monitor,
    ) -> Result<(), Interrupted> {
        self.learn_from(base, lesson, recall, seed, monitor)
    }
}

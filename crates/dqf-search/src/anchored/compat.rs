//! Names from earlier releases.

use super::Trainer;

/// The earlier name of [`Trainer`].
#[deprecated(note = "use `Trainer`")]
pub type Lesson<'a> = Trainer<'a>;

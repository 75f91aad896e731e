//! What searches record for learning: a sample of their queries, what they ask for, and whether the hot tier keeps up.

mod demand;
mod log;
mod recorder;
mod watch;

pub(crate) use demand::Demand;
pub(crate) use recorder::Recorder;
pub(crate) use watch::Watch;

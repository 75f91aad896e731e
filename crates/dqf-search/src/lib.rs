//! Part of DQF.

pub mod paper;

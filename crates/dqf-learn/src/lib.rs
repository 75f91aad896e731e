#![doc = include_str!("../README.md")]

pub mod anchored;
mod audit;
mod calibration;
mod cost;
pub mod filtered;
mod full;
mod served;
mod tier;

pub use calibration::Calibration;
pub use cost::Work;
pub use full::{FullIndex, Request, SCANNED_BELOW, Scratch};
pub use served::Served;
pub use tier::{Alert, HotTier, Report, Route};

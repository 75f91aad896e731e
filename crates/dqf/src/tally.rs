//! What learning and maintenance have done so far.

use serde::{Deserialize, Serialize};

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Tally {
    pub epochs: u64,
    pub queries: u64,
    /// The recall that was asked for in the traffic last learned from.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub asked: Option<f64>,
    /// Whether this process has learned anything itself, beyond what it loaded.
    #[serde(skip)]
    pub has_learned: bool,
    #[serde(skip)]
    pub failures: u64,
    #[serde(skip)]
    pub last_failure: Option<String>,
}

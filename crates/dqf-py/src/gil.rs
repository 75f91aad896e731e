//! Releasing the GIL around work that may take only a microsecond.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use pyo3::prelude::*;

use crate::events::deliver_events;
use crate::fork;

/// A hint that some thread has come back from the index and holds the GIL until its next call.
static TAKEN: AtomicBool = AtomicBool::new(false);

/// About the cost of being put to sleep and woken, past which spinning saves nothing.
const LONGEST_SPIN: Duration = Duration::from_micros(5);

/// Runs work on an index while other Python threads go on.
pub(crate) fn release<T: Send>(py: Python<'_>, work: impl FnOnce() -> T + Send) -> T {
    let result = py.detach(|| {
        TAKEN.store(false, Relaxed);
        let result = fork::postponed(work);
        wait_for_turn();
        result
    });
    deliver_events(py);
    result
}

/// CPython puts a thread that finds the GIL taken to sleep, which costs several searches. A thread that searches in a
/// loop frees it again within a microsecond, so it is cheaper to spin until then.
fn wait_for_turn() {
    if !TAKEN.swap(true, Relaxed) {
        return;
    }
    let started = Instant::now();
    while (TAKEN.load(Relaxed) || TAKEN.swap(true, Relaxed)) && started.elapsed() < LONGEST_SPIN {
        std::hint::spin_loop();
    }
}

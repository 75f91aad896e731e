//! Brings the library's events to Python's `logging`.
//!
//! A maintenance thread never takes the GIL: whoever holds it may be waiting for that thread to end. So events wait in a
//! queue, and the next call into any index delivers them.

use std::fmt::{Debug, Write};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};
use std::time::{SystemTime, UNIX_EPOCH};

use pyo3::exceptions::PyKeyboardInterrupt;
use pyo3::prelude::*;
use tracing::field::Field;
use tracing::span::{Attributes, Id, Record};
use tracing::{Event, Level, Metadata, Subscriber};

/// While nobody calls an index, only this many events are kept, the latest.
const MOST_WAITING: usize = 1000;

/// The name of the level, the message, and when it happened in seconds since 1970.
type Waiting = (&'static str, String, f64);

static QUEUE: Mutex<Vec<Waiting>> = Mutex::new(Vec::new());
static HAS_WAITING: AtomicBool = AtomicBool::new(false);

struct Queue;

impl Subscriber for Queue {
    fn enabled(&self, metadata: &Metadata) -> bool {
        metadata.is_event() && metadata.target().starts_with("dqf")
    }

    fn event(&self, event: &Event) {
        let mut message = String::new();
        let mut details = String::new();
        event.record(&mut |field: &Field, value: &dyn Debug| {
            let _ = match field.name() {
                "message" => write!(message, "{value:?}"),
                name => write!(details, " {name}={value:?}"),
            };
        });
        let level = match *event.metadata().level() {
            Level::ERROR => "ERROR",
            Level::WARN => "WARNING",
            Level::INFO => "INFO",
            _ => "DEBUG",
        };
        let time = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs_f64();
        let mut queue = QUEUE.lock().unwrap_or_else(PoisonError::into_inner);
        if queue.len() == MOST_WAITING {
            queue.remove(0);
        }
        queue.push((level, message + &details, time));
        HAS_WAITING.store(true, Relaxed);
    }

    // The library has no spans.
    fn new_span(&self, _: &Attributes) -> Id {
        Id::from_u64(1)
    }

    fn record(&self, _: &Id, _: &Record) {}
    fn record_follows_from(&self, _: &Id, _: &Id) {}
    fn enter(&self, _: &Id) {}
    fn exit(&self, _: &Id) {}
}

/// Starts to keep events. This module has its own copy of `tracing`, so no other library's subscriber is displaced.
#[pyfunction]
pub(crate) fn collect_events() {
    let _ = tracing::subscriber::set_global_default(Queue);
}

/// Logs the events that are waiting. With none, it only reads a flag.
#[pyfunction]
#[inline]
pub(crate) fn deliver_events(py: Python<'_>) {
    if HAS_WAITING.load(Relaxed) {
        deliver(py);
    }
}

#[cold]
fn deliver(py: Python<'_>) {
    HAS_WAITING.store(false, Relaxed);
    let events = std::mem::take(&mut *QUEUE.lock().unwrap_or_else(PoisonError::into_inner));
    // The call that happens to deliver them has done its work, and must not fail for the sake of a log.
    match py.import("dqf._logging").and_then(|module| module.call_method1("emit", (events,))) {
        Err(error) if error.is_instance_of::<PyKeyboardInterrupt>(py) => {
            let _ = py.import("_thread").and_then(|module| module.call_method0("interrupt_main"));
        }
        Err(error) => error.write_unraisable(py, None),
        Ok(_) => {}
    }
}

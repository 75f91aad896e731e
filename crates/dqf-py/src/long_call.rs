//! Calls that may run for long. Python handles signals only on its main thread, so the work moves to another one
//! while the caller watches for Ctrl-C and reports progress.

use std::ops::ControlFlow;
use std::panic::resume_unwind;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::sync::{Mutex, PoisonError};
use std::thread;
use std::time::Duration;

use dqf::{Observer, Progress};
use pyo3::prelude::*;

use crate::error::exception;
use crate::events::deliver_events;
use crate::fork;

const POLL: Duration = Duration::from_millis(100);

/// A stage's name, the steps done and the steps in all.
type Report = (&'static str, u64, u64);

/// What the workers and the waiting caller share.
#[derive(Default)]
struct Watch {
    latest: Mutex<Option<Report>>,
    stop: AtomicBool,
}

impl Watch {
    fn observe(&self, progress: Progress) -> ControlFlow<()> {
        // Reports come often, so one that meets another is dropped and no worker waits.
        if let Ok(mut latest) = self.latest.try_lock() {
            *latest = Some((progress.stage(), progress.done(), progress.total()));
        }
        if self.stop.load(Relaxed) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }

    fn report(&self, reporter: Option<&Bound<'_, PyAny>>) -> PyResult<()> {
        let latest = self.latest.lock().unwrap_or_else(PoisonError::into_inner).take();
        if let (Some(reporter), Some(report)) = (reporter, latest) {
            reporter.call1(report)?;
        }
        Ok(())
    }
}

/// Runs `work`, which stops when its observer says so: on a signal, or when the `progress` callback raises.
pub(crate) fn run<T: Send>(
    py: Python<'_>,
    progress: Option<&Bound<'_, PyAny>>,
    work: impl FnOnce(Observer<'_>) -> dqf::Result<T> + Send,
) -> PyResult<T> {
    let reporter = progress.map(|given| py.import("dqf._progress")?.call_method1("Reporter", (given,))).transpose()?;
    let watch = &Watch::default();
    let outcome = thread::scope(|scope| {
        let (running, ended) = mpsc::channel();
        let worker = thread::Builder::new().spawn_scoped(scope, move || {
            let _running = running;
            work(&|progress| watch.observe(progress))
        })?;
        let waited = wait(py, ended, || watch.report(reporter.as_ref()));
        watch.stop.store(waited.is_err(), Relaxed);
        let result = py.detach(|| worker.join()).unwrap_or_else(|panic| resume_unwind(panic));
        waited?;
        result.map_err(exception)
    });
    if let Some(reporter) = &reporter {
        let last = if outcome.is_ok() { watch.report(Some(reporter)) } else { Ok(()) };
        reporter.call_method1("close", (outcome.is_ok(),))?;
        last?;
    }
    outcome
}

/// Runs `work` that cannot be stopped and is harmless to finish: on a signal the caller leaves it behind.
pub(crate) fn run_or_abandon<T: Send + 'static>(
    py: Python<'_>,
    work: impl FnOnce() -> T + Send + 'static,
) -> PyResult<T> {
    let (running, ended) = mpsc::channel();
    let worker = thread::Builder::new().spawn(move || {
        let _running = running;
        fork::postponed(work)
    })?;
    wait(py, ended, || Ok(()))?;
    Ok(py.detach(|| worker.join()).unwrap_or_else(|panic| resume_unwind(panic)))
}

/// Waits until the worker drops its end of the channel, which it does even if it panics.
fn wait(py: Python<'_>, mut ended: Receiver<()>, on_poll: impl Fn() -> PyResult<()>) -> PyResult<()> {
    loop {
        let ended = &mut ended;
        let has_ended = py.detach(move || ended.recv_timeout(POLL)) != Err(RecvTimeoutError::Timeout);
        if has_ended {
            // Not before: the worker may hold a lock of the index, which a handler may use.
            deliver_events(py);
            return Ok(());
        }
        py.check_signals()?;
        on_poll()?;
    }
}

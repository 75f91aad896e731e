//! The thread that maintains an index. It starts with the first traffic, and sleeps while there is none.

use std::ops::ControlFlow;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use dqf_base::Monitor;
use dqf_search::Alert;

use crate::shared::Shared;
use crate::threads::{self, lock};
use crate::{Error, Result};

const POLL: Duration = Duration::from_millis(500);
/// An epoch ends once it has this many queries; or the smaller number, if it is old or the traffic has changed.
const FULL_EPOCH: u64 = 5000;
const SMALL_EPOCH: u64 = 1000;
const OLD_EPOCH: Duration = Duration::from_secs(30);
/// The thread rests this many times as long as it worked: a fifth of one core, or a twentieth while nothing changes.
const REST: u32 = 4;
const SETTLED_REST: u32 = 19;

#[derive(Default)]
pub(crate) struct Background {
    disabled: AtomicBool,
    /// Whether the thread will look for work without being woken.
    awake: AtomicBool,
    thread: Mutex<Option<JoinHandle<()>>>,
}

impl Background {
    pub fn is_enabled(&self) -> bool {
        !self.disabled.load(SeqCst)
    }

    pub fn set_enabled(&self, on: bool) {
        let mut thread = lock(&self.thread);
        self.disabled.store(!on, SeqCst);
        if let Some(thread) = thread.take_if(|_| !on) {
            thread.thread().unpark();
            let _ = thread.join();
            self.awake.store(false, SeqCst);
        }
    }

    /// Waits for `duration`, or until the thread is to end.
    fn pause(&self, duration: Duration) {
        let end = Instant::now() + duration;
        while self.is_enabled() && Instant::now() < end {
            thread::park_timeout(end.saturating_duration_since(Instant::now()));
        }
    }
}

/// Tells the thread that there may be work. While it is awake this only reads two flags.
#[inline]
pub(crate) fn wake(index: &Arc<Shared>) {
    if !index.background.awake.load(Relaxed) && index.background.is_enabled() {
        wake_or_start(index);
    }
}

#[cold]
fn wake_or_start(index: &Arc<Shared>) {
    let background = &index.background;
    let Ok(mut thread) = background.thread.try_lock() else { return };
    if !background.is_enabled() || background.awake.swap(true, SeqCst) {
        return;
    } else if let Some(thread) = &*thread {
        return thread.thread().unpark();
    }
    let own = Arc::clone(index);
    match thread::Builder::new().name("dqf-maintenance".into()).spawn(move || serve(&own)) {
        Ok(started) => *thread = Some(started),
        Err(error) => index.note_failure(format!("the maintenance thread cannot be started: {error}")),
    }
}

fn serve(index: &Shared) {
    let background = &index.background;
    let (mut began, mut worked, mut settled, mut seen) = (Instant::now(), Duration::ZERO, false, 0);
    let mut has_upgraded = false;
    loop {
        background.pause(POLL);
        if !background.is_enabled() {
            return;
        }
        let (queries, urgent) = (index.recorder.queries(), index.watch.alert() != Alert::None);
        let enough = if urgent || began.elapsed() > OLD_EPOCH { SMALL_EPOCH } else { FULL_EPOCH };
        // The first traffic is reason enough to give an old file a new calibration, but a failure is not tried again for it.
        let upgrades = queries > 0 && index.has_outdated_calibration() && !std::mem::replace(&mut has_upgraded, true);
        if queries < enough && !upgrades && !index.is_behind() {
            if std::mem::replace(&mut seen, queries) == queries {
                background.awake.store(false, SeqCst);
                // A write that came just before the flag fell has woken nobody.
                while !background.awake.load(SeqCst) && background.is_enabled() && !index.is_behind() {
                    thread::park();
                }
            }
        } else if began.elapsed() >= worked * if settled && !urgent { SETTLED_REST } else { REST } {
            let (started, hit_rate) = (Instant::now(), index.hit_rate());
            work(index, queries >= enough);
            settled = hit_rate.zip(index.hit_rate()).is_some_and(|(old, new)| (new - old).abs() < 0.02);
            (began, worked, seen) = (Instant::now(), started.elapsed(), 0);
        }
    }
}

fn work(index: &Shared, end_epoch: bool) {
    let go_on = |_| if index.background.is_enabled() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) };
    let round = || -> Result<()> {
        index.catch_up(Monitor::new(&go_on))?;
        index.upgrade_calibration(Monitor::new(&go_on))?;
        if end_epoch { index.end_epoch(Monitor::new(&go_on)) } else { Ok(()) }
    };
    match catch_unwind(AssertUnwindSafe(|| threads::run(1, round))) {
        Ok(Ok(()) | Err(Error::Interrupted)) => {}
        Ok(Err(error)) => index.note_failure(error.to_string()),
        Err(panic) => {
            let message = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
            index.note_failure(message.unwrap_or("a panic").to_owned());
        }
    }
}

impl Shared {
    pub fn note_failure(&self, reason: String) {
        tracing::error!(reason, "maintenance failed; searches go on with what was learned before");
        let mut tally = lock(&self.tally);
        (tally.failures, tally.last_failure) = (tally.failures + 1, Some(reason));
    }
}

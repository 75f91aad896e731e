//! Shows long work on standard error, if that is a terminal. The line is wiped when the work ends.

use std::ops::ControlFlow;
use std::sync::Mutex;
use std::time::Duration;

use dqf::{Observer, Progress};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

const SPINNER: &str = "{spinner} {msg} {elapsed}";
const BAR: &str = "{spinner} {msg} [{bar:30}] {percent}% {elapsed}";

fn style(template: &str) -> ProgressStyle {
    ProgressStyle::with_template(template).expect("the templates are fixed").progress_chars("=> ").tick_chars(r"-\|/ ")
}

fn start(template: &str, activity: &'static str) -> ProgressBar {
    let line = ProgressBar::no_length().with_style(style(template)).with_message(activity);
    if !line.is_hidden() {
        line.enable_steady_tick(Duration::from_millis(120));
    }
    line.with_finish(ProgressFinish::AndClear)
}

/// A spinner for work of unknown length, shown until it is dropped.
pub(crate) fn spinner(activity: &'static str) -> ProgressBar {
    start(SPINNER, activity)
}

/// A bar of `steps` steps, shown until it is dropped.
pub(crate) fn bar(activity: &'static str, steps: usize) -> ProgressBar {
    let line = start(BAR, activity);
    line.set_length(steps as u64);
    line
}

/// Runs work of the index under a bar that follows its stages.
pub(crate) fn watch<T>(activity: &'static str, work: impl FnOnce(Observer) -> T) -> T {
    let line = spinner(activity);
    let is_hidden = line.is_hidden();
    let shown = Mutex::new(None);
    work(&|progress: Progress| {
        // A worker skips its report rather than wait for another's.
        if !is_hidden && let Ok(mut shown) = shown.try_lock() {
            if shown.replace(progress.stage()) != Some(progress.stage()) {
                line.set_style(style(BAR));
                line.set_message(progress.stage());
            }
            line.update(|state| {
                state.set_len(progress.total());
                state.set_pos(progress.done());
            });
        }
        ControlFlow::Continue(())
    })
}

//! Progress bars on standard error. They stay hidden when it is not a terminal.

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

pub fn bar(stage: &'static str, bytes: u64) -> ProgressBar {
    let style = ProgressStyle::with_template("{msg} {wide_bar} {bytes}/{total_bytes}, {bytes_per_sec}, {eta} left");
    let bar = ProgressBar::new(bytes).with_message(stage).with_finish(ProgressFinish::AndClear);
    bar.with_style(style.expect("the template is valid"))
}

//! Standard input and output, among the paths that a command is given.

use std::borrow::Cow;
use std::path::Path;

/// The path that stands for standard input or output.
pub(crate) const STREAM: &str = "-";

pub(crate) fn is_stream(path: &Path) -> bool {
    path.as_os_str() == STREAM
}

/// An input as a message calls it.
pub(crate) fn name(path: &Path) -> Cow<'_, str> {
    if is_stream(path) { "standard input".into() } else { path.to_string_lossy() }
}

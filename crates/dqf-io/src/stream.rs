//! The path that stands for standard input or output.

use std::path::Path;

pub(crate) fn is_standard_stream(path: &Path) -> bool {
    path.as_os_str() == "-"
}

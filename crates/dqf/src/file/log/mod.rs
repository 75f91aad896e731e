//! The write-ahead log: the changes since the index file was written.

mod format;
mod reader;
mod writer;

pub(crate) use reader::{LogReader, Position};
pub(crate) use writer::LogWriter;

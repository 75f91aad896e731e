//! Arrays and tables in copy-on-write pages. A clone copies a pointer, and a change copies the page that it falls on.

mod blobs;
pub(crate) mod cell;
mod column;
mod keys;
mod paged;

pub(crate) use blobs::Blobs;
pub(crate) use column::Column;
pub(crate) use keys::Keys;
pub(crate) use paged::Paged;

/// The first change after a clone copies one page and the list of all pages. At a million rows, this size makes the two
/// cost about the same.
const PAGE: usize = 2048;

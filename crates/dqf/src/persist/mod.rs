//! Moving an index between memory and its files.

mod load;
mod refresh;
mod save;
#[cfg(test)]
mod tests;

pub(crate) use load::{Access, load};
pub(crate) use refresh::refresh;
pub(crate) use save::{close, fold, save};

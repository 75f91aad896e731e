//! The binary formats.

pub(crate) mod bin;
pub(crate) mod element;
pub(crate) mod npy;
pub(crate) mod packed;
pub(crate) mod vecs;

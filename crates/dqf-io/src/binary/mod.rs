//! The binary formats.

pub(crate) mod bin;
#[cfg(any(feature = "hdf5", feature = "parquet"))]
mod container;
pub(crate) mod element;
#[cfg(feature = "hdf5")]
pub(crate) mod hdf5;
pub(crate) mod npy;
mod packed;
#[cfg(feature = "parquet")]
pub(crate) mod parquet;
pub(crate) mod vecs;
pub(crate) mod word2vec;

//! An index on disk: its file, the log beside it, and the writer's lock. `docs/file-format.md` specifies them.

pub(crate) mod faults;
mod home;
mod lock;
pub(crate) mod log;
mod place;
mod whole;

pub(crate) use home::{Follower, Holder, Home};
pub(crate) use lock::Lock;
pub(crate) use place::Place;
pub(crate) use whole::{Folded, Saved, Stamp, checksum_of, from_bytes, prepare, read, to_bytes};

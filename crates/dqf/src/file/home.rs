//! The file that an index belongs to, and what it may do with it.

use std::path::PathBuf;

use super::lock::Lock;
use super::log::{LogWriter, Position};
use super::place::Place;
use super::whole::Stamp;
use crate::change::Change;
use crate::numbering::Numbering;
use crate::{Error, Result};

#[derive(Default)]
#[cfg_attr(windows, allow(clippy::large_enum_variant, reason = "an index has only one"))]
pub(crate) enum Home {
    /// It was built, or made from bytes.
    #[default]
    Nowhere,
    Followed(Follower),
    Held(Holder),
}

/// An index that was loaded, and can take up what a writer has done since.
#[derive(Clone)]
pub(crate) struct Follower {
    /// Links are followed anew each time, since a new index is often put in place by changing one.
    pub path: PathBuf,
    /// The file that it has read, if it can go on from there, and how much of the log.
    pub stamp: Option<Stamp>,
    pub position: Option<Position>,
    pub has_own_writes: bool,
    /// Why it takes no writes, if its user would count on their being logged.
    pub refusal: Option<&'static str>,
}

/// The one index that may write to a file.
pub(crate) struct Holder {
    pub place: Place,
    pub lock: Lock,
    /// None if writes reach the file only with a save.
    pub log: Option<LogWriter>,
    /// The hot tier that the file has.
    pub saved_tier: Numbering,
}

impl Follower {
    pub fn new(path: PathBuf, stamp: Stamp, position: Option<Position>) -> Self {
        Self { path, stamp: Some(stamp), position, has_own_writes: false, refusal: None }
    }
}

impl Home {
    /// Gives up holding the file, and refuses writes from now on. The child of a fork has no file to give up.
    pub fn let_go(&mut self, refusal: &'static str) -> Option<Holder> {
        self.holder()?;
        self.become_follower(refusal)
    }

    fn become_follower(&mut self, refusal: &'static str) -> Option<Holder> {
        let Self::Held(holder) = self else { return None };
        let path = holder.place.file.clone();
        let follower = Follower { path, stamp: None, position: None, has_own_writes: false, refusal: Some(refusal) };
        let Self::Held(holder) = std::mem::replace(self, Self::Followed(follower)) else { return None };
        Some(holder)
    }

    /// The holder, unless this is the child of a fork, which then becomes a follower.
    pub fn holder(&mut self) -> Option<&mut Holder> {
        if matches!(self, Self::Held(holder) if holder.lock.is_inherited()) {
            self.become_follower("the index was opened before a fork, and only the parent process may write to it");
        }
        if let Self::Held(holder) = self { Some(holder) } else { None }
    }

    pub fn follower(&mut self) -> Option<&mut Follower> {
        self.holder();
        if let Self::Followed(follower) = self { Some(follower) } else { None }
    }

    pub fn check_writable(&mut self) -> Result<()> {
        self.follower().and_then(|follower| follower.refusal).map_or(Ok(()), |refusal| Err(Error::invalid(refusal)))
    }

    /// Takes note of a caller's write, which with a log is on the disk once this returns.
    pub fn log(&mut self, change: &Change) -> Result<()> {
        match self {
            Self::Held(Holder { log: Some(log), place, .. }) => {
                log.append(change).map_err(|error| place.log_error(error))?
            }
            Self::Followed(follower) => follower.has_own_writes = true,
            _ => {}
        }
        Ok(())
    }

    /// The bytes of the log that this index writes, and the ids that it names.
    pub fn log_size(&self) -> (u64, u64) {
        let Self::Held(Holder { log: Some(log), .. }) = self else { return (0, 0) };
        let mark = log.position().mark;
        (mark.end, mark.rows)
    }
}

//! The state that an index shares with its background thread, and the locks on it.
//!
//! Locks are taken in the order `upkeep`, `writer`, `contents`. Searches take only `contents`, to read, each thread on
//! a shard of its own. Whoever holds it for long also holds `writer`, so no write is left waiting to block searches.

use std::sync::{Mutex, PoisonError};

use crossbeam_utils::sync::{ShardedLock, ShardedLockReadGuard, ShardedLockWriteGuard};
use serde::{Deserialize, Serialize};

use crate::background::Background;
use crate::contents::Contents;
use crate::learn::{Recorder, Watch};
use crate::preset::Settings;
use crate::write::Writer;

/// What maintenance has done so far.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Tally {
    pub epochs: u64,
    pub queries: u64,
    /// The recall that was asked for in the traffic last learned from.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub asked: Option<f64>,
    #[serde(skip)]
    pub failures: u64,
    #[serde(skip)]
    pub last_failure: Option<String>,
}

pub(crate) struct Shared {
    pub settings: Settings,
    /// Held for one round of maintenance.
    pub upkeep: Mutex<()>,
    /// Held by whoever changes the contents, or needs them to stay as they are.
    pub writer: Mutex<Writer>,
    contents: ShardedLock<Contents>,
    pub recorder: Recorder,
    pub watch: Watch,
    pub background: Background,
    pub tally: Mutex<Tally>,
}

impl Shared {
    pub fn new(settings: Settings, contents: Contents, tally: Tally) -> Self {
        let asked = tally.asked;
        let (upkeep, writer, watch, background) = Default::default();
        let (contents, recorder, tally) = (ShardedLock::new(contents), Recorder::new(settings.dim), Mutex::new(tally));
        let index = Self { settings, upkeep, writer, contents, recorder, watch, background, tally };
        index.note_shortfall(&index.read(), asked);
        index
    }

    #[inline]
    pub fn read(&self) -> ShardedLockReadGuard<'_, Contents> {
        self.contents.read().unwrap_or_else(PoisonError::into_inner)
    }

    /// Holds searches up, so it is for short changes that were prepared beforehand.
    pub fn change(&self, _held: &mut Writer) -> ShardedLockWriteGuard<'_, Contents> {
        self.contents.write().unwrap_or_else(PoisonError::into_inner)
    }
}

//! Writing an index file, and what becomes of the log beside it.

use std::path::Path;

use crate::Result;
use crate::file::log::LogWriter;
use crate::file::{self, Folded, Follower, Lock, Place, Stamp, faults};
use crate::filter::Filters;
use crate::snapshot::Snapshot;
use crate::store::Store;
use crate::tally::Tally;

/// Replaces the file at `path` and voids its log, unless another index holds it.
pub(crate) fn save(store: &Store, tally: &Tally, path: &Path) -> Result<()> {
    let place = Place::of(path);
    let _files = store.files.lock();
    let mut turn = store.turn();
    let snapshot = store.snapshot();
    let writes = turn.writes();
    let own_log = turn.home().holder().filter(|holder| holder.place.file == place.file).map(|own| own.log.is_some());
    drop(turn);
    match own_log {
        Some(true) => write_and_shorten_log(store, tally),
        Some(false) => write_and_void_log(&place, &snapshot, &store.filters, tally, || Ok(None)).map(drop),
        None => {
            let stamp = write_and_void_log(&place, &snapshot, &store.filters, tally, || Lock::for_save(&place))?;
            let mut turn = store.turn();
            let has_own_writes = turn.writes() != writes;
            if let Some(follower) = turn.home().follower().filter(|it| Place::of(&it.path).file == place.file) {
                *follower = Follower { stamp: Some(stamp), position: None, has_own_writes, ..follower.clone() };
            }
            Ok(())
        }
    }
}

/// After a crash between the two steps the log no longer fits the file, and so is ignored.
fn write_and_void_log(
    place: &Place,
    snapshot: &Snapshot,
    filters: &Filters,
    tally: &Tally,
    lock: impl FnOnce() -> Result<Option<Lock>>,
) -> Result<Stamp> {
    let (replacement, stamp) = file::prepare(place, snapshot, filters, tally, None)?;
    let _lock = lock()?;
    faults::commit(replacement).map_err(|error| place.error(error))?;
    place.remove_log()?;
    Ok(stamp)
}

/// Moves the logged writes into the index file, if there are any. Other writes go on meanwhile.
pub(crate) fn fold(store: &Store, tally: &Tally) -> Result<()> {
    let _files = store.files.lock();
    let mut turn = store.turn();
    let has_records = turn.home().holder().is_some() && turn.home().log_size().1 > 0;
    turn.count_log();
    drop(turn);
    if has_records { write_and_shorten_log(store, tally) } else { Ok(()) }
}

/// The new file says which records it holds, so it is right with the old log and with the new.
fn write_and_shorten_log(store: &Store, tally: &Tally) -> Result<()> {
    let mut turn = store.turn();
    let snapshot = store.snapshot();
    let Some(place) = turn.home().holder().map(|holder| holder.place.clone()) else { return Ok(()) };
    let log_error = |error| place.log_error(error);
    let Some(position) = turn.log().map(LogWriter::ready).transpose().map_err(log_error)? else { return Ok(()) };
    drop(turn);

    let folded = Folded { lineage: position.header.lineage, sequence: position.mark.sequence };
    let (replacement, stamp) = file::prepare(&place, &snapshot, &store.filters, tally, Some(folded))?;
    let saved_tier = snapshot.tier.numbering;
    drop(snapshot);
    faults::commit(replacement).map_err(|error| place.error(error))?;

    // Most of the later records are copied before writes have to wait.
    let mut next = LogWriter::begin_next(&place, position, &stamp).map_err(log_error)?;
    let so_far = store.turn().log().map_or(position, |log| log.position());
    next.copy_up_to(so_far.mark).map_err(log_error)?;
    let _old_log = next.old_log().map_err(log_error)?;

    let mut turn = store.turn();
    turn.log().map(|log| log.switch_to(next)).transpose().map_err(log_error)?;
    turn.home().holder().into_iter().for_each(|holder| holder.saved_tier = saved_tier);
    turn.count_log();
    drop(turn);
    tracing::info!(writes = position.mark.sequence - position.header.sequence, "folded the log into the file");
    Ok(())
}

/// Lets go of the file. Whatever was logged or learned is first written to it, and the log removed.
pub(crate) fn close(store: &Store, tally: &Tally) -> Result<()> {
    let _files = store.files.lock();
    let mut turn = store.turn();
    let snapshot = store.snapshot();
    let holder = turn.home().let_go("the index is closed");
    turn.count_log();
    drop(turn);

    let Some(holder) = holder else { return Ok(()) };
    let Some(log) = &holder.log else { return Ok(()) };
    if log.position().mark.rows > 0 || snapshot.tier.numbering != holder.saved_tier || store.filters.has_learned() {
        write_and_void_log(&holder.place, &snapshot, &store.filters, tally, || Ok(None)).map(drop)
    } else {
        holder.place.remove_log()
    }
}

//! Makes `os.fork` safe. A child has only the forking thread, so no other may be inside an index at that moment.

use std::cell::RefCell;
use std::sync::{Arc, Mutex, PoisonError, RwLock, RwLockWriteGuard, Weak};

use pyo3::prelude::*;

/// Calls into an index share this lock; a fork takes it alone. No sharer waits for the GIL while it holds it.
static CALLS: RwLock<()> = RwLock::new(());
static LIVE: Mutex<Vec<Weak<dqf::Index>>> = Mutex::new(Vec::new());

struct Pause {
    maintained: Vec<Arc<dqf::Index>>,
    _calls: RwLockWriteGuard<'static, ()>,
}

thread_local! {
    static PAUSE: RefCell<Option<Pause>> = const { RefCell::new(None) };
}

/// Runs `work` with any fork put off until it ends. The GIL must not be held.
pub(crate) fn postponed<T>(work: impl FnOnce() -> T) -> T {
    // Another library's fork hook may run between ours, and free or use an index on the forking thread.
    let forking = PAUSE.with_borrow(Option::is_some);
    let _shared = (!forking).then(|| CALLS.read().unwrap_or_else(PoisonError::into_inner));
    work()
}

/// Notes an index whose maintenance has to pause for a fork. Call it within [`postponed`].
pub(crate) fn track(index: dqf::Index) -> Arc<dqf::Index> {
    let index = Arc::new(index);
    let mut live = LIVE.lock().unwrap_or_else(PoisonError::into_inner);
    if live.len() == live.capacity() {
        live.retain(|each| each.strong_count() > 0);
    }
    live.push(Arc::downgrade(&index));
    index
}

/// Waits for the calls in flight, holds back new ones and ends the maintenance threads.
#[pyfunction]
pub(crate) fn before_fork(py: Python<'_>) {
    py.detach(|| {
        let calls = CALLS.write().unwrap_or_else(PoisonError::into_inner);
        let live = LIVE.lock().unwrap_or_else(PoisonError::into_inner);
        let maintained: Vec<_> = live.iter().filter_map(Weak::upgrade).filter(|index| index.auto_maintain()).collect();
        for index in &maintained {
            index.set_auto_maintain(false);
        }
        PAUSE.set(Some(Pause { maintained, _calls: calls }));
    });
}

/// Undoes `before_fork`, in the parent and in the child.
#[pyfunction]
pub(crate) fn after_fork() {
    if let Some(pause) = PAUSE.take() {
        for index in &pause.maintained {
            index.set_auto_maintain(true);
        }
    }
}

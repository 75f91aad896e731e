//! Lets tests fail any one write, sync or rename. In any other build it compiles to nothing.

use std::io;

#[cfg(test)]
thread_local! {
    /// Bit `n` says whether this thread's `n`-th next step fails.
    pub(crate) static FAILING: std::cell::Cell<u64> = const { std::cell::Cell::new(0) };
}

/// Marks a step that the disk may fail.
#[inline]
pub(crate) fn step() -> io::Result<()> {
    #[cfg(test)]
    if FAILING.replace(FAILING.get() >> 1) & 1 == 1 {
        return Err(io::Error::other("an injected failure"));
    }
    Ok(())
}

/// Renames a new file over an old one. The disk can fail before the rename, and also after it.
pub(crate) fn commit(replacement: dqf_base::Replacement) -> io::Result<std::fs::File> {
    step()?;
    let file = replacement.commit()?;
    step()?;
    Ok(file)
}

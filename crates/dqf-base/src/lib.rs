//! What every layer of DQF shares: aligned buffers, the named sections they are saved in, atomic saves, reads past
//! the page cache, bit sets and progress.
//!
//! ```
//! use dqf_base::Buffer;
//!
//! let mut buffer = Buffer::from_slice(&[1.0_f32, 2.0]);
//! buffer.extend_from_slice(&[3.0]);
//! assert_eq!(&buffer[..], [1.0, 2.0, 3.0]);
//! assert_eq!(buffer.as_ptr() as usize % 64, 0);
//! ```

#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod allocator;
mod bitset;
mod buffer;
mod direct;
mod mapped;
mod memory;
mod origin;
mod ownership;
mod prefetch;
mod progress;
mod replace;
mod rows;
mod sections;

#[cfg(all(target_os = "linux", target_env = "gnu"))]
pub use allocator::MappingAllocator;
pub use bitset::BitSet;
pub use buffer::Buffer;
pub use direct::{Cause, DirectFile, LARGEST_BLOCK, ReadFailure, Reader, Span, drop_cached_pages, way_of_reading};
pub use mapped::MappedFile;
pub use memory::{CACHE_LINE, OutOfMemory, release_free_memory};
pub use origin::origin_of;
pub use ownership::Ownership;
pub use prefetch::prefetch;
pub use progress::{Interrupted, Monitor, Observer, Progress, Stage};
pub use replace::{Replacement, follow_links, not_a_file, remove_abandoned, replace_file, sync_file, sync_folder};
pub use rows::Rows;
pub use sections::{Damage, SectionReader, SectionWriter, ensure};

/// Threads cost more than they save on fewer vectors than this. Every crate does less on the calling thread, so a small
/// write needs no thread pool.
#[doc(hidden)]
pub const FEWEST_FOR_THREADS: usize = 32;

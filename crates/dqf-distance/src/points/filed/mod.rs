//! Stored vectors that stay in a file, and are read as they are needed.
//!
//! Each is a *record*: its values, its weights if the metric has any, and a checksum. The checksum is seeded with the
//! node and with a name for the whole set, so a record that is damaged, out of place or another index's is refused.

mod cache;
mod staging;

use std::io;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use dqf_base::{Cause, Damage, DirectFile, LARGEST_BLOCK, ensure};
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::{Encoding, Points, RowInfo, Stored};
use cache::Cache;

const CHECKSUM_BYTES: usize = size_of::<u32>();

/// How the records of a set are made. The first starts at [`Self::START`].
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct RecordFormat {
    name: u64,
    width: usize,
    holds_bytes: bool,
    has_weights: bool,
}

impl RecordFormat {
    /// What comes before it in the file is the caller's.
    pub const START: u64 = LARGEST_BLOCK as u64;

    /// For rows that are encoded as `points` are: as floats or whole bytes. `name` tells the set from any other.
    pub fn of(points: &Points, name: u64) -> Self {
        let holds_bytes = points.encoding() != Encoding::Floats;
        Self { name, width: points.width, holds_bytes, has_weights: points.layout.has_infos() }
    }

    /// What tells this set from any other.
    pub fn name(&self) -> u64 {
        self.name
    }

    fn value_bytes(&self) -> usize {
        self.width * if self.holds_bytes { 1 } else { size_of::<f32>() }
    }

    /// The bytes of one record.
    #[inline]
    pub fn bytes(&self) -> usize {
        self.value_bytes() + usize::from(self.has_weights) * size_of::<RowInfo>() + CHECKSUM_BYTES
    }

    /// Where the record of `node` starts.
    #[inline]
    pub fn offset(&self, node: u32) -> u64 {
        Self::START + u64::from(node) * self.bytes() as u64
    }

    /// Where so many `records` end, with the zeros that fill their last block.
    pub fn end(&self, records: usize) -> u64 {
        self.offset(records as u32).next_multiple_of(LARGEST_BLOCK as u64)
    }

    fn checksum(&self, node: u32, contents: &[u8]) -> u32 {
        xxh3_64_with_seed(contents, self.name.wrapping_add(node.into())) as u32
    }

    /// Appends the record of `node`, which is `row` of `points`.
    pub fn write(&self, points: &Points, row: u32, node: u32, out: &mut Vec<u8>) {
        let start = out.len();
        points.with_row(row, |stored, info| {
            out.extend_from_slice(match stored {
                Stored::Floats(values) => bytemuck::cast_slice(values),
                Stored::Bytes(values) => bytemuck::cast_slice(values),
                Stored::Halves(_) => unreachable!("only vectors in memory are narrowed"),
                Stored::Erased => points.raise_erased(),
            });
            out.extend_from_slice(if self.has_weights { bytemuck::bytes_of(&info) } else { &[] });
        });
        assert_eq!(out.len() - start + CHECKSUM_BYTES, self.bytes());
        out.extend(self.checksum(node, &out[start..]).to_le_bytes());
    }

    /// Appends what stands in place of `node` once it is removed: zeros, with their checksum inverted.
    pub fn write_erased(&self, node: u32, out: &mut Vec<u8>) {
        let start = out.len();
        out.resize(start + self.bytes() - CHECKSUM_BYTES, 0);
        out.extend((!self.checksum(node, &out[start..])).to_le_bytes());
    }

    /// Whether `record` is that of `node` erased; none if it is not that of `node` at all.
    #[inline]
    fn is_erased(&self, node: u32, record: &[u8]) -> Option<bool> {
        let (contents, written) = record.split_last_chunk()?;
        let (written, checksum) = (u32::from_le_bytes(*written), self.checksum(node, contents));
        (written == checksum || written == !checksum).then_some(written != checksum)
    }
}

/// What has been read from a file.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct ReadCounts {
    /// The reads from the device.
    pub reads: u64,
    /// Their bytes.
    pub bytes: u64,
    /// The vectors that came from the cache instead.
    pub cache_hits: u64,
}

/// The records in a file, and a cache of those that searches use most.
pub struct FiledRows {
    file: DirectFile,
    format: RecordFormat,
    len: u32,
    /// Tells it from all others in this process.
    number: u64,
    cache: Cache,
    reads: AtomicU64,
    bytes_read: AtomicU64,
    cache_hits: AtomicU64,
}

impl FiledRows {
    pub(super) fn new(file: DirectFile, format: RecordFormat, len: u32) -> Self {
        static OPENED: AtomicU64 = AtomicU64::new(1);
        let (reads, bytes_read, cache_hits) = Default::default();
        let cache = Cache::new(len as usize, format.bytes());
        Self { file, format, len, number: OPENED.fetch_add(1, Relaxed), cache, reads, bytes_read, cache_hits }
    }

    /// Refuses a `format` that cannot be that of the first rows of `points`.
    pub(super) fn check(format: RecordFormat, points: &Points) -> Result<(), Damage> {
        let own = RecordFormat::of(points, format.name);
        let fits = (format.width, format.has_weights) == (own.width, own.has_weights)
            && (format.holds_bytes || !own.holds_bytes);
        ensure(fits && points.encoding() != Encoding::Quantized, "the vectors in the file do not fit the others")
    }

    /// How its records are made.
    pub fn format(&self) -> RecordFormat {
        self.format
    }

    /// How many there are.
    #[inline]
    pub fn count(&self) -> u32 {
        self.len
    }

    /// Where they end in the file.
    pub fn end(&self) -> u64 {
        self.format.end(self.len as usize)
    }

    /// Lets the cache take up to so many `bytes`. The least used rows give way.
    pub fn limit_cache(&self, bytes: usize) {
        self.cache.limit(bytes);
    }

    /// Up to `most` of the rows in the cache that searches have used again and again, in order.
    pub fn popular_rows(&self, most: usize) -> Vec<u32> {
        self.cache.popular(most)
    }

    /// Reads those of `nodes`, which are in order, that the cache lacks, and offers them to it.
    pub fn fill_cache(&self, mut nodes: Vec<u32>) {
        let mut record = vec![0; self.format.bytes()];
        nodes.retain(|&node| !self.cache.get(node, &mut record));
        staging::with(self, |staging| {
            for nodes in nodes.chunks(self.rows_at_once(&nodes)) {
                staging.fetch(self, nodes);
                for &node in nodes {
                    self.cache.note_use(node, staging.record(self, node, staging::Source::File).0);
                }
            }
        });
    }

    /// The memory that the cache has filled.
    pub fn cache_bytes(&self) -> usize {
        self.cache.bytes()
    }

    /// The memory that each thread takes to read rows of so many bytes.
    pub fn bytes_of_thread(record_bytes: usize) -> usize {
        staging::capacity(record_bytes)
    }

    /// What has been read so far.
    pub fn counts(&self) -> ReadCounts {
        let [reads, bytes, cache_hits] = [&self.reads, &self.bytes_read, &self.cache_hits].map(|it| it.load(Relaxed));
        ReadCounts { reads, bytes, cache_hits }
    }

    /// Sets whether the cache learns from the rows that this thread uses from now on.
    #[inline]
    pub fn teach_cache(&self, is_teaching: bool) {
        staging::with(self, |staging| staging.is_teaching = is_teaching);
    }

    /// Reads and checks the records of `nodes`, and gives each to `visit` with whether it is erased.
    pub fn read_records(
        &self,
        nodes: impl Iterator<Item = u32>,
        mut visit: impl FnMut(u32, &[u8], bool) -> io::Result<()>,
    ) -> io::Result<()> {
        staging::with(self, |staging| {
            staging.clear();
            nodes.into_iter().try_for_each(|node| {
                let (record, is_erased) = staging.record(self, node, staging::Source::File);
                visit(node, record, is_erased)
            })
        })
    }

    /// Unwinds, since a writer has erased a row that is still needed.
    pub fn raise_erased(&self) -> ! {
        self.file.failure(Cause::Erased).raise()
    }

    /// `shared` is the weights of all rows, if they have none of their own.
    pub(super) fn with_row<T>(&self, node: u32, shared: RowInfo, read: impl FnOnce(Stored, RowInfo) -> T) -> T {
        staging::with(self, |staging| {
            let (record, is_erased) = staging.record(self, node, staging::Source::CacheOrFile);
            let (values, rest) = record.split_at(self.format.value_bytes());
            let info = rest.get(..size_of::<RowInfo>()).map_or(shared, bytemuck::pod_read_unaligned);
            match (is_erased, self.format.holds_bytes) {
                (true, _) => read(Stored::Erased, info),
                (false, true) => read(Stored::Bytes(bytemuck::cast_slice(values)), info),
                (false, false) => read(Stored::Floats(bytemuck::cast_slice(values)), info),
            }
        })
    }

    /// Has `node` read together with the next row that this thread lacks.
    pub(super) fn want(&self, node: u32) {
        staging::with(self, |staging| staging.want(node));
    }

    /// Reads those of `nodes` that are in the file, at once.
    pub(super) fn fetch(&self, nodes: &[u32]) {
        staging::with(self, |staging| staging.fetch(self, nodes));
    }

    /// How many of `nodes`, which are in order, a thread can hold at once.
    pub(super) fn rows_at_once(&self, nodes: &[u32]) -> usize {
        let record = self.format.bytes();
        let reach = nodes.first().zip(nodes.last()).map_or(0, |(&first, &last)| last.abs_diff(first) as usize + 1);
        let each = (record * reach).div_ceil(nodes.len().max(1)).clamp(record, record + 2 * self.file.block());
        // The nodes are not evenly spread.
        (staging::capacity(record) * 3 / 4 / each).max(1)
    }
}

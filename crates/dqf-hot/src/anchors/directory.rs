//! From a query's sketch to the anchors that might be its own.

use dqf_base::prefetch;
use dqf_distance::Sketch;

/// Each word of a sketch keys a table of its own. Noise flips a few bits, but seldom one in every word.
pub(super) const TABLES: usize = 8;
/// A bucket keeps only its most popular anchors, which bounds the cost of a miss.
const LONGEST_BUCKET: usize = 48;

/// Of 32 bits, unrelated sketches differ in about 16.
const MOST_TAG_DIFFERENCES: u32 = 9;

/// An anchor, and 32 more bits of its sketch, which rule most out without a trip to memory.
#[derive(Clone, Copy)]
struct Entry {
    anchor: u32,
    tag: u32,
}

#[inline]
fn tag(table: usize, sketch: Sketch) -> u32 {
    u32::from(sketch.0[(table + 3) % TABLES]) << 16 | u32::from(sketch.0[(table + 5) % TABLES])
}

#[derive(Clone, Default)]
pub(super) struct Directory {
    sketches: Vec<Sketch>,
    /// Buckets in a table: a power of two.
    buckets: usize,
    starts: Vec<u32>,
    entries: Vec<Entry>,
}

impl Directory {
    pub fn new(sketches: Vec<Sketch>) -> Self {
        let buckets = (sketches.len() / 2).next_power_of_two().clamp(256, 1 << 16);
        let mut directory = Self { sketches, buckets, starts: Vec::new(), entries: Vec::new() };
        let mut lists = vec![Vec::new(); TABLES * buckets];
        for (anchor, &sketch) in (0..).zip(&directory.sketches) {
            (0..TABLES)
                .for_each(|table| lists[directory.slot(table, sketch)].push(Entry { anchor, tag: tag(table, sketch) }));
        }
        directory.starts.push(0);
        for list in lists {
            directory.entries.extend(list.into_iter().take(LONGEST_BUCKET));
            directory.starts.push(directory.entries.len() as u32);
        }
        directory
    }

    #[inline]
    fn slot(&self, table: usize, sketch: Sketch) -> usize {
        table * self.buckets + (usize::from(sketch.0[table]) & (self.buckets - 1))
    }

    #[inline]
    fn entries(&self, table: usize, sketch: Sketch) -> &[Entry] {
        let slot = self.slot(table, sketch);
        &self.entries[self.starts[slot] as usize..self.starts[slot + 1] as usize]
    }

    /// Starts loading the buckets of `sketch`, all at once.
    #[inline]
    pub fn prefetch(&self, sketch: Sketch) {
        for table in 0..TABLES {
            let entries = self.entries(table, sketch);
            prefetch(&entries[..entries.len().min(1)]);
        }
    }

    /// The likely anchors in the bucket of `sketch` in one table, and by how many bits their sketches differ.
    #[inline]
    pub fn bucket(&self, table: usize, sketch: Sketch) -> impl Iterator<Item = (u32, u32)> {
        let own = tag(table, sketch);
        let alike = move |entry: &&Entry| (entry.tag ^ own).count_ones() <= MOST_TAG_DIFFERENCES;
        let anchors = self.entries(table, sketch).iter().filter(alike).map(|entry| entry.anchor);
        anchors.map(move |anchor| (anchor, self.sketches[anchor as usize].differences(sketch)))
    }
}

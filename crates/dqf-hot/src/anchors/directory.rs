//! From a query's sketch to the anchors that might be its own.

use dqf_distance::Sketch;

/// Each word of a sketch keys a table of its own. Noise flips a few bits, but seldom one in every word.
pub(super) const TABLES: usize = 8;
/// A bucket keeps only its most popular anchors, which bounds the cost of a miss.
const LONGEST_BUCKET: usize = 48;

#[derive(Clone, Default)]
pub(super) struct Directory {
    sketches: Vec<Sketch>,
    /// Buckets in a table: a power of two.
    buckets: usize,
    starts: Vec<u32>,
    anchors: Vec<u32>,
}

impl Directory {
    pub fn new(sketches: Vec<Sketch>) -> Self {
        let buckets = (sketches.len() / 2).next_power_of_two().clamp(256, 1 << 16);
        let mut directory = Self { sketches, buckets, starts: Vec::new(), anchors: Vec::new() };
        let mut lists = vec![Vec::new(); TABLES * buckets];
        for (anchor, &sketch) in (0..).zip(&directory.sketches) {
            (0..TABLES).for_each(|table| lists[directory.slot(table, sketch)].push(anchor));
        }
        directory.starts.push(0);
        for list in lists {
            directory.anchors.extend(list.into_iter().take(LONGEST_BUCKET).collect::<Vec<u32>>());
            directory.starts.push(directory.anchors.len() as u32);
        }
        directory
    }

    #[inline]
    fn slot(&self, table: usize, sketch: Sketch) -> usize {
        table * self.buckets + (usize::from(sketch.0[table]) & (self.buckets - 1))
    }

    /// The anchors that share a bucket with `sketch` in one table, and by how many bits their sketches differ.
    #[inline]
    pub fn bucket(&self, table: usize, sketch: Sketch) -> impl Iterator<Item = (u32, u32)> {
        let slot = self.slot(table, sketch);
        let anchors = &self.anchors[self.starts[slot] as usize..self.starts[slot + 1] as usize];
        anchors.iter().map(move |&anchor| (anchor, self.sketches[anchor as usize].differences(sketch)))
    }
}

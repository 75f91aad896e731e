//! From a query's sketch to the anchors that might be its own.

use dqf_base::prefetch;
use dqf_distance::Sketch;

/// Each word of a sketch keys a table of its own. Noise flips a few bits, but seldom one in every word.
pub(super) const TABLES: usize = 8;
/// A bucket keeps only its most popular anchors, which bounds the cost of a miss.
const LONGEST_BUCKET: usize = 48;
const LONGEST_NOISY_BUCKET: usize = 96;
/// If most anchors tolerate more differing bits than this, noise flips a bit in nearly every word. Tables then use fewer
/// bits of their word, so that a bucket has about `NOISY_BUCKET` anchors.
const NOISY_TOLERANCE: u32 = 26;
const NOISY_BUCKET: usize = 24;

/// Sketches of unrelated vectors differ in about 64 bits.
const MOST_DIFFERENCES: u32 = 30;
const MOST_NOISY_DIFFERENCES: u32 = 40;
/// The bits of an entry's `anchor` that hold its number.
const NUMBER_BITS: u32 = 24;

/// An anchor, and 32 more bits of its sketch, which rule most out without a trip to memory.
#[derive(Clone, Copy)]
struct Entry {
    /// The low bits are the anchor's number. The high ones say in how many bits the tag may differ.
    anchor: u32,
    tag: u32,
}

/// An anchor's sketch, and in how many bits those of its queries may differ.
#[derive(Clone, Copy)]
pub(super) struct Address {
    sketch: Sketch,
    tolerance: u32,
}

impl Address {
    /// For queries that lie within `angle` radians of the sketched centre.
    pub fn new(sketch: Sketch, angle: f32) -> Self {
        let expected = 128.0 * angle / std::f32::consts::PI;
        // The bits flip about independently, so this is the mean and two and a half standard deviations, with two to spare.
        let tolerance = expected + 2.5 * expected.sqrt() + 2.0;
        Self { sketch, tolerance: tolerance.min(MOST_NOISY_DIFFERENCES as f32) as u32 }
    }
}

#[inline]
fn tag(table: usize, sketch: Sketch) -> u32 {
    u32::from(sketch.0[(table + 3) % TABLES]) << 16 | u32::from(sketch.0[(table + 5) % TABLES])
}

#[derive(Clone, Default)]
pub(super) struct Directory {
    addresses: Vec<Address>,
    /// Buckets in a table: a power of two.
    buckets: usize,
    starts: Vec<u32>,
    entries: Vec<Entry>,
}

impl Directory {
    pub fn new(mut addresses: Vec<Address>) -> Self {
        let noisy = addresses.iter().filter(|address| address.tolerance > NOISY_TOLERANCE).count();
        let is_noisy = 2 * noisy > addresses.len();
        if !is_noisy {
            addresses.iter_mut().for_each(|address| address.tolerance = address.tolerance.min(MOST_DIFFERENCES));
        }
        let longest = if is_noisy { LONGEST_NOISY_BUCKET } else { LONGEST_BUCKET };
        let wanted = if is_noisy { addresses.len() / NOISY_BUCKET } else { 2 * addresses.len() };
        let buckets = wanted.next_power_of_two().clamp(256, 1 << 16);
        let mut directory = Self { addresses, buckets, starts: Vec::new(), entries: Vec::new() };
        let mut lists = vec![Vec::new(); TABLES * buckets];
        for (anchor, &Address { sketch, tolerance }) in (0..1 << NUMBER_BITS).zip(&directory.addresses) {
            // A tag is a quarter of a sketch, and varies more for its size.
            let anchor = anchor | (tolerance / 4 + 2) << NUMBER_BITS;
            (0..TABLES)
                .for_each(|table| lists[directory.slot(table, sketch)].push(Entry { anchor, tag: tag(table, sketch) }));
        }
        directory.starts.push(0);
        for list in lists {
            directory.entries.extend(list.into_iter().take(longest));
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
        let alike = move |entry: &&Entry| (entry.tag ^ own).count_ones() <= entry.anchor >> NUMBER_BITS;
        let anchors = self.entries(table, sketch).iter().filter(alike).map(|entry| entry.anchor % (1 << NUMBER_BITS));
        anchors.filter_map(move |anchor| {
            let address = self.addresses[anchor as usize];
            let differences = address.sketch.differences(sketch);
            (differences <= address.tolerance).then_some((anchor, differences))
        })
    }
}

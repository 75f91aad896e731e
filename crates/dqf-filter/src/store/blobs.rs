//! An array of byte strings.

use std::ops::Range;
use std::sync::Arc;

use super::PAGE;

/// An endless array of byte strings, each empty until it is set. None may be longer than a megabyte.
#[derive(Clone, Debug, Default)]
pub(crate) struct Blobs {
    pages: Arc<Vec<Arc<Page>>>,
}

/// The strings of up to [`PAGE`] rows, end to end.
#[derive(Clone, Debug, Default)]
struct Page {
    ends: Vec<u32>,
    bytes: Vec<u8>,
}

impl Page {
    #[inline]
    fn span(&self, place: usize) -> Option<Range<usize>> {
        let end = *self.ends.get(place)?;
        let start = place.checked_sub(1).map_or(0, |before| self.ends[before]);
        Some(start as usize..end as usize)
    }

    fn set(&mut self, place: usize, blob: &[u8]) {
        let Some(old) = self.span(place) else {
            self.ends.resize(place, self.bytes.len() as u32);
            self.bytes.extend_from_slice(blob);
            return self.ends.push(self.bytes.len() as u32);
        };
        if old.len() == blob.len() {
            return self.bytes[old].copy_from_slice(blob);
        }
        for end in &mut self.ends[place..] {
            *end = *end - old.len() as u32 + blob.len() as u32;
        }
        self.bytes.splice(old, blob.iter().copied());
    }
}

impl Blobs {
    #[inline]
    pub fn get(&self, row: u32) -> &[u8] {
        let page = self.pages.get(row as usize / PAGE);
        page.and_then(|page| Some(&page.bytes[page.span(row as usize % PAGE)?])).unwrap_or_default()
    }

    pub fn set(&mut self, row: u32, blob: &[u8]) {
        if self.get(row) == blob {
            return;
        }
        let pages = Arc::make_mut(&mut self.pages);
        let page = row as usize / PAGE;
        if pages.len() <= page {
            pages.resize_with(page + 1, Arc::default);
        }
        Arc::make_mut(&mut pages[page]).set(row as usize % PAGE, blob);
    }

    /// The rows that are not empty, in order, with their strings.
    pub fn iter(&self) -> impl Iterator<Item = (u32, &[u8])> {
        let rows = self.pages.iter().enumerate().flat_map(|(index, page)| index * PAGE..index * PAGE + page.ends.len());
        rows.map(|row| (row as u32, self.get(row as u32))).filter(|(_, blob)| !blob.is_empty())
    }
}

//! An array of plain values.

use std::sync::Arc;

use super::PAGE;

/// An endless array, in which every value is the default until it is set.
#[derive(Clone, Debug, Default)]
pub(crate) struct Paged<T> {
    pages: Arc<Vec<Option<Arc<[T; PAGE]>>>>,
}

impl<T: Copy + Default> Paged<T> {
    #[inline]
    pub fn get(&self, index: usize) -> T {
        match self.pages.get(index / PAGE) {
            Some(Some(page)) => page[index % PAGE],
            _ => T::default(),
        }
    }

    pub fn set(&mut self, index: usize, value: T) {
        let pages = Arc::make_mut(&mut self.pages);
        if pages.len() <= index / PAGE {
            pages.resize(index / PAGE + 1, None);
        }
        let page = pages[index / PAGE].get_or_insert_with(|| Arc::new([T::default(); PAGE]));
        Arc::make_mut(page)[index % PAGE] = value;
    }
}

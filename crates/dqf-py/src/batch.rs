//! Vectors on their way into an index, with their ids, labels and attributes.

use dqf::{AddOptions, Attributes, BuildOptions};
use pyo3::prelude::*;

use crate::arguments::{self, Vectors};
use crate::attributes;
use crate::ids::{IdList, Ids};

type Given<'a, 'py> = Option<&'a Bound<'py, PyAny>>;

pub(crate) struct Batch<'py> {
    pub(crate) vectors: Vectors<'py>,
    ids: Option<Ids<'py>>,
    labels: Option<Vec<String>>,
    attributes: Option<Attributes>,
}

/// The options of `build` and of `add` have the same setters, but no trait for them.
macro_rules! with_batch {
    ($batch:expr, $options:expr) => {{
        let mut options = match $batch.ids.as_ref().map(Ids::list).transpose()? {
            None => $options,
            Some(IdList::Integers(ids)) => $options.ids(ids),
            Some(IdList::Strings(ids)) => $options.string_ids(ids),
        };
        if let Some(labels) = &$batch.labels {
            options = options.labels(labels);
        }
        if let Some(attributes) = &$batch.attributes {
            options = options.attributes(attributes);
        }
        Ok(options)
    }};
}

impl<'py> Batch<'py> {
    pub(crate) fn new(vectors: Vectors<'py>, ids: Given<'_, 'py>, labels: Given, attributes: Given) -> PyResult<Self> {
        let rows = vectors.matrix()?.rows();
        Ok(Self {
            ids: Ids::optional("ids", ids)?,
            labels: arguments::labels(labels)?,
            attributes: attributes.map(|given| attributes::attributes(given, rows, vectors.is_single())).transpose()?,
            vectors,
        })
    }

    pub(crate) fn for_build<'a>(&'a self, options: BuildOptions<'a>) -> PyResult<BuildOptions<'a>> {
        with_batch!(self, options)
    }

    pub(crate) fn for_add<'a>(&'a self, options: AddOptions<'a>) -> PyResult<AddOptions<'a>> {
        with_batch!(self, options)
    }

    pub(crate) fn string_ids(&self) -> Option<&[String]> {
        if let Ok(IdList::Strings(ids)) = self.ids.as_ref()?.list() { Some(ids) } else { None }
    }
}

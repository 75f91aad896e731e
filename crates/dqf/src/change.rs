//! One write, as it is applied to a snapshot, kept for a rebuild under way, and written to the log.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use crate::options::check_names;
use crate::preset::Settings;
use crate::{Attributes, Matrix, Result};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub(crate) enum Change<'a> {
    Add(Batch<'a>),
    Remove(Cow<'a, [i64]>),
    SetAttributes(Cow<'a, [i64]>, Cow<'a, Attributes>),
}

/// Vectors to be added, with their names. An id that is in use is replaced.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Batch<'a> {
    /// The log keeps them as they are in memory, and not as text.
    #[serde(skip)]
    pub vectors: Cow<'a, [f32]>,
    pub ids: Cow<'a, [i64]>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub labels: Option<Cow<'a, [String]>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub string_ids: Option<Cow<'a, [String]>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub attributes: Option<Cow<'a, Attributes>>,
}

impl Batch<'_> {
    pub fn rows(&self) -> usize {
        self.ids.len()
    }

    pub fn vector(&self, row: usize) -> &[f32] {
        let dim = self.vectors.len() / self.rows();
        &self.vectors[row * dim..][..dim]
    }

    pub fn label(&self, row: usize) -> Option<&str> {
        self.labels.as_ref().map(|labels| labels[row].as_str())
    }
}

impl Change<'_> {
    pub fn ids(&self) -> &[i64] {
        match self {
            Self::Add(Batch { ids, .. }) | Self::Remove(ids) | Self::SetAttributes(ids, _) => ids,
        }
    }

    /// How many ids it names. One that only makes attributes known counts too, or the log would pass for empty.
    pub fn rows(&self) -> usize {
        self.ids().len().max(matches!(self, Self::SetAttributes(..)).into())
    }

    pub fn into_owned(self) -> Change<'static> {
        match self {
            Self::Add(Batch { vectors, ids, labels, string_ids, attributes }) => Change::Add(Batch {
                vectors: vectors.into_owned().into(),
                ids: ids.into_owned().into(),
                labels: labels.map(|labels| labels.into_owned().into()),
                string_ids: string_ids.map(|ids| ids.into_owned().into()),
                attributes: attributes.map(|attributes| Cow::Owned(attributes.into_owned())),
            }),
            Self::Remove(ids) => Change::Remove(ids.into_owned().into()),
            Self::SetAttributes(ids, attributes) => {
                Change::SetAttributes(ids.into_owned().into(), Cow::Owned(attributes.into_owned()))
            }
        }
    }

    /// Refuses what a caller's write would have been refused for. A change that was read from a log needs this.
    pub fn check(&self, settings: &Settings) -> Result<()> {
        let Self::Add(batch) = self else { return Ok(()) };
        let vectors = Matrix::new(&batch.vectors, settings.dim)?;
        vectors.check(settings.dim, settings.metric)?;
        check_names(vectors.rows(), Some(&batch.ids), batch.string_ids.as_deref(), batch.labels.as_deref())
    }
}

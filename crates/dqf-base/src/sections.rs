//! Named runs of bytes: how each part of an index saves itself without knowing the file around it.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fs::File;
use std::ops::Range;

use bytemuck::Pod;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{Buffer, CACHE_LINE};

/// Why saved contents cannot be right.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub struct Damage(pub String);

/// Refuses saved contents, giving `fault` as the reason, unless `holds`.
pub fn ensure(holds: bool, fault: &str) -> Result<(), Damage> {
    if holds { Ok(()) } else { Err(Damage(fault.to_owned())) }
}

/// Collects the sections to be written. Arrays are borrowed, not copied.
#[derive(Default)]
pub struct SectionWriter<'a>(Vec<(&'static str, Cow<'a, [u8]>)>);

impl<'a> SectionWriter<'a> {
    /// Adds an array of plain values.
    pub fn array<T: Pod>(&mut self, name: &'static str, values: &'a [T]) {
        self.0.push((name, Cow::Borrowed(bytemuck::cast_slice(values))));
    }

    /// Adds a small structured value.
    pub fn json(&mut self, name: &'static str, value: &impl Serialize) {
        let text = serde_json::to_vec(value).expect("saved types have string or integer keys only");
        self.0.push((name, Cow::Owned(text)));
    }

    /// The sections, in the order they were added.
    pub fn iter(&self) -> impl Iterator<Item = (&'static str, &[u8])> {
        self.0.iter().map(|(name, bytes)| (*name, bytes.as_ref()))
    }
}

/// Gives out the sections of saved contents.
pub struct SectionReader<'a> {
    contents: &'a [u8],
    file: Option<&'a File>,
    places: BTreeMap<String, Range<usize>>,
}

impl<'a> SectionReader<'a> {
    /// Reads sections at `places` in `contents`. Arrays are mapped from `file` if given, and else copied.
    pub fn new(
        contents: &'a [u8],
        file: Option<&'a File>,
        places: BTreeMap<String, Range<usize>>,
    ) -> Result<Self, Damage> {
        for (name, place) in &places {
            let fits = contents.get(place.clone()).is_some() && place.start.is_multiple_of(CACHE_LINE);
            ensure(fits, &format!("section {name:?} is out of place"))?;
        }
        Ok(Self { contents, file, places })
    }

    /// Maps all of `file`, to give to [`Self::new`] as the contents.
    pub fn map(file: &File) -> std::io::Result<Buffer<u8>> {
        Buffer::mapped(file, 0, usize::try_from(file.metadata()?.len()).map_err(std::io::Error::other)?)
    }

    /// Whether there is a section of this name.
    pub fn has(&self, name: &str) -> bool {
        self.places.contains_key(name)
    }

    fn place(&self, name: &str) -> Result<Range<usize>, Damage> {
        self.places.get(name).cloned().ok_or_else(|| Damage(format!("section {name:?} is missing")))
    }

    /// An array of plain values.
    pub fn array<T: Pod>(&self, name: &str) -> Result<Buffer<T>, Damage> {
        let place = self.place(name)?;
        ensure(place.len().is_multiple_of(size_of::<T>()), &format!("section {name:?} ends inside a value"))?;
        let len = place.len() / size_of::<T>();
        if let Some(Ok(mapped)) = self.file.map(|file| Buffer::mapped(file, place.start as u64, len)) {
            return Ok(mapped);
        }
        let mut copy = Buffer::<T>::zeroed(len);
        bytemuck::cast_slice_mut(&mut copy).copy_from_slice(&self.contents[place]);
        Ok(copy)
    }

    /// A structured value.
    pub fn json<T: DeserializeOwned>(&self, name: &str) -> Result<T, Damage> {
        serde_json::from_slice(&self.contents[self.place(name)?])
            .map_err(|error| Damage(format!("section {name:?} cannot be read: {error}")))
    }
}

//! Named runs of bytes: how each part of an index saves itself without knowing the file around it.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fs::File;
use std::ops::Range;
use std::sync::OnceLock;

use bytemuck::Pod;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{Buffer, CACHE_LINE, Rows};

/// Why saved contents cannot be right.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub struct Damage(pub String);

/// Refuses saved contents, giving `fault` as the reason, unless `holds`.
pub fn ensure(holds: bool, fault: &str) -> Result<(), Damage> {
    if holds { Ok(()) } else { Err(Damage(fault.to_owned())) }
}

struct Section<'a> {
    name: &'static str,
    pieces: Vec<Cow<'a, [u8]>>,
    /// The pieces in one run, if anyone has asked for that.
    joined: OnceLock<Vec<u8>>,
}

impl Section<'_> {
    fn whole(&self) -> &[u8] {
        if let [only] = &self.pieces[..] { only } else { self.joined.get_or_init(|| self.pieces.concat()) }
    }
}

/// Collects the sections to be written. Arrays are borrowed, not copied.
#[derive(Default)]
pub struct SectionWriter<'a>(Vec<Section<'a>>);

impl<'a> SectionWriter<'a> {
    fn add(&mut self, name: &'static str, pieces: Vec<Cow<'a, [u8]>>) {
        self.0.push(Section { name, pieces, joined: OnceLock::new() });
    }

    /// Adds an array of plain values.
    pub fn array<T: Pod>(&mut self, name: &'static str, values: &'a [T]) {
        self.add(name, vec![Cow::Borrowed(bytemuck::cast_slice(values))]);
    }

    /// Adds a copy of an array of plain values.
    pub fn copy<T: Pod>(&mut self, name: &'static str, values: &[T]) {
        self.add(name, vec![Cow::Owned(bytemuck::cast_slice(values).to_vec())]);
    }

    /// Adds the values of `rows` as one array.
    pub fn rows<T: Pod>(&mut self, name: &'static str, rows: &'a Rows<T>) {
        self.add(name, rows.slices().into_iter().map(|slice| Cow::Borrowed(bytemuck::cast_slice(slice))).collect());
    }

    /// Adds a small structured value.
    pub fn json(&mut self, name: &'static str, value: &impl Serialize) {
        let text = serde_json::to_vec(value).expect("saved types have string or integer keys only");
        self.add(name, vec![Cow::Owned(text)]);
    }

    /// The sections, in the order they were added. One that is in pieces is copied; [`Self::pieces`] copies nothing.
    pub fn iter(&self) -> impl Iterator<Item = (&'static str, &[u8])> {
        self.0.iter().map(|section| (section.name, section.whole()))
    }

    /// The sections, in the order they were added, each as the pieces that it is made of.
    pub fn pieces(&self) -> impl Iterator<Item = (&'static str, Vec<&[u8]>)> {
        self.0.iter().map(|section| (section.name, section.pieces.iter().map(Cow::as_ref).collect()))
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

    /// An array of plain values, as rows of `width`.
    pub fn rows<T: Pod>(&self, name: &str, width: usize) -> Result<Rows<T>, Damage> {
        let values = self.array::<T>(name)?;
        ensure(width > 0 && values.len().is_multiple_of(width), &format!("section {name:?} ends inside a row"))?;
        Ok(Rows::new(values, width))
    }

    /// A structured value.
    pub fn json<T: DeserializeOwned>(&self, name: &str) -> Result<T, Damage> {
        serde_json::from_slice(&self.contents[self.place(name)?])
            .map_err(|error| Damage(format!("section {name:?} cannot be read: {error}")))
    }
}

//! A file that is read in place.
#![allow(unsafe_code)]

use std::fs::File;
use std::ops::Deref;

use memmap2::Mmap;

/// The bytes of a file. They take no memory of the process's own: the system drops and rereads pages as it needs to.
///
/// The file must not be changed in place meanwhile. Reading past the end of one that was cut short ends the process.
#[derive(Debug)]
pub struct MappedFile(Mmap);

impl MappedFile {
    /// Maps all of `file`.
    pub fn new(file: &File) -> std::io::Result<Self> {
        // SAFETY: the map is only read, as plain bytes, and callers pass on the demand that the file stays as it is.
        unsafe { Mmap::map(file) }.map(Self)
    }
}

impl Deref for MappedFile {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.0
    }
}

//! The layout of an index file: a header, aligned sections, and a manifest that lists them.

use std::collections::BTreeMap;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::Range;

use bytemuck::{Pod, Zeroable};
use dqf_base::{CACHE_LINE, Damage, SectionWriter, ensure};
use xxhash_rust::xxh3::Xxh3;

const MAGIC: [u8; 8] = *b"DQFINDEX";
const VERSION: u32 = 3;
/// Hashed and written together, while it is in the cache. Written at a multiple of this, it can stay in the page cache
/// as one huge page, which makes searches of the mapped file faster.
const PIECE: usize = 2 << 20;

const _: () = assert!(cfg!(target_endian = "little"), "index files are mapped as they are, and are little-endian");

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Header {
    magic: [u8; 8],
    version: u32,
    unused: u32,
    file_len: u64,
    manifest_start: u64,
    manifest_len: u64,
    reserved: [u8; 16],
    checksum: u64,
}

impl Header {
    /// `body` has taken in all that follows the header.
    fn checksum(&self, mut body: Xxh3) -> u64 {
        body.update(&bytemuck::bytes_of(self)[..std::mem::offset_of!(Self, checksum)]);
        body.digest()
    }
}

/// Returns the file's checksum.
pub(crate) fn write(sections: &SectionWriter, out: &mut (impl Write + Seek)) -> io::Result<u64> {
    let mut header =
        Header { magic: MAGIC, version: VERSION, file_len: size_of::<Header>() as u64, ..Header::zeroed() };
    out.write_all(bytemuck::bytes_of(&header))?;
    let (mut body, mut manifest) = (Xxh3::new(), BTreeMap::new());
    let mut append = |pieces: &[&[u8]]| {
        let start = header.file_len.next_multiple_of(CACHE_LINE as u64);
        let padding = &[0; CACHE_LINE][..(start - header.file_len) as usize];
        for bytes in [padding].iter().chain(pieces) {
            let to_boundary = (header.file_len.next_multiple_of(PIECE as u64) - header.file_len) as usize;
            let (head, rest) = bytes.split_at(bytes.len().min(to_boundary));
            for piece in [head].into_iter().chain(rest.chunks(PIECE)) {
                body.update(piece);
                out.write_all(piece)?;
            }
            header.file_len += bytes.len() as u64;
        }
        io::Result::Ok((start, header.file_len - start))
    };
    for (name, pieces) in sections.pieces() {
        manifest.insert(name, append(&pieces)?);
    }
    (header.manifest_start, header.manifest_len) = append(&[&serde_json::to_vec(&manifest)?])?;
    header.checksum = header.checksum(body);
    out.seek(SeekFrom::Start(0))?;
    out.write_all(bytemuck::bytes_of(&header))?;
    Ok(header.checksum)
}

/// The checksum that a file's header gives. Nothing is checked.
pub(super) fn checksum(mut file: impl Read) -> io::Result<u64> {
    let mut header = Header::zeroed();
    file.read_exact(bytemuck::bytes_of_mut(&mut header))?;
    Ok(header.checksum)
}

/// Checks `file`, and tells where its sections are.
pub(crate) fn places(file: &[u8]) -> Result<BTreeMap<String, Range<usize>>, Damage> {
    ensure(!file.is_empty(), "the file is empty")?;
    ensure(file.starts_with(&MAGIC[..MAGIC.len().min(file.len())]), "this is not a DQF index")?;
    let (header, rest) = file.split_at_checked(size_of::<Header>()).ok_or(Damage("the file is cut short".into()))?;
    let header: Header = bytemuck::pod_read_unaligned(header);
    let (version, saved, found) = (header.version, header.file_len, file.len() as u64);
    ensure(version <= VERSION, &format!("format version {version} is newer than this release, which reads {VERSION}"))?;
    ensure(saved <= found, &format!("the file is cut short: it has {found} of its {saved} bytes"))?;
    ensure(saved == found, &format!("the file has {found} bytes, but was saved with {saved}"))?;
    let mut body = Xxh3::new();
    body.update(rest);
    ensure(header.checksum(body) == header.checksum && version > 0, "the file is damaged: its checksum is wrong")?;

    let span = |start: usize, len: usize| start..start.saturating_add(len);
    let manifest = file.get(span(header.manifest_start as usize, header.manifest_len as usize)).unwrap_or_default();
    let manifest: BTreeMap<String, (usize, usize)> =
        serde_json::from_slice(manifest).map_err(|error| Damage(format!("the manifest cannot be read: {error}")))?;
    Ok(manifest.into_iter().map(|(name, (start, len))| (name, span(start, len))).collect())
}

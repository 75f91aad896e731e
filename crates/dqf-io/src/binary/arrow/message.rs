//! Reads and decompresses one message.
//!
//! The arrow-ipc crate's own readers set aside whatever memory a file claims to need, and their Zstandard is C.

use std::io::{BufRead, Read};

use arrow_buffer::Buffer;
use arrow_ipc::CompressionType;
use lz4_flex::frame::FrameDecoder;
use ruzstd::decoding::StreamingDecoder;

use super::damaged;
use crate::binary::packed::{at_end, read_u32};
use crate::error::{Fault, Outcome};

/// Comes before a message's length, except in files from before Arrow 0.15.
const CONTINUATION: u32 = u32::MAX;
/// A compressed buffer starts with its full length, or with this if it was stored as it is.
const STORED: i64 = -1;
/// What the widest values are aligned to. The decoder would copy a buffer that is not.
const ALIGNMENT: usize = 16;

pub(super) struct Message {
    header: Vec<u8>,
    pub body: Buffer,
}

impl Message {
    /// `None` at the end of the stream.
    pub fn read(reader: &mut dyn BufRead) -> Outcome<Option<Self>> {
        if at_end(reader)? {
            return Ok(None);
        }
        let length = match read_u32(reader)? {
            CONTINUATION => read_u32(reader)?,
            length => length,
        };
        if length == 0 {
            return Ok(None);
        }
        let mut header = read_bytes(reader, length.into())?;
        let body = read_bytes(reader, u64::try_from(parse(&header)?.bodyLength()).map_err(damaged)?)?;
        let body = Buffer::from_vec(decompress(&mut header, body)?);
        Ok(Some(Self { header, body }))
    }

    pub fn header(&self) -> Outcome<arrow_ipc::Message<'_>> {
        parse(&self.header)
    }
}

/// Memory grows only as the bytes arrive.
pub(super) fn read_bytes(reader: &mut dyn Read, length: u64) -> Outcome<Vec<u8>> {
    let mut bytes = Vec::new();
    if reader.take(length).read_to_end(&mut bytes)? as u64 == length { Ok(bytes) } else { Err(Fault::cut_short()) }
}

fn parse(header: &[u8]) -> Outcome<arrow_ipc::Message<'_>> {
    arrow_ipc::root_as_message(header).map_err(damaged)
}

fn batch(header: &[u8]) -> Outcome<Option<arrow_ipc::RecordBatch<'_>>> {
    let message = parse(header)?;
    Ok(message.header_as_record_batch().or_else(|| message.header_as_dictionary_batch()?.data()))
}

/// Returns a body in which every buffer is [`STORED`], and writes their new places into the header.
fn decompress(header: &mut [u8], body: Vec<u8>) -> Outcome<Vec<u8>> {
    let compressed = batch(header)?.and_then(|batch| Some((batch.compression()?.codec(), batch.buffers()?)));
    let Some((codec, buffers)) = compressed else { return Ok(body) };
    let mut plain = Vec::new();
    let mut places = Vec::new();
    for buffer in buffers {
        let bytes = body.get(buffer.offset() as usize..).and_then(|rest| rest.get(..buffer.length() as usize));
        let bytes = bytes.ok_or_else(|| damaged("a buffer lies outside its batch"))?;
        let start = (plain.len() + size_of::<i64>()).next_multiple_of(ALIGNMENT) - size_of::<i64>();
        plain.resize(start, 0);
        plain.extend(STORED.to_le_bytes());
        if !bytes.is_empty() {
            append_decompressed(codec, bytes, &mut plain)?;
        }
        places.extend(arrow_ipc::Buffer::new(start as i64, (plain.len() - start) as i64).0);
    }
    let at = buffers.bytes().as_ptr().addr() - header.as_ptr().addr();
    header[at..at + places.len()].copy_from_slice(&places);
    // In a damaged header the places may overlap the fields that lead to them.
    let is_intact = batch(header)?.and_then(|batch| batch.buffers()).is_some_and(|buffers| {
        buffers.bytes().as_ptr() == header[at..].as_ptr() && buffers.bytes().len() == places.len()
    });
    if is_intact { Ok(plain) } else { Err(damaged("a header overlaps itself")) }
}

fn append_decompressed(codec: CompressionType, buffer: &[u8], plain: &mut Vec<u8>) -> Outcome<()> {
    let (length, packed) = buffer.split_first_chunk().ok_or_else(Fault::cut_short)?;
    let (mut decoder, length): (Box<dyn Read>, u64) = match (i64::from_le_bytes(*length), codec) {
        (0, _) => return Ok(()),
        (STORED, _) => (Box::new(packed), packed.len() as u64),
        (length, CompressionType::LZ4_FRAME) => (Box::new(FrameDecoder::new(packed)), length as u64),
        (length, CompressionType::ZSTD) => (Box::new(StreamingDecoder::new(packed).map_err(damaged)?), length as u64),
        _ => return Err(Fault::unsupported("it is compressed by neither LZ4 nor Zstandard")),
    };
    let found = decoder.by_ref().take(length).read_to_end(plain).map_err(damaged)? as u64;
    let has_more = decoder.read(&mut [0]).map_err(damaged)? > 0;
    if found == length && !has_more { Ok(()) } else { Err(damaged("a buffer is not as long as it claims")) }
}

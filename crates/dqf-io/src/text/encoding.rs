//! Turns text in any encoding into UTF-8.

use std::io::{BufRead, BufReader};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;

use crate::error::{Fault, Outcome, excerpt};
use crate::source::Source;

/// The source without its byte-order mark, and the encoding it was in. UTF-8 passes through unchecked.
pub(super) fn decode(mut source: Source, named: Option<&str>) -> Outcome<(Box<dyn BufRead>, &'static Encoding)> {
    if source.head.starts_with(b"\xff\xfe\0\0") || source.head.starts_with(b"\0\0\xfe\xff") {
        return Err(Fault::unsupported("the text is UTF-32; save it as UTF-8"));
    }
    let named = named.map(by_name).transpose()?;
    let (encoding, mark) = (Encoding::for_bom(&source.head))
        .unwrap_or_else(|| (named.or_else(|| unmarked_utf16(&source.head)).unwrap_or(UTF_8), 0));
    source.reader.read_exact(&mut [0; 3][..mark])?;
    if encoding == UTF_8 {
        return Ok((source.reader, encoding));
    }
    let decoder = DecodeReaderBytesBuilder::new().encoding(Some(encoding)).build(source.reader);
    Ok((Box::new(BufReader::new(decoder)), encoding))
}

fn by_name(name: &str) -> Outcome<&'static Encoding> {
    // Python's and Windows' names for encodings that the WHATWG standard calls otherwise.
    let lower = name.to_ascii_lowercase();
    let label = match lower.as_str() {
        "cp932" => "shift_jis",
        "cp936" => "gbk",
        "cp949" => "euc-kr",
        "cp950" => "big5",
        "cp874" => "windows-874",
        "latin-1" => "latin1",
        "utf-16-le" => "utf-16le",
        "utf-16-be" => "utf-16be",
        "utf-8-sig" => "utf-8",
        other => other,
    };
    Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(|| {
        Fault::unsupported(format!("no encoding is called {}; try windows-1252, utf-16le or shift_jis", excerpt(name)))
    })
}

/// Text that is mostly digits has a zero in every other byte as UTF-16, and hardly any in other encodings.
fn unmarked_utf16(head: &[u8]) -> Option<&'static Encoding> {
    let pairs = head.as_chunks::<2>().0;
    let is_text = |byte: u8| byte.is_ascii_graphic() || byte.is_ascii_whitespace();
    let mostly =
        |low: usize| pairs.iter().filter(|pair| is_text(pair[low]) && pair[1 - low] == 0).count() * 2 > pairs.len();
    mostly(0).then_some(UTF_16LE).or_else(|| mostly(1).then_some(UTF_16BE))
}

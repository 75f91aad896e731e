//! Numbered lines of bounded length, with any line end, and a look at the first few.

use std::collections::VecDeque;
use std::io::BufRead;

use encoding_rs::{Encoding, UTF_8};

use super::encoding::decode;
use crate::error::{Fault, Outcome, excerpt};
use crate::source::Source;
use crate::{MAX_LINE_BYTES, ReadOptions};

const SAMPLE_LINES: usize = 200;
const SAMPLE_BYTES: usize = 1 << 20;

#[derive(Clone)]
pub(super) struct Line {
    /// From 1.
    pub number: usize,
    pub text: String,
    /// The encoding, if the line has bytes that are not valid in it.
    pub invalid_in: Option<&'static Encoding>,
}

impl Line {
    /// Whether the line holds nothing, or only the code fence that came along from a chat or a README.
    pub fn is_blank(&self) -> bool {
        let text = self.text.trim_ascii();
        text.is_empty() || text.strip_prefix("```").is_some_and(|language| language.chars().all(char::is_alphabetic))
    }

    /// Refuses text from this line that lost characters in decoding. Those in a title or a header do no harm.
    pub fn check_decoded(&self, text: &str) -> Outcome<()> {
        match self.invalid_in {
            Some(encoding) if text.contains(char::REPLACEMENT_CHARACTER) => Err(Fault::ambiguous(format!(
                "{} is not {}; name the encoding, as in --encoding windows-1252",
                excerpt(text),
                encoding.name()
            ))),
            _ => Ok(()),
        }
    }
}

pub(super) struct Lines {
    reader: Box<dyn BufRead>,
    encoding: &'static Encoding,
    count: usize,
    ahead: VecDeque<Line>,
}

impl Lines {
    pub fn open(source: Source, options: &ReadOptions) -> Outcome<Self> {
        let (reader, encoding) = decode(source, options.encoding.as_deref())?;
        let mut lines = Self { reader, encoding, count: 0, ahead: VecDeque::new() };
        while lines.count < options.skip_lines && lines.read()?.is_some() {}
        let mut bytes = 0;
        // However long the lines are, a title, a header and some data are needed.
        while lines.ahead.len() < SAMPLE_LINES && (bytes < SAMPLE_BYTES || lines.ahead.len() < 8) {
            let Some(line) = lines.read()? else { break };
            if !(line.is_blank() && lines.ahead.is_empty()) {
                bytes += line.text.len();
                lines.ahead.push_back(line);
            }
        }
        match lines.ahead.front() {
            None => Err(Fault::no_rows()),
            Some(line)
                if line.text.matches('\0').count() > 1 && line.text.contains(|c| ('\x01'..'\t').contains(&c)) =>
            {
                Err(Fault::malformed("this is not text; if the name is misleading, give --format"))
            }
            Some(_) => Ok(lines),
        }
    }

    /// The first lines, from the first that is not blank. `next` will still give them.
    pub fn sample(&mut self) -> &[Line] {
        self.ahead.make_contiguous()
    }

    pub fn next(&mut self) -> Outcome<Option<Line>> {
        self.ahead.pop_front().map_or_else(|| self.read(), |line| Ok(Some(line)))
    }

    pub fn next_filled(&mut self) -> Outcome<Option<Line>> {
        loop {
            match self.next()? {
                Some(line) if line.is_blank() => {}
                other => return Ok(other),
            }
        }
    }

    fn read(&mut self) -> Outcome<Option<Line>> {
        let number = self.count + 1;
        let Some(bytes) = self.read_bytes().map_err(|fault| fault.at_line(number))? else { return Ok(None) };
        self.count = number;
        let (mut text, is_invalid) = match String::from_utf8(bytes) {
            // A decoder has already put its mark in place of invalid bytes.
            Ok(text) => (text, self.encoding != UTF_8),
            Err(error) => (String::from_utf8_lossy(error.as_bytes()).into_owned(), true),
        };
        // Files joined by `cat` keep their byte-order marks, and DOS ends a file with Ctrl-Z.
        if text.starts_with('\u{feff}') || text == "\x1a" {
            text.remove(0);
        }
        let is_invalid = is_invalid && text.contains(char::REPLACEMENT_CHARACTER);
        Ok(Some(Line { number, text, invalid_in: is_invalid.then_some(self.encoding) }))
    }

    fn read_bytes(&mut self) -> Outcome<Option<Vec<u8>>> {
        let mut bytes = Vec::new();
        loop {
            let buffer = self.reader.fill_buf()?;
            if buffer.is_empty() {
                return Ok((!bytes.is_empty()).then_some(bytes));
            }
            let end = memchr::memchr2(b'\n', b'\r', buffer);
            let (length, mark) = (end.unwrap_or(buffer.len()), end.map(|end| buffer[end]));
            if bytes.len() + length > MAX_LINE_BYTES {
                return Err(too_long("the line"));
            }
            bytes.extend_from_slice(&buffer[..length]);
            self.reader.consume(length + usize::from(mark.is_some()));
            if mark == Some(b'\r') && self.reader.fill_buf()?.first() == Some(&b'\n') {
                self.reader.consume(1);
            }
            if mark.is_some() {
                return Ok(Some(bytes));
            }
        }
    }
}

pub(super) fn too_long(what: &str) -> Fault {
    Fault::too_large(format!("{what} is past the limit of {} MiB", MAX_LINE_BYTES >> 20))
}

//! A loopback server that misbehaves on cue. It writes HTTP by hand because a server library would not let it.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;

#[derive(Clone)]
pub enum Reply {
    Honest,
    /// Promises the range, and hangs up after this many bytes.
    Cut(usize),
    /// Promises the range, and falls silent after this many bytes.
    Stall(usize),
    /// Sends the file from its start, and hangs up after this many bytes.
    IgnoreRange(usize),
    /// Sends the range from this byte, whatever was asked.
    RangeFrom(usize),
    Redirect(String),
    Status(u16),
}

pub struct Server {
    pub url: String,
    starts: Arc<Mutex<Vec<usize>>>,
}

impl Server {
    /// Follows the script, one reply a request, and then repeats its last line.
    pub fn start(file: &[u8], script: &[Reply]) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let server = Self { url: format!("http://{}/file", listener.local_addr().unwrap()), starts: Arc::default() };
        let (file, script, starts) = (file.to_vec(), script.to_vec(), server.starts.clone());
        thread::spawn(move || {
            for (request, stream) in listener.incoming().enumerate() {
                let stream = stream.unwrap();
                let (start, end) = requested_range(&stream);
                starts.lock().unwrap().push(start);
                // A client that refuses an answer hangs up in the middle of it.
                let _ = answer(stream, &script[request.min(script.len() - 1)], &file, start, end.min(file.len()));
            }
        });
        server
    }

    /// The first byte that each request asked for.
    pub fn starts(&self) -> Vec<usize> {
        self.starts.lock().unwrap().clone()
    }
}

fn requested_range(stream: &TcpStream) -> (usize, usize) {
    let head: Vec<_> = BufReader::new(stream).lines().map(Result::unwrap).take_while(|line| !line.is_empty()).collect();
    let range = head.iter().find_map(|line| line.strip_prefix("range: bytes=")).expect("a request names its range");
    let (first, last) = range.split_once('-').unwrap();
    (first.parse().unwrap(), last.parse::<usize>().unwrap() + 1)
}

fn answer(mut stream: TcpStream, reply: &Reply, file: &[u8], start: usize, end: usize) -> std::io::Result<()> {
    let range = |start: usize| {
        (format!("206 Partial Content\r\nContent-Range: bytes {start}-{}/{}", end - 1, file.len()), &file[start..end])
    };
    let ((head, body), sent) = match *reply {
        Reply::Honest => (range(start), usize::MAX),
        Reply::Cut(sent) | Reply::Stall(sent) => (range(start), sent),
        Reply::IgnoreRange(sent) => (("200 OK".to_owned(), file), sent),
        Reply::RangeFrom(start) => (range(start), usize::MAX),
        Reply::Redirect(ref url) => ((format!("302 Found\r\nLocation: {url}"), &file[..0]), 0),
        Reply::Status(code) => ((format!("{code} No"), &file[..0]), 0),
    };
    write!(stream, "HTTP/1.1 {head}\r\nContent-Length: {}\r\nConnection: close\r\n\r\n", body.len())?;
    stream.write_all(&body[..sent.min(body.len())])?;
    if let Reply::Stall(_) = reply {
        stream.read_to_end(&mut Vec::new())?;
    }
    Ok(())
}

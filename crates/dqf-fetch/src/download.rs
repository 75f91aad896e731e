//! Brings the bytes of one address into a file, resuming and retrying.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom, Write};
use std::path::Path;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use anyhow::{Result, anyhow, bail};
use ureq::http::{Response, StatusCode, header};
use ureq::tls::{RootCerts, TlsConfig};
use ureq::{Agent, Body, Proxy};

use crate::progress;

#[derive(Clone, Copy)]
pub struct Patience {
    /// Tries in a row that get no further before an address is given up.
    pub tries: u32,
    /// Doubles with each such try.
    pub first_pause: Duration,
    /// How long a connection may stay silent.
    pub silence: Duration,
}

impl Default for Patience {
    fn default() -> Self {
        Self { tries: 4, first_pause: Duration::from_secs(1), silence: Duration::from_secs(30) }
    }
}

/// What is wanted of the file at an address.
#[derive(Clone, Copy)]
pub struct Extent {
    /// The bytes to take from its start.
    pub wanted: u64,
    /// Its whole size.
    pub total: u64,
}

enum Attempt {
    Complete,
    /// Trying again may help.
    Interrupted(anyhow::Error),
}

pub struct Downloader {
    agent: Agent,
    patience: Patience,
}

impl Downloader {
    pub fn new(patience: Patience, proxy: Option<Proxy>, roots: RootCerts) -> Self {
        #[allow(deprecated, reason = "ring lacks post-quantum key exchange, and these downloads are public")]
        let ring = Arc::new(rustls::crypto::ring::default_provider());
        let config = Agent::config_builder()
            .tls_config(TlsConfig::builder().unversioned_rustls_crypto_provider(ring).root_certs(roots).build())
            .proxy(proxy)
            .user_agent(concat!("dqf-fetch/", env!("CARGO_PKG_VERSION")))
            .http_status_as_error(false)
            .timeout_connect(Some(patience.silence))
            .timeout_per_read(Some(patience.silence));
        Self { agent: config.build().into(), patience }
    }

    /// Completes `part`. After a failure it holds what has arrived, for a later call to resume from.
    pub fn download(&self, url: &str, extent: Extent, part: &Path) -> Result<()> {
        let mut file = File::options().create(true).write(true).truncate(false).open(part)?;
        let (mut furthest, mut fruitless) = (file.metadata()?.len(), 0);
        while let Attempt::Interrupted(cause) = self.attempt(url, extent, &mut file)? {
            // Only new ground counts, or a server that cuts every connection and ignores ranges would never end.
            let length = file.metadata()?.len();
            fruitless = if length > furthest { 0 } else { fruitless + 1 };
            furthest = furthest.max(length);
            if fruitless == self.patience.tries {
                return Err(cause.context(format!("no progress in {fruitless} tries")));
            }
            eprintln!("{cause:#}; trying again");
            thread::sleep(self.patience.first_pause * (1 << fruitless.saturating_sub(1)));
        }
        Ok(file.sync_all()?)
    }

    fn attempt(&self, url: &str, extent: Extent, file: &mut File) -> Result<Attempt> {
        let held = Some(file.metadata()?.len()).filter(|&held| held <= extent.wanted).unwrap_or(0);
        if held == extent.wanted {
            return Ok(Attempt::Complete);
        }
        let request = self.agent.get(url).header(header::RANGE, format!("bytes={held}-{}", extent.wanted - 1));
        let response = match request.call() {
            Ok(response) if is_passing_trouble(response.status()) => {
                return Ok(Attempt::Interrupted(anyhow!("the server answered {}", response.status())));
            }
            Ok(response) => response,
            Err(error) if is_distrust(&error) => {
                bail!("{error}; to trust another certificate authority, set SSL_CERT_FILE")
            }
            Err(error) => return Ok(Attempt::Interrupted(error.into())),
        };
        let start = start_of_body(&response, held, extent)?;
        file.set_len(start)?;
        file.seek(SeekFrom::Start(start))?;
        receive(response.into_body().into_reader(), file, start, extent.wanted)
    }
}

fn is_passing_trouble(status: StatusCode) -> bool {
    status.is_server_error() || [StatusCode::REQUEST_TIMEOUT, StatusCode::TOO_MANY_REQUESTS].contains(&status)
}

/// Whether the server's certificate was refused, which another try cannot change.
fn is_distrust(error: &ureq::Error) -> bool {
    let tls_error = match error {
        ureq::Error::Rustls(error) => Some(error),
        ureq::Error::Io(error) => error.get_ref().and_then(|cause| cause.downcast_ref()),
        _ => None,
    };
    matches!(tls_error, Some(rustls::Error::InvalidCertificate(_)))
}

/// Where in the file the body belongs: a server may ignore the range, or start before it.
fn start_of_body(response: &Response<Body>, held: u64, extent: Extent) -> Result<u64> {
    let (start, total) = match response.status() {
        StatusCode::OK => (0, response.body().content_length()),
        StatusCode::PARTIAL_CONTENT => {
            let range = response.headers().get(header::CONTENT_RANGE).and_then(|range| range.to_str().ok());
            match range.and_then(start_and_total) {
                Some((start, total)) if start <= held => (start, total),
                _ => bail!("asked for the bytes from {held}, the server sent the range {:?}", range.unwrap_or("")),
            }
        }
        status => bail!("the server answered {status}"),
    };
    match total {
        Some(total) if total != extent.total => bail!("the server's file has {total} bytes, not {}", extent.total),
        _ => Ok(start),
    }
}

/// Reads `bytes START-END/TOTAL`, where the total may be `*`.
fn start_and_total(content_range: &str) -> Option<(u64, Option<u64>)> {
    let (range, total) = content_range.strip_prefix("bytes ")?.split_once('/')?;
    Some((range.split_once('-')?.0.parse().ok()?, total.parse().ok()))
}

/// Not `io::copy`, because a failure to read is worth another try and a failure to write is not.
fn receive(body: impl Read, file: &mut File, start: u64, end: u64) -> Result<Attempt> {
    let bar = progress::bar("Downloading", end).with_position(start);
    let mut body = bar.wrap_read(body).take(end - start);
    let mut buffer = vec![0; 1 << 18];
    while body.limit() > 0 {
        match body.read(&mut buffer) {
            Ok(0) => return Ok(Attempt::Interrupted(anyhow!("the answer ended {} bytes early", body.limit()))),
            Ok(length) => file.write_all(&buffer[..length])?,
            Err(error) => return Ok(Attempt::Interrupted(error.into())),
        }
    }
    Ok(Attempt::Complete)
}

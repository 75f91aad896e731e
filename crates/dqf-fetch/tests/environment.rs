//! The command under proxy and certificate settings. Every address is a loopback listener of the test's own.

use std::fs;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener};
use std::process::{Command, Output};
use std::sync::Arc;
use std::thread;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ServerConfig, ServerConnection, StreamOwned};
use tempfile::TempDir;

/// An fvecs file of one vector with the one value 2.
const SET: [u8; 8] = [1, 0, 0, 0, 0, 0, 0, 64];
/// A self-signed certificate for 127.0.0.1, valid from 2000 to 2999. Its key guards nothing.
const CERTIFICATE: &[u8] = include_bytes!("loopback/certificate.pem");
const KEY: &[u8] = include_bytes!("loopback/key.pem");

fn listen() -> (TcpListener, SocketAddr) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    (listener, address)
}

fn was_contacted(listener: &TcpListener) -> bool {
    listener.set_nonblocking(true).unwrap();
    listener.accept().is_ok()
}

fn send_set(mut stream: impl Read + Write) -> io::Result<()> {
    for line in BufReader::new(&mut stream).lines() {
        if line?.is_empty() {
            break;
        }
    }
    write!(stream, "HTTP/1.1 200 OK\r\nContent-Length: {}\r\n\r\n", SET.len())?;
    stream.write_all(&SET)?;
    stream.flush()
}

/// Fetches the set from `url` with one variable set, and none of the machine's own proxy or certificate settings.
fn fetch(url: &str, variable: &str, value: &str) -> (Output, Option<Vec<u8>>) {
    let folder = TempDir::new().unwrap();
    let catalogue = format!(
        "[set]\nfile = 'set.fvecs'\nrows = 1\ndim = 1\nlicence = 'CC0'\ncredit = 'this test'\n\
         [[set.sources]]\ndownload = 'published'\nurls = ['{url}']\nbytes = 8\npacking = {{ kind = 'plain' }}\n"
    );
    fs::write(folder.path().join("catalogue.toml"), catalogue).unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_dqf-fetch"));
    for (name, _) in std::env::vars_os() {
        let lower = name.to_string_lossy().to_lowercase();
        if lower.ends_with("_proxy") || lower.starts_with("ssl_cert_") {
            command.env_remove(name);
        }
    }
    command.current_dir(folder.path()).args(["catalogue.toml", "set", "."]).env(variable, value);
    (command.output().unwrap(), fs::read(folder.path().join("set.fvecs")).ok())
}

#[test]
fn a_socks_proxy_carries_the_download() {
    let (origin, origin_address) = listen();
    let (proxy, proxy_address) = listen();
    // The proxy answers in the origin's place, so a download that succeeds has gone through it.
    let asked_for = thread::spawn(move || {
        let mut stream = proxy.accept().unwrap().0;
        let mut greeting = [0; 2];
        stream.read_exact(&mut greeting).unwrap();
        stream.read_exact(&mut vec![0; greeting[1].into()]).unwrap();
        stream.write_all(&[5, 0]).unwrap();
        let mut request = [0; 10];
        stream.read_exact(&mut request).unwrap();
        stream.write_all(&[5, 0, 0, 1, 0, 0, 0, 0, 0, 0]).unwrap();
        send_set(stream).unwrap();
        let [.., a, b, c, d, high, low] = request;
        SocketAddr::from(([a, b, c, d], u16::from_be_bytes([high, low])))
    });
    let (output, set) = fetch(&format!("http://{origin_address}/"), "ALL_PROXY", &format!("socks5://{proxy_address}"));
    assert_eq!(set.as_deref(), Some(&SET[..]), "{output:?}");
    assert_eq!(asked_for.join().unwrap(), origin_address);
    assert!(!was_contacted(&origin));
}

#[test]
fn a_proxy_that_cannot_be_used_is_refused_and_not_passed_over() {
    let (origin, address) = listen();
    let (output, set) = fetch(&format!("http://{address}/"), "ALL_PROXY", &format!("socks9://me:secret@{address}"));
    let message = String::from_utf8_lossy(&output.stderr);
    assert!(message.contains("ALL_PROXY is not the address") && !message.contains("secret"), "{message}");
    assert!(set.is_none() && !was_contacted(&origin));
}

#[test]
fn a_server_is_trusted_only_if_the_roots_vouch_for_it() {
    let chain = vec![CertificateDer::from_pem_slice(CERTIFICATE).unwrap()];
    let key = PrivateKeyDer::from_pem_slice(KEY).unwrap();
    #[allow(deprecated, reason = "ring lacks post-quantum key exchange")]
    let config = ServerConfig::builder().with_no_client_auth();
    let config = Arc::new(config.with_single_cert(chain, key).unwrap());
    let (listener, address) = listen();
    thread::spawn(move || {
        for stream in listener.incoming() {
            // A client that distrusts the certificate hangs up.
            let _ = send_set(StreamOwned::new(ServerConnection::new(config.clone()).unwrap(), stream.unwrap()));
        }
    });

    let folder = TempDir::new().unwrap();
    let roots = folder.path().join("roots.pem");
    let fetch_trusting = |certificates: &[u8]| {
        fs::write(&roots, certificates).unwrap();
        fetch(&format!("https://{address}/"), "SSL_CERT_FILE", roots.to_str().unwrap())
    };
    let (output, set) = fetch_trusting(CERTIFICATE);
    assert_eq!(set.as_deref(), Some(&SET[..]), "{output:?}");
    // With no root from the system, Mozilla's are used, and they do not know this server.
    let (output, set) = fetch_trusting(b"");
    assert!(set.is_none() && String::from_utf8_lossy(&output.stderr).contains("SSL_CERT_FILE"), "{output:?}");
}

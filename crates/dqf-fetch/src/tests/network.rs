//! Servers that cut connections, redirect, ignore ranges and serve wrong bytes.

use std::io::Read;
use std::net::TcpListener;
use std::thread;

use super::server::Reply::{self, *};
use super::*;

fn serve(script: &[Reply]) -> Server {
    Server::start(&fvecs(ROWS), script)
}

/// Fetches from a server that follows the script, and returns where each request started.
#[track_caller]
fn starts_of_a_fetch(script: &[Reply]) -> Vec<usize> {
    let server = serve(script);
    assert_eq!(Case::plain(&[&server]).fetched(), fvecs(ROWS));
    server.starts()
}

#[test]
fn cut_connections_are_resumed_for_as_long_as_they_bring_something() {
    assert_eq!(starts_of_a_fetch(&[Cut(700)]), [0, 700, 1400, 2100, 2800, 3500]);
}

#[test]
fn a_server_that_ignores_or_widens_the_range_is_not_appended() {
    assert_eq!(starts_of_a_fetch(&[Cut(700), IgnoreRange(usize::MAX)]), [0, 700]);
    assert_eq!(starts_of_a_fetch(&[Cut(700), RangeFrom(512)]), [0, 700]);
}

#[test]
fn a_busy_server_is_tried_again() {
    assert_eq!(starts_of_a_fetch(&[Status(503), Status(429), Honest]), [0, 0, 0]);
}

#[test]
fn a_redirect_keeps_the_range() {
    let real = serve(&[Cut(3000)]);
    assert_eq!(starts_of_a_fetch(&[Redirect(real.url.clone())]), [0, 3000]);
    assert_eq!(real.starts(), [0, 3000]);
}

#[test]
fn a_silent_connection_is_dropped_and_resumed() {
    let server = serve(&[Stall(700), Honest]);
    let mut case = Case::plain(&[&server]);
    case.patience = Patience { tries: 20, silence: Duration::from_millis(300), ..PATIENCE };
    assert_eq!(case.fetched(), fvecs(ROWS));
    assert_eq!(server.starts().last(), Some(&700));
}

#[test]
fn hopeless_servers_are_given_up_with_the_reason() {
    for (script, reason, requests) in [
        (&[IgnoreRange(700)][..], "no progress in 3 tries", 4),
        (&[Status(500)], "500", 3),
        (&[Status(404)], "404", 1),
        (&[Cut(700), RangeFrom(900)], "bytes 900-", 2),
    ] {
        let server = serve(script);
        Case::plain(&[&server]).refuses(reason);
        assert_eq!(server.starts().len(), requests, "{reason}");
    }
}

#[test]
fn a_mirror_takes_over_where_the_first_address_failed() {
    let (first, mirror) = (serve(&[Cut(700), Status(403)]), serve(&[Honest]));
    assert_eq!(Case::plain(&[&first, &mirror]).fetched(), fvecs(ROWS));
    assert_eq!(mirror.starts(), [700]);
}

#[test]
fn a_later_run_resumes() {
    let server = serve(&[Cut(700), Status(404), Honest]);
    let case = Case::plain(&[&server]);
    case.refuses("Run this again to resume");
    assert_eq!(case.fetched(), fvecs(ROWS));
    assert_eq!(server.starts(), [0, 700, 700]);
}

#[test]
fn wrong_bytes_are_thrown_away_and_a_mirror_is_tried() {
    let mut wrong = fvecs(ROWS);
    wrong[5] ^= 1;
    let (liar, mirror) = (Server::start(&wrong, &[Honest]), serve(&[Honest]));
    let alone = Case::plain(&[&liar]);
    alone.refuses("SHA-256");
    assert!(!alone.in_downloads("published.part").exists());
    assert_eq!(Case::plain(&[&liar, &mirror]).fetched(), fvecs(ROWS));
    assert_eq!(mirror.starts(), [0]);
}

#[test]
fn wrong_bytes_from_an_earlier_run_do_not_count_against_the_server() {
    for (earlier, starts) in [(700, &[700, 0][..]), (4000, &[0]), (9000, &[0])] {
        let server = serve(&[Honest]);
        let case = Case::plain(&[&server]);
        case.place("published.part", &vec![7; earlier]);
        assert_eq!(case.fetched(), fvecs(ROWS));
        assert_eq!(server.starts(), starts);
    }
}

#[test]
fn a_file_of_another_size_is_refused_from_its_headers() {
    for reply in [Honest, IgnoreRange(usize::MAX)] {
        Case::plain(&[&Server::start(b"<html>Sign in</html>", &[reply])]).refuses("has 20 bytes, not 4000");
    }
}

#[test]
fn the_next_source_is_tried_when_every_mirror_fails() {
    let (gone, other) = (serve(&[Cut(700), Status(410)]), serve(&[Honest]));
    let mut case = Case::plain(&[&gone]);
    case.dataset.sources.push(Source { download: "other".into(), ..source(&fvecs(ROWS), Packing::Plain, &[&other]) });
    assert_eq!(case.fetched(), fvecs(ROWS));
    assert_eq!(other.starts(), [0]);
}

#[test]
fn an_https_address_is_greeted_in_tls() {
    const HANDSHAKE: u8 = 22;
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let mut case = Case::plain(&[]);
    case.dataset.sources[0].urls.push(format!("https://{}/file", listener.local_addr().unwrap()));
    let first_byte = thread::spawn(move || {
        let mut byte = [0];
        listener.accept().unwrap().0.read_exact(&mut byte).unwrap();
        byte
    });
    case.patience.tries = 1;
    case.refuses("no progress");
    assert_eq!(first_byte.join().unwrap(), [HANDSHAKE]);
}

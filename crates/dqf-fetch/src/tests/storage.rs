//! Files that are already there, and disks without room.

use std::thread;

use super::server::Reply::{Honest, Status};
use super::*;

#[test]
fn a_failure_says_where_to_put_the_file_and_the_file_is_then_used() {
    let server = Server::start(&[], &[Status(404)]);
    let case = Case::plain(&[&server]);
    case.refuses(&format!("{}, saved as {}", server.url, case.in_downloads("published").display()));
    case.place("published", &fvecs(ROWS));
    assert_eq!(case.fetched(), fvecs(ROWS));
    assert_eq!(server.starts().len(), 1);
}

#[test]
fn a_wrong_file_put_there_by_hand_is_named_and_kept() {
    let case = Case::plain(&[]);
    case.place("published", &fvecs(ROWS - 1));
    case.refuses("published cannot be used: the file has 3960 bytes, not 4000");
    assert_eq!(fs::read(case.in_downloads("published")).unwrap(), fvecs(ROWS - 1));
}

#[test]
fn a_file_under_the_final_name_is_checked_and_kept() {
    let case = Case::plain(&[]);
    fs::write(case.target(), fvecs(ROWS)).unwrap();
    case.fetch().unwrap();
    fs::write(case.target(), fvecs(7)).unwrap();
    let message = format!("{:#}", case.fetch().unwrap_err());
    assert!(message.contains("set.fvecs is not this set") && message.contains("7 x 9"), "{message}");
    assert_eq!(fs::read(case.target()).unwrap(), fvecs(7));
}

#[test]
fn a_set_too_large_for_the_disk_is_refused_before_any_request() {
    let server = Server::start(&fvecs(ROWS), &[Honest]);
    let mut case = Case::plain(&[&server]);
    case.dataset.sources[0].bytes = 1 << 60;
    case.refuses("1.15 EB of disk is needed");
    assert_eq!(server.starts(), [0; 0]);
}

#[test]
fn fetches_at_the_same_time_download_once() {
    let server = Server::start(&fvecs(ROWS), &[Honest]);
    let case = Case::plain(&[&server]);
    thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| case.fetch().unwrap());
        }
    });
    assert_eq!(case.fetched(), fvecs(ROWS));
    assert_eq!(server.starts(), [0]);
}

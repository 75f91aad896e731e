//! The hot index under traffic whose popular ids are known.

use std::ops::Range;

use dqf_hot::{Error, HotIndex, Metric, Points};

fn line(len: u32) -> Points {
    Points::try_from_rows(&Vec::from_iter((0..len).map(|x| x as f32)), 1, Metric::L2).unwrap()
}

fn serve(hot: &mut HotIndex, popular: Range<u32>, points: &Points) -> bool {
    hot.record(&Vec::from_iter(popular).repeat(10));
    hot.end_epoch(points).unwrap()
}

fn holds(hot: &HotIndex, mut ids: Range<u32>) -> bool {
    ids.all(|id| hot.ids().contains(&id))
}

#[test]
fn it_follows_each_jump_and_rests_in_between() {
    let points = line(1000);
    let mut hot = HotIndex::new(40);
    assert_eq!(hot.end_epoch(&points), Ok(false));
    for first in [0, 100, 200, 300, 400] {
        assert!(serve(&mut hot, first..first + 30, &points));
        assert!(holds(&hot, first..first + 30) && hot.ids().len() <= 60);
        assert_eq!(hot.hit_rate(), Some(1.0));
    }
    assert!(!hot.ids().contains(&0));
    assert!(!serve(&mut hot, 400..430, &points));
    assert_eq!(hot.end_epoch(&points), Ok(false));
}

#[test]
fn forgotten_ids_leave_and_come_back_only_if_they_are_answers_again() {
    let points = line(100);
    let mut hot = HotIndex::new(usize::MAX);
    serve(&mut hot, 0..10, &points);
    hot.forget(&[0, 1, 50]);
    assert!(serve(&mut hot, 1..10, &points));
    assert!(holds(&hot, 1..10) && hot.ids().len() == 9);
    hot.forget(&Vec::from_iter(0..10));
    assert_eq!(hot.end_epoch(&points), Ok(true));
    assert!(hot.graph().is_none());
}

#[test]
fn an_id_past_the_vectors_is_refused_until_it_is_forgotten() {
    let mut hot = HotIndex::new(5);
    hot.record(&[7, u32::MAX]);
    assert_eq!(hot.end_epoch(&line(10)), Err(Error::UnknownId { id: u32::MAX, len: 10 }));
    hot.forget(&[u32::MAX]);
    assert_eq!(hot.end_epoch(&line(10)), Ok(true));
    assert_eq!(hot.ids(), [7]);
    assert_eq!(hot.end_epoch(&line(3)), Err(Error::UnknownId { id: 7, len: 3 }));
}

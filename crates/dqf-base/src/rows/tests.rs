use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::*;

#[derive(Clone, Debug)]
enum Step {
    Clone,
    Drop,
    Push(usize),
    Change(u32),
    ChangeAll,
    Settle,
}

fn step() -> impl Strategy<Value = Step> {
    prop_oneof![
        3 => Just(Step::Clone),
        4 => Just(Step::Drop),
        2 => prop_oneof![1..4_usize, 250..600_usize].prop_map(Step::Push),
        5 => prop_oneof![0..4_u32, any::<u32>()].prop_map(Step::Change),
        1 => Just(Step::ChangeAll),
        8 => Just(Step::Settle),
    ]
}

proptest! {
    #![proptest_config(Config { cases: 400, rng_seed: RngSeed::Fixed(0), failure_persistence: None, ..Config::default() })]

    #[test]
    fn every_clone_behaves_as_a_vector_of_its_own(steps in prop::collection::vec((any::<usize>(), step()), 1..80)) {
        let mut clones = vec![(Rows::new(Buffer::from_slice(&[0_u32; 6]), 2), vec![0_u32; 6])];
        for (value, (which, step)) in (1..).zip(steps) {
            let count = clones.len();
            let (rows, model) = &mut clones[which % count];
            match step {
                Step::Clone => clones.push(clones[which % count].clone()),
                Step::Drop if count > 1 => _ = clones.remove(which % count),
                Step::Drop => {}
                Step::Push(count) => for extra in 0..count as u32 {
                    rows.push(&[value, extra]);
                    model.extend([value, extra]);
                },
                Step::Change(row) => {
                    let row = row % rows.len() as u32;
                    rows.row_mut(row)[1] = value;
                    model[2 * row as usize + 1] = value;
                }
                Step::ChangeAll => {
                    rows.as_mut_slice()[0] = value;
                    model[0] = value;
                }
                Step::Settle => _ = rows.settle(),
            }
            for (rows, model) in &clones {
                prop_assert_eq!(&rows.slices().concat(), model);
                prop_assert!((0..).zip(model.chunks(2)).all(|(row, values)| rows.row(row) == values));
            }
        }
        let (mut rows, model) = clones.swap_remove(0);
        drop(clones);
        while rows.settle() {}
        prop_assert!(rows.is_settled());
        prop_assert_eq!(rows.slices().concat(), model);
    }
}

#[test]
fn rows_stay_where_they_are_through_growth_and_change() {
    let mut rows = Rows::new(Buffer::from_slice(&[1_u64; 100]), 1);
    let (snapshot, address) = (rows.clone(), rows.row(7).as_ptr());
    (0..100_000).for_each(|value| rows.push(&[value]));
    rows.row_mut(7)[0] = 2;
    while rows.settle() {}
    assert!(!rows.is_settled(), "the snapshot can still read the old row");
    assert_eq!((snapshot.row(7), rows.row(7)), (&[1][..], &[2][..]));

    drop(snapshot);
    while rows.settle() {}
    assert_eq!((rows.row(7).as_ptr(), rows.row(7), rows.row(100_099)), (address, &[2][..], &[99_999][..]));
}

#[test]
fn readers_on_other_threads_never_see_a_later_change() {
    let mut rows = Rows::new(Buffer::<u32>::zeroed(64 * 8), 64);
    std::thread::scope(|scope| {
        let (send, receive) = std::sync::mpsc::sync_channel::<(u32, Rows<u32>)>(2);
        scope.spawn(move || {
            for (version, snapshot) in receive {
                assert!((0..8).flat_map(|row| snapshot.row(row)).all(|&value| value == version));
            }
        });
        for version in 1..3000 {
            (0..8).for_each(|row| rows.row_mut(row).fill(version));
            rows.settle();
            rows.settle();
            send.send((version, rows.clone())).unwrap();
        }
    });
}

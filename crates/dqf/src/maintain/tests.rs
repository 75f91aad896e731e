//! Chores with writes in the middle of them, and chores that fail.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::sync::Mutex;
use std::sync::atomic::AtomicUsize;

use dqf_base::Progress;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::*;
use crate::change::{Batch, Change};
use crate::file::{self, Home};
use crate::learn::Learner;
use crate::{BuildOptions, Error, Index, LearnOptions, Matrix, SearchOptions, search, threads};

const DIM: usize = 8;
const LEN: usize = 1500;

fn vectors(rows: usize, seed: u64) -> Vec<f32> {
    ChaCha8Rng::seed_from_u64(seed).random_iter().take(rows * DIM).collect()
}

struct World {
    store: Store,
    learner: Learner,
    model: Mutex<BTreeMap<i64, Vec<f32>>>,
}

impl World {
    /// An index that has learned, and then lost a twentieth of its vectors.
    fn new() -> Self {
        let values = vectors(LEN, 0);
        let index = Index::build(Matrix::new(&values, DIM).unwrap(), &BuildOptions::new()).unwrap();
        index.learn(Matrix::new(&vectors(20, 1).repeat(50), DIM).unwrap(), &LearnOptions::new()).unwrap();
        let [file, traffic] = index.to_bytes_with_traffic().unwrap();
        let mut saved = file::from_bytes(&file).unwrap();
        file::traffic::read_bytes(&traffic, &mut saved);
        let learner = Learner::new(&saved.snapshot, saved.tally, None);
        let model = Mutex::new((0..).zip(values.chunks(DIM).map(<[f32]>::to_vec)).collect());
        let world = Self { store: Store::new(saved.snapshot, saved.filters, Home::Nowhere), learner, model };
        (0..LEN as i64).step_by(20).for_each(|id| world.remove(id));
        world
    }

    fn add(&self, ids: &[i64], values: &[f32]) {
        let batch = Batch { vectors: values.into(), ids: ids.into(), ..Batch::default() };
        self.store.turn().write(Change::Add(batch), 1, Monitor::default()).unwrap();
        self.model.lock().unwrap().extend(ids.iter().copied().zip(values.chunks(DIM).map(<[f32]>::to_vec)));
    }

    fn remove(&self, id: i64) {
        self.store.turn().write(Change::Remove(vec![id].into()), 1, Monitor::default()).unwrap();
        self.model.lock().unwrap().remove(&id);
    }

    /// Does `chore`, and calls `meanwhile` with 0, 1, 2 and so on at each of its first `times` reports of progress.
    fn run(&self, chore: Chore, times: usize, meanwhile: impl Fn(usize) -> ControlFlow<()> + Sync) -> Result<()> {
        let usual = Thresholds::default();
        let thresholds = match chore {
            Chore::Rebuild => Thresholds { rebuild_from: 0.01, ..usual },
            Chore::Compact => Thresholds { compact_from: 0.01, ..usual },
            Chore::Repair => usual,
            Chore::Recalibrate => Thresholds { recalibrate_from: -0.5, ..usual },
        };
        let reports = AtomicUsize::new(0);
        // The last writes are taken in during the chore's own turn, in which a write from here would wait for ever.
        let observer = |progress: Progress| match progress.stage() {
            "linking vectors" => ControlFlow::Continue(()),
            _ => Some(reports.fetch_add(1, Relaxed))
                .filter(|&it| it < times)
                .map_or(ControlFlow::Continue(()), &meanwhile),
        };
        let outcome = threads::run(1, || do_if_due(&self.store, chore, &thresholds, Monitor::new(&observer)));
        assert!(reports.into_inner() > 0, "{chore:?} was not done");
        outcome
    }

    fn assert_every_vector_finds_itself(&self) {
        let model = self.model.lock().unwrap();
        let expected: Vec<i64> = model.keys().copied().collect();
        assert_eq!(self.store.read().ids.sorted(), expected);
        let queries: Vec<f32> = model.values().flatten().copied().collect();
        let mut ids = vec![0; model.len()];
        let mut distances = vec![0.0; model.len()];
        let options = SearchOptions::new().k(1).effort(40).record(false).threads(1);
        let queries = Matrix::new(&queries, DIM).unwrap();
        search::search(&self.store, None, &self.learner, queries, &options, &mut ids, &mut distances).unwrap();
        assert_eq!(ids, expected);
    }
}

#[test]
fn writes_in_the_middle_of_each_chore_are_kept() {
    for chore in Chore::ALL {
        let world = World::new();
        let write = |time: usize| {
            for id in (0..20).map(|step| (20 * time + step) as i64) {
                world.add(&[10_000 + id, 3 * id + 1], &vectors(2, 100 + id as u64));
                world.remove(3 * id + 2);
            }
            ControlFlow::Continue(())
        };
        world.run(chore, 3, write).unwrap();
        world.assert_every_vector_finds_itself();

        let counters = &world.store.counters;
        let counts = [&counters.rebuilds, &counters.compactions, &counters.repairs].map(|count| count.load(Relaxed));
        assert_eq!(counts, [Chore::Rebuild, Chore::Compact, Chore::Repair].map(|done| u64::from(done == chore)));
        let report = world.store.read().report();
        assert!(report.hit_rate.is_some() || report.is_outdated, "{chore:?} has lost the hot tier");
        assert!(world.store.read().is_settled() && world.store.backpressure.load(Relaxed) == 0);
    }
}

#[test]
fn a_chore_gives_way_to_a_write_that_has_rebuilt_the_index() {
    for chore in [Chore::Compact, Chore::Repair] {
        let world = World::new();
        let write = |_| {
            world.add(&(5000..5700).collect::<Vec<_>>(), &vectors(700, 2));
            ControlFlow::Continue(())
        };
        world.run(chore, 1, write).unwrap();
        world.assert_every_vector_finds_itself();
        let counters = &world.store.counters;
        assert_eq!(
            [&counters.rebuilds, &counters.compactions, &counters.repairs].map(|it| it.load(Relaxed)),
            [1, 0, 0]
        );
    }
}

#[test]
fn a_calibration_is_overdue_until_one_is_adopted_however_often_the_index_is_compacted() {
    let (world, usual) = (World::new(), Thresholds::default());
    let is_overdue = || Wear::of(&world.store.read(), &usual).is_calibration_overdue();
    for batch in 0..5 {
        assert_eq!(is_overdue(), 100 * batch > LEN as i64 / 4);
        world.add(&Vec::from_iter(5000 + 100 * batch..5100 + 100 * batch), &vectors(100, 10 + batch as u64));
    }
    let go_on = |_| ControlFlow::Continue(());
    let compact = |_| world.run(Chore::Compact, 0, go_on).map_or(ControlFlow::Break(()), ControlFlow::Continue);
    world.run(Chore::Recalibrate, 1, compact).unwrap();
    assert!(is_overdue() && world.store.counters.compactions.load(Relaxed) == 1);

    world.run(Chore::Recalibrate, 0, go_on).unwrap();
    assert!(!is_overdue());
}

#[test]
fn work_that_fails_half_way_leaves_the_old_tier_serving() {
    let world = World::new();
    let tier = world.store.read().tier.numbering;
    for chore in Chore::ALL {
        assert!(matches!(world.run(chore, 1, |_| ControlFlow::Break(())), Err(Error::Interrupted)));
    }
    let history = vectors(300, 3);
    let history = Matrix::new(&history, DIM).unwrap();
    let failing = LearnOptions::new().progress(&|_| panic!("half way"));
    let learn = || threads::run(1, || world.learner.learn(&world.store, history, &failing));
    assert!(std::panic::catch_unwind(std::panic::AssertUnwindSafe(learn)).is_err());

    assert!(world.store.read().tier.numbering == tier);
    assert!(world.store.turn().take_journal().is_none());
    world.assert_every_vector_finds_itself();
}

#[test]
fn a_replaced_index_is_freed_by_maintenance_and_not_by_a_write() {
    let world = World::new();
    let reader = world.store.snapshot();
    world.run(Chore::Compact, 1, |_| ControlFlow::Continue(())).unwrap();
    let old = std::sync::Arc::downgrade(&reader);
    drop(reader);
    world.remove(1);
    assert_eq!(old.strong_count(), 1);
    assert!(!world.store.tidy());
    assert_eq!(old.strong_count(), 0);
}

#[test]
fn what_is_learned_or_forgotten_during_a_rebuild_stays_so() {
    for chore in [Chore::Rebuild, Chore::Compact] {
        let world = World::new();
        let forget = |_| {
            world.learner.forget(&world.store);
            ControlFlow::Continue(())
        };
        world.run(chore, 1, forget).unwrap();
        assert!(world.store.read().tier.hot.is_empty());

        (1..LEN as i64).step_by(20).for_each(|id| world.remove(id));
        let history = vectors(20, 5).repeat(50);
        let learn = |_| {
            world.learner.learn(&world.store, Matrix::new(&history, DIM).unwrap(), &LearnOptions::new()).unwrap();
            ControlFlow::Continue(())
        };
        world.run(chore, 1, learn).unwrap();
        assert!(!world.store.read().tier.hot.is_empty(), "{chore:?}");
    }
}

//! A sample of one thread's traffic, in a fixed space.

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use super::MOST_REFUSED;
use super::demand::{Demand, Demands};
use super::watch::{Watch, Window};
use crate::{Route, Scratch, Served};

pub(super) const HELD_OUT: usize = 2000;
pub(super) const MISSES: usize = 30_000;
const ANSWERS: usize = 1 << 17;

/// A fair sample of the queries offered to it.
pub(super) struct Reservoir {
    pub values: Vec<f32>,
    pub offered: u64,
    capacity: usize,
    dim: usize,
}

impl Reservoir {
    /// How many of `most` queries fit in `bytes`.
    pub fn capacity(most: usize, dim: usize, bytes: usize) -> usize {
        most.min((bytes / (4 * dim)).max(128))
    }

    fn new(most: usize, dim: usize, bytes: usize) -> Self {
        let capacity = Self::capacity(most, dim, bytes);
        Self { values: Vec::with_capacity(capacity * dim), offered: 0, capacity, dim }
    }

    /// The place, old or new, for the next query, if it is to be kept.
    #[inline]
    fn offer(&mut self, rng: &mut SmallRng) -> Option<usize> {
        self.offered += 1;
        if self.offered <= self.capacity as u64 {
            return Some(self.offered as usize - 1);
        }
        let place = (u128::from(rng.random::<u64>()) * u128::from(self.offered)) >> 64;
        (place < self.capacity as u128).then_some(place as usize)
    }

    fn put(&mut self, place: usize, query: &[f32]) {
        match self.values.get_mut(place * self.dim..(place + 1) * self.dim) {
            Some(slot) => slot.copy_from_slice(query),
            None => self.values.extend_from_slice(query),
        }
    }

    fn keep_maybe(&mut self, query: &[f32], rng: &mut SmallRng) {
        if let Some(place) = self.offer(rng) {
            self.put(place, query);
        }
    }
}

/// One thread's traffic.
pub struct Log {
    pub(super) demands: Demands,
    /// A sample of all queries, and which of them were misses. They are not in `misses` too.
    pub(super) held_out: Reservoir,
    pub(super) missed: Vec<bool>,
    /// For each held-out query, how many ids its filter refused, and a row of [`MOST_REFUSED`] that holds them.
    refusals: Vec<usize>,
    refused: Vec<i64>,
    pub(super) misses: Reservoir,
    /// The latest counters that answers named, and how many there were in all.
    pub(super) answers: Vec<u32>,
    pub(super) answered: u64,
    pub(super) numbering: u64,
    /// What each of the two samples may take.
    pub(super) most_bytes: usize,
    window: Window,
    rng: SmallRng,
}

impl Log {
    pub(super) fn new(dim: usize, bytes: usize) -> Self {
        let (held_out, misses) = (Reservoir::new(HELD_OUT, dim, bytes), Reservoir::new(MISSES, dim, bytes));
        let (missed, answers) = (vec![false; HELD_OUT], Vec::with_capacity(ANSWERS));
        let (demands, answered, numbering, window) = Default::default();
        Self {
            demands,
            held_out,
            missed,
            refusals: vec![0; HELD_OUT],
            refused: Vec::with_capacity(HELD_OUT * MOST_REFUSED),
            misses,
            answers,
            answered,
            numbering,
            most_bytes: bytes,
            window,
            rng: SmallRng::seed_from_u64(0),
        }
    }

    #[inline]
    pub(super) fn begin(&mut self, demand: Demand, queries: usize, numbering: u64) {
        self.demands.add(demand, queries as u64);
        if numbering != self.numbering {
            self.answers.clear();
            (self.answered, self.numbering, self.window) = (0, numbering, Window::default());
        }
    }

    /// Notes a query that took `route`, and was `served` by it unless it was left to a scan. `id_of` names a
    /// node in a way that outlasts its number.
    #[inline]
    pub fn record(
        &mut self,
        query: &[f32],
        route: &Route,
        served: Option<Served>,
        scratch: &Scratch,
        id_of: impl Fn(u32) -> i64,
    ) {
        let is_miss = served.is_none_or(|served| route.counters(served, scratch, |counter| self.count(counter)));
        if let Some(place) = self.sample(query, is_miss).filter(|_| !scratch.refused.is_empty()) {
            // Its space is reserved, but not touched by traffic that has no filters.
            self.refused.resize(self.refused.len().max((place + 1) * MOST_REFUSED), 0);
            let slots = &mut self.refused[place * MOST_REFUSED..];
            slots.iter_mut().zip(&scratch.refused).for_each(|(slot, &node)| *slot = id_of(node));
            self.refusals[place] = scratch.refused.len();
        }
        self.window.add(served.and_then(Served::part).is_some(), route.expected_hit_rate());
    }

    /// Lets `watch` judge the latest queries, once they are enough.
    #[inline]
    pub fn report_to(&mut self, watch: &Watch) {
        watch.observe(&mut self.window);
    }

    /// The memory that it has filled.
    pub(super) fn bytes(&self) -> usize {
        let queries = size_of_val(&self.held_out.values[..]) + size_of_val(&self.misses.values[..]);
        queries + size_of_val(&self.answers[..]) + size_of_val(&self.refused[..])
    }

    /// True with this `chance`.
    #[inline]
    pub fn draws(&mut self, chance: f64) -> bool {
        self.rng.random_bool(chance)
    }

    /// Adds one to a counter of the hot tier.
    #[inline]
    fn count(&mut self, answer: u32) {
        match self.answers.get_mut(self.answered as usize % ANSWERS) {
            Some(oldest) => *oldest = answer,
            None => self.answers.push(answer),
        }
        self.answered += 1;
    }

    /// Notes a query, and whether the hot tier has anything to learn from it. Returns its place if it is held out.
    #[inline]
    pub fn sample(&mut self, query: &[f32], missed: bool) -> Option<usize> {
        let Self { held_out, misses, rng, .. } = self;
        let Some(place) = held_out.offer(rng) else {
            if missed {
                misses.keep_maybe(query, rng);
            }
            return None;
        };
        if std::mem::replace(&mut self.missed[place], missed) {
            misses.keep_maybe(&held_out.values[place * query.len()..][..query.len()], rng);
        }
        held_out.put(place, query);
        self.refusals[place] = 0;
        Some(place)
    }

    /// The ids that the filter of a held-out query refused.
    pub(super) fn refused_by(&self, place: usize) -> &[i64] {
        self.refused.get(place * MOST_REFUSED..).map_or(&[], |row| &row[..self.refusals[place]])
    }
}

//! The promises on recall and cost, for sets, queries and writes that are drawn from families of shapes.
//!
//! `DQF_SEEDS=100..400 cargo test -p dqf --test index drawn` tries further seeds.

use dqf::{Metric, Preset, SearchOptions};
use rand::Rng;
use rand::seq::IndexedRandom;
use rand_chacha::ChaCha8Rng;

use crate::support::{Exam, METRICS, Rows, Subject, ids, rng, unrecorded};

const SEEDS: &str = "0..12";
const QUERIES: usize = 400;
const HISTORY: usize = 3000;
const RECALL: f64 = 0.95;

#[derive(Clone, Copy, Debug)]
enum Shape {
    NearCopies,
    FewFactors,
    HeavyTails,
    DominantAxis,
    NonNegative,
}

#[derive(Clone, Copy, Debug)]
enum Asking {
    Alike,
    Stored,
    Elsewhere,
    Negated,
    Scaled(f32),
}

#[derive(Clone, Copy, Debug)]
enum Writes {
    None,
    AddAlike,
    AddUnlike,
    RemoveAny,
    RemoveAnswers,
}

#[derive(Debug)]
struct Scene {
    seed: u64,
    preset: Preset,
    metric: Metric,
    len: usize,
    dim: usize,
    k: usize,
    shape: Shape,
    asking: Asking,
    writes: Writes,
}

fn pick<T: Copy>(choices: &[T], rng: &mut ChaCha8Rng) -> T {
    *choices.choose(rng).unwrap()
}

impl Scene {
    fn new(seed: u64) -> Self {
        use {Asking::*, Shape::*, Writes::*};
        let rng = &mut rng(seed);
        Self {
            seed,
            preset: pick(&[Preset::Fast, Preset::Fast, Preset::Compact], rng),
            metric: pick(&METRICS, rng),
            len: rng.random_range(2000..8000),
            dim: pick(&[8, 24, 48, 100], rng),
            k: pick(&[1, 10, 10, 100], rng),
            shape: pick(&[NearCopies, FewFactors, HeavyTails, DominantAxis, NonNegative], rng),
            asking: pick(&[Alike, Stored, Elsewhere, Negated, Scaled(0.05), Scaled(30.0)], rng),
            writes: pick(&[None, AddAlike, AddUnlike, RemoveAny, RemoveAnswers], rng),
        }
    }

    /// Rows of its shape. Those of one `family` share their clusters and axes.
    fn rows(&self, len: usize, family: u64, draw: u64) -> Rows {
        let (family, seed) = (1000 * self.seed + family, 1000 * self.seed + 10 + draw);
        let of_family = &mut rng(family);
        let factors = of_family.random_range(3..16);
        let latent = Rows::gaussian(len, factors, seed).along(&Rows::gaussian(factors, self.dim, family));
        match self.shape {
            Shape::NearCopies => {
                let middles = Rows::gaussian(self.len / pick(&[3, 30, 300], of_family), self.dim, family);
                let rng = &mut rng(seed);
                // Cubing makes some clusters far larger than others.
                let drawn = (0..len).map(|_| (rng.random::<f32>().powi(3) * middles.len() as f32) as usize);
                middles.select(drawn).noisy(pick(&[0.02, 0.2], of_family), seed)
            }
            Shape::FewFactors => latent.noisy(0.1, seed),
            Shape::HeavyTails => latent.noisy(0.5, seed).of_many_lengths(0.7, seed),
            Shape::DominantAxis => latent.noisy(0.1, seed).map_rows(|row| row[0] *= 30.0),
            Shape::NonNegative => latent.noisy(0.5, seed).map(f32::abs),
        }
    }

    fn queries(&self, vectors: &Rows, count: usize, draw: u64) -> Rows {
        match self.asking {
            Asking::Alike => self.rows(count, 0, draw),
            Asking::Stored => vectors.drawn(count, draw),
            Asking::Elsewhere => self.rows(count, 1, draw),
            Asking::Negated => self.rows(count, 0, draw).map(|value| -value),
            Asking::Scaled(factor) => self.rows(count, 0, draw).map(|value| factor * value),
        }
    }

    fn write(&self, subject: &mut Subject, vectors: &Rows) {
        let new = ids(self.len..self.len + self.len / 20);
        match self.writes {
            Writes::None => {}
            Writes::AddAlike => subject.add(&new, &self.rows(new.len(), 0, 3)),
            Writes::AddUnlike => subject.add(&new, &self.rows(new.len(), 1, 3)),
            Writes::RemoveAny => subject.remove(&ids(0..self.len / 12)),
            Writes::RemoveAnswers => {
                let queries = self.queries(vectors, 40, 4);
                subject
                    .remove(&queries.iter().flat_map(|query| subject.model.nearest_ids(query, 3)).collect::<Vec<_>>());
            }
        }
    }

    /// The broken promises.
    fn faults(&self) -> Vec<String> {
        let vectors = self.rows(self.len, 0, 0);
        let mut subject = Subject::build(self.preset, self.metric, &vectors);
        self.write(&mut subject, &vectors);
        let exam = Exam::new(&subject.stored(), self.queries(&vectors, QUERIES, 1), self.k);
        let sit = |options: SearchOptions| {
            let spent = || subject.index.stats().time_spent.map_or(0.0, |spent| spent.nominal_seconds);
            let before = spent();
            (exam.sit(&subject, &options.record(true)), spent() - before)
        };
        // `compact` aims higher among its rounded vectors, to make up for the rounding.
        let aim = (RECALL / subject.index.recall_limit(self.k)).min(0.997);
        let efforts =
            std::iter::successors(Some(self.k), |effort| Some(effort * 5 / 4 + 1)).take_while(|&it| it < 2000);
        let fixed = efforts.map(|effort| sit(unrecorded(self.k).effort(effort))).find(|(found, _)| found.mean >= aim);
        let plain = sit(unrecorded(self.k).recall(1.0)).1.min(fixed.map_or(f64::INFINITY, |(_, cost)| cost));

        let mut faults = Vec::new();
        let mut judge = |state: &str, allowance: f64, least_speed: f64| {
            let (found, cost) = sit(unrecorded(self.k).recall(RECALL));
            println!("SCENE {state} {:.3} {:.3} x{:.2} {self:?}", found.mean, found.error, plain / cost);
            // Three standard errors, since hundreds of scenes are tried.
            if found.mean + 3.0 * found.error < RECALL - allowance || plain / cost < least_speed {
                faults.push(format!("{self:?} {state}: {found:.3?} at {:.2} of the plain speed", plain / cost));
            }
        };
        judge("cold", 0.02, 0.6);
        let history = self.queries(&vectors, HISTORY, 2);
        subject.index.learn(history.matrix(), &dqf::LearnOptions::new().k(self.k).recall(RECALL)).unwrap();
        judge("warm", 0.005, 0.9);
        faults
    }
}

#[test]
fn every_scene_keeps_its_recall_at_a_fair_cost() {
    let seeds = std::env::var("DQF_SEEDS").unwrap_or(SEEDS.into());
    let (first, end) = seeds.split_once("..").expect("a range of seeds");
    let faults: Vec<String> =
        (first.parse().unwrap()..end.parse().unwrap()).flat_map(|seed| Scene::new(seed).faults()).collect();
    assert!(faults.is_empty(), "{faults:#?}");
}

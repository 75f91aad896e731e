//! What the experiments share. Each part is made when first needed, so `--only` pays for nothing else.

use std::cell::OnceCell;

use anyhow::Result;
use dqf_distance::{Encoding, Points};
use dqf_graph::GraphKind;
use dqf_search::paper::{Settings, TrainingSet};

use crate::cache::Cache;
use crate::curve::{Curve, HIGHEST_RECALL, K};
use crate::dataset::Dataset;
use crate::methods::graph::{BaseGraph, KINDS};
use crate::methods::paper::{self, Learner, Taught};
use crate::options::Options;
use crate::workload::{Judge, Workload};

pub struct Lab<'a> {
    pub options: &'a Options,
    pub dataset: &'a Dataset,
    pub cache: Cache,
    workload: OnceCell<Workload>,
    graphs: [OnceCell<BaseGraph>; KINDS.len()],
    plain_curves: [OnceCell<Curve>; KINDS.len()],
    training_sets: [OnceCell<TrainingSet>; KINDS.len()],
    dqf_curve: OnceCell<Taught>,
}

impl<'a> Lab<'a> {
    pub fn new(options: &'a Options, dataset: &'a Dataset, cache: Cache) -> Self {
        let (workload, graphs, plain_curves, training_sets, dqf_curve) = Default::default();
        Self { options, dataset, cache, workload, graphs, plain_curves, training_sets, dqf_curve }
    }

    /// Uses this workload, and draws none.
    pub fn with_workload(self, workload: Workload) -> Self {
        Self { workload: workload.into(), ..self }
    }

    pub fn judge(&self) -> Judge<'_> {
        Judge { dataset: self.dataset, rows: self.dataset.base_rows(), cache: &self.cache }
    }

    pub fn workload(&self) -> Result<&Workload> {
        once(&self.workload, || {
            eprintln!("  drawing the traffic and its exact answers");
            self.judge().workload(self.options.skew(), self.options.seed)
        })
    }

    pub fn graph(&self, kind: GraphKind) -> Result<&BaseGraph> {
        let points = || Points::from_rows(self.dataset.base(), self.dataset.dim, self.dataset.metric, Encoding::Floats);
        once(&self.graphs[slot(kind)], || BaseGraph::open(points(), KINDS[slot(kind)], self.options.seed, &self.cache))
    }

    pub fn nssg(&self) -> Result<&BaseGraph> {
        self.graph(GraphKind::Nssg)
    }

    pub fn plain_curve(&self, kind: GraphKind) -> Result<&Curve> {
        once(&self.plain_curves[slot(kind)], || self.graph(kind)?.curve(self.workload()?, K, HIGHEST_RECALL))
    }

    pub fn learner(&self) -> Result<Learner<'_>> {
        self.learner_over(GraphKind::Nssg)
    }

    /// DQF on the default workload, with its history already searched.
    pub fn learner_over(&self, kind: GraphKind) -> Result<Learner<'_>> {
        let (graph, workload, seed) = (self.graph(kind)?, self.workload()?, self.options.seed);
        let training_set = once(&self.training_sets[slot(kind)], || paper::training_set(graph, workload, K, seed))?;
        Ok(Learner { graph, workload, training_set, k: K, seed })
    }

    /// The whole curve of DQF with the paper's defaults.
    pub fn dqf_curve(&self) -> Result<&Taught> {
        once(&self.dqf_curve, || self.learner()?.full_curve("DQF", Settings::new()))
    }
}

fn slot(kind: GraphKind) -> usize {
    KINDS.iter().position(|&(known, _)| known == kind).expect("every kind is listed")
}

fn once<T>(cell: &OnceCell<T>, make: impl FnOnce() -> Result<T>) -> Result<&T> {
    match cell.get() {
        Some(value) => Ok(value),
        None => make().map(|value| cell.get_or_init(|| value)),
    }
}

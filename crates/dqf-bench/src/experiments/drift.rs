//! Drifting traffic, and four ways to meet it (the paper's figure 5).

use anyhow::Result;
use dqf_base::Monitor;
use dqf_search::paper::{Costs, Goal, PaperTier, Settings, Upkeep};

use crate::curve::{Answers, K, POINT_COLUMNS, TARGET};
use crate::lab::Lab;
use crate::methods::graph::BaseGraph;
use crate::report::{Axis, Plot, Section, Table, row};
use crate::traffic::{DRIFT_STEP, Traffic};
use crate::workload::{Judged, mean};

const WARM_UP_EPOCHS: usize = 5;
/// The paper's epochs have one query for this many indexed vectors.
const ROWS_PER_QUERY: usize = 100;
/// A smaller epoch leaves too few held-out queries to calibrate on, and its hit rate is mostly noise.
const SMALL_SET_EPOCH: usize = 1_000;
/// Exact answers to every query of every epoch would take longer than all the rest.
const JUDGED_QUERIES: usize = 400;
/// Queries on which NSSG-only's pool is chosen.
const POOL_QUERIES: usize = 2_000;

struct Strategy {
    name: &'static str,
    tier: Option<PaperTier>,
    epochs: Vec<Epoch>,
}

struct Epoch {
    speed: f64,
    recall: f64,
    rare_recall: f64,
    unseen_recall: f64,
    hit_rate: f64,
    updated: bool,
    /// Upkeep so far, since the warm-up.
    costs: Costs,
}

/// What every strategy's server has in common.
struct Service<'a> {
    graph: &'a BaseGraph,
    /// The plain search's pool for the target recall.
    pool: usize,
    seed: u64,
}

pub fn run(lab: &Lab) -> Result<Section> {
    let (judge, graph, seed) = (lab.judge(), lab.nssg()?, lab.options.seed);
    let mut traffic = Traffic::new(lab.dataset.pool(), lab.dataset.dim, lab.options.skew(), seed);
    let epoch_size = lab.options.epoch_queries.unwrap_or(default_epoch_size(judge.rows));
    let sample = graph.base().points.prepare_all(&judge.draw(&mut traffic, POOL_QUERIES.min(judge.rows))?.0);
    let pool = graph.base().plain_pool(&sample, K, TARGET, Monitor::default())?;
    let service = Service { graph, pool, seed };

    let mut warmed = PaperTier::default();
    for _ in 0..WARM_UP_EPOCHS {
        let queries = judge.draw(&mut traffic, epoch_size)?.0;
        service.end_epoch(&mut warmed, &queries, &service.graph.plain_answers(&queries, K, service.pool).0)?;
    }
    let with = |upkeep| Some(warmed.fork(Settings::new().upkeep(upkeep)));
    let mut strategies = [
        ("DQF-adaptive", with(Upkeep::Adaptive)),
        ("DQF-rebuild", with(Upkeep::Rebuild)),
        ("DQF-static", with(Upkeep::Static)),
        ("NSSG-only", None),
    ]
    .map(|(name, tier)| Strategy { name, tier, epochs: Vec::new() });

    let (unseen, judged_size) = (judge.unseen()?, JUDGED_QUERIES.min(epoch_size));
    for epoch in 0..lab.options.epochs {
        if epoch % 10 == 0 {
            eprintln!("  epoch {} of {}", epoch + 1, lab.options.epochs);
        }
        traffic.drift();
        let (queries, ranks) = judge.draw(&mut traffic, epoch_size)?;
        let judged = judge.judged(&queries[..judged_size * lab.dataset.dim], &ranks[..judged_size])?;
        // Taking turns to go first shares out whatever one strategy leaves in the processor's caches for the next.
        for turn in 0..strategies.len() {
            strategies[(epoch + turn) % strategies.len()].serve(&service, &queries, &judged, &unseen)?;
        }
    }

    let description = format!(
        "After {WARM_UP_EPOCHS} epochs of plain searches, each epoch adds Gaussian noise of deviation {DRIFT_STEP} to \
         every query's log rank and serves {epoch_size} queries, asked for recall 0.95. Recall is judged on \
         {judged_size} of them. Upkeep is the hot graph and the tree's retraining; calibration is listed apart."
    );
    let mut section = Section::new("Drifting traffic", &description);
    add_claims(&mut section, &strategies);
    section.tables.push(table(&strategies));
    section.notes.push(epoch_size_note(epoch_size, judge.rows));
    section.plots = plots(&strategies);
    Ok(section)
}

fn default_epoch_size(rows: usize) -> usize {
    (rows / ROWS_PER_QUERY).max(SMALL_SET_EPOCH.min(rows / 10))
}

fn epoch_size_note(epoch_size: usize, rows: usize) -> String {
    format!(
        "An epoch here has {epoch_size} queries, {:.1}% of the base; the paper's have 1%, which is 9,000 on SIFT1M and \
         17,900 on Crawl. Upkeep's share of a rebuild's cost follows from that size. Most of either is replaying \
         queries for the tree: upkeep replays at most 5,000, and a rebuild all but the 1,500 or fewer that calibration \
         holds out. With epochs of up to 6,500 queries, both replay the same.",
        100.0 * epoch_size as f64 / rows as f64
    )
}

impl Service<'_> {
    fn answers(&self, tier: Option<&PaperTier>, queries: &[f32]) -> Answers {
        match tier {
            Some(tier) => self.graph.tier_answers(tier, queries, K, Goal::Recall(TARGET), self.pool),
            None => self.graph.plain_answers(queries, K, self.pool),
        }
    }

    fn end_epoch(&self, tier: &mut PaperTier, queries: &[f32], found: &[u32]) -> Result<bool> {
        let (base, results, served) = (self.graph.base(), self.graph.node_counts(found), (found.len() / K) as u64);
        let queries = &base.points.prepare_all(queries);
        Ok(tier.end_epoch(&base, &results, served, queries, K, TARGET, self.seed, Monitor::default())?)
    }
}

impl Strategy {
    fn serve(&mut self, service: &Service, queries: &[f32], judged: &Judged, unseen: &Judged) -> Result<()> {
        let (found, seconds) = service.answers(self.tier.as_ref(), queries);
        let (recall, rare_recall) = judged.recall(&found, K);
        // Unseen queries do not drift, so their recall changes only with the tier.
        let unseen_recall = match self.epochs.last() {
            Some(last) if !last.updated => last.unseen_recall,
            _ => unseen.recall(&service.answers(self.tier.as_ref(), &unseen.queries).0, K).0,
        };
        let updated = self.tier.as_mut().map_or(Ok(false), |tier| service.end_epoch(tier, queries, &found))?;
        let hit_rate = self.tier.as_ref().and_then(PaperTier::hit_rate).unwrap_or(f64::NAN);
        let costs = self.tier.as_ref().map(PaperTier::costs).unwrap_or_default();
        let speed = (found.len() / K) as f64 / seconds;
        self.epochs.push(Epoch { speed, recall, rare_recall, unseen_recall, hit_rate, updated, costs });
        Ok(())
    }

    fn mean(&self, value: fn(&Epoch) -> f64) -> f64 {
        mean(self.epochs.iter().map(value))
    }

    /// All queries over all their seconds.
    fn speed(&self) -> f64 {
        self.mean(|epoch| epoch.speed.recip()).recip()
    }

    fn last(&self) -> &Epoch {
        self.epochs.last().expect("there is at least one epoch")
    }
}

impl Epoch {
    fn upkeep_seconds(&self) -> f64 {
        (self.costs.hot_graph + self.costs.tree).as_secs_f64()
    }
}

fn add_claims(section: &mut Section, [adaptive, rebuild, unkept, plain]: &[Strategy; 4]) {
    section.claim_gain(
        "Under drift, upkeep keeps DQF ahead of NSSG",
        "1.6–1.7×",
        Some(adaptive.speed() / plain.speed()),
        1.6,
    );
    let share = Some(adaptive.speed() / rebuild.speed());
    section.claim_gain("Incremental upkeep searches as fast as rebuilding", "comparable (within 10%)", share, 0.9);
    let percent = |cost: fn(&Epoch) -> f64| 100.0 * cost(adaptive.last()) / cost(rebuild.last());
    let cost = percent(Epoch::upkeep_seconds);
    let graph_cost = percent(|epoch| epoch.costs.hot_graph.as_secs_f64());
    let replays = percent(|epoch| epoch.costs.replays as f64);
    let ours = format!("{cost:.0}% of the cost, with {replays:.0}% of the replays; the graph alone {graph_cost:.0}%");
    let ours = cost.is_finite().then_some((ours, cost <= 55.0));
    section.claim("Incremental upkeep costs far less than rebuilding", "24–55% of the cost", ours);
    let worst = adaptive.epochs.iter().chain(&rebuild.epochs).map(|epoch| epoch.recall).fold(1.0, f64::min);
    let ours = Some((format!("{worst:.3} in the worst epoch"), worst > 0.92));
    section.claim_at_any_size("With upkeep, recall stays up", "above 0.92", ours);
    let (first, last) = (unkept.epochs[0].hit_rate, unkept.last().hit_rate);
    let ours = Some((format!("from {first:.2} to {last:.2}"), last < first / 2.0));
    section.claim_at_any_size("Without upkeep, the hit rate falls", "by more than half", ours);
}

fn table(strategies: &[Strategy]) -> Table {
    let upkeep = ["Hit rate", "Updates", "Replays", "Hot graph, s", "Tree, s", "Calibration, s"];
    let mut table =
        Table::new("Means and sums over the epochs", &[&["Strategy"][..], &POINT_COLUMNS, &upkeep].concat());
    for strategy in strategies {
        let costs = strategy.last().costs;
        table.rows.push(row![
            strategy.name,
            strategy.speed(),
            strategy.mean(|epoch| epoch.recall),
            strategy.mean(|epoch| epoch.rare_recall),
            strategy.mean(|epoch| epoch.unseen_recall),
            strategy.mean(|epoch| epoch.hit_rate),
            strategy.epochs.iter().filter(|epoch| epoch.updated).count(),
            costs.replays,
            costs.hot_graph.as_secs_f64(),
            costs.tree.as_secs_f64(),
            costs.calibration.as_secs_f64(),
        ]);
    }
    table
}

fn plots(strategies: &[Strategy]) -> Vec<Plot> {
    let plot = |title: &str, unit: &str, count: usize, value: fn(&Epoch) -> f64| {
        let mut plot = Plot::new(title, Axis::linear("Epoch"), Axis::linear(unit));
        for strategy in &strategies[..count] {
            plot.line(strategy.name, (1..).map(f64::from).zip(strategy.epochs.iter().map(value)));
        }
        plot
    };
    vec![
        plot("Speed", "Queries a second", 4, |epoch| epoch.speed),
        plot("Recall", "Recall@10, all queries", 4, |epoch| epoch.recall),
        plot("Hit rate", "Share of answers that are hot", 3, |epoch| epoch.hit_rate),
        plot("Summed cost of upkeep, with retraining", "Seconds", 2, Epoch::upkeep_seconds),
    ]
}

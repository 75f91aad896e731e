//! Speed against recall: how a method is measured, and how two are compared.

use std::collections::BTreeSet;

use anyhow::Result;

use crate::report::{Axis, Cell, Plot, Table, row};
use crate::workload::Workload;

/// The recall at which methods are compared.
pub const TARGET: f64 = 0.95;
/// Full curves go up to this recall.
pub const HIGHEST_RECALL: f64 = 0.99;
/// The number of results, unless an experiment varies it.
pub const K: usize = 10;
/// Pool sizes to sweep, for k = 10.
const POOLS: [usize; 19] = [10, 12, 14, 17, 20, 25, 30, 40, 50, 65, 80, 100, 140, 200, 300, 500, 800, 1300, 2000];
/// A sweep ends below this speed: such settings are far from any frontier, and take minutes.
const SLOWEST_SPEED: f64 = 150.0;
/// Runs of each setting that a comparison rests on.
const TIMINGS: usize = 3;

/// `k` rows for each query (`u32::MAX` where there is none), and the seconds that one thread took.
pub type Answers = (Vec<u32>, f64);

/// One setting of one method, measured.
#[derive(Clone)]
pub struct Point {
    pub setting: String,
    pub speed: f64,
    pub recall: f64,
    pub rare_recall: f64,
    pub unseen_recall: f64,
}

/// One method's settings, from least effort to most.
#[derive(Clone)]
pub struct Curve {
    pub method: String,
    pub points: Vec<Point>,
}

pub fn pools(k: usize) -> Vec<usize> {
    POOLS.iter().map(|pool| pool - K + k).collect()
}

impl Point {
    /// Measures a setting, keeping the fastest of its runs.
    pub fn measure(
        setting: String,
        workload: &Workload,
        k: usize,
        mut search: impl FnMut(&[f32]) -> Result<Answers>,
    ) -> Result<Self> {
        let mut point = Self::measure_once(setting, workload, k, &mut search)?;
        for _ in 1..TIMINGS {
            point.keep_faster(workload, search(&workload.test.queries)?);
        }
        Ok(point)
    }

    fn measure_once(
        setting: String,
        workload: &Workload,
        k: usize,
        mut search: impl FnMut(&[f32]) -> Result<Answers>,
    ) -> Result<Self> {
        let unseen_recall = workload.unseen.recall(&search(&workload.unseen.queries)?.0, k).0;
        let (found, seconds) = search(&workload.test.queries)?;
        let (recall, rare_recall) = workload.test.recall(&found, k);
        Ok(Self { setting, speed: workload.test.count() as f64 / seconds, recall, rare_recall, unseen_recall })
    }

    /// Noise only ever slows a run down.
    fn keep_faster(&mut self, workload: &Workload, (_, seconds): Answers) {
        self.speed = self.speed.max(workload.test.count() as f64 / seconds);
    }

    /// The cells under [`POINT_COLUMNS`].
    pub fn cells(point: Option<&Self>) -> Vec<Cell> {
        point.map_or(vec![Cell::Empty; 4], |p| row![p.speed, p.recall, p.rare_recall, p.unseen_recall])
    }
}

pub const POINT_COLUMNS: [&str; 4] = ["Queries/s", "Recall", "Rare", "Unseen"];

impl Curve {
    pub fn empty(method: &str) -> Self {
        Self { method: method.into(), points: Vec::new() }
    }

    /// Raises the effort until recall reaches `until`. Only the settings around [`TARGET`] are timed repeatedly.
    pub fn sweep(
        method: &str,
        (workload, k): (&Workload, usize),
        efforts: &[usize],
        until: f64,
        mut search: impl FnMut(&[f32], usize) -> Result<Answers>,
    ) -> Result<Self> {
        let mut points: Vec<Point> = Vec::new();
        for &effort in efforts {
            let point =
                Point::measure_once(format!("effort {effort}"), workload, k, |queries| search(queries, effort))?;
            let finished = point.recall >= until || point.speed < SLOWEST_SPEED;
            points.push(point);
            if finished {
                break;
            }
        }
        let mut curve = Self { method: method.into(), points };
        for _ in 1..TIMINGS {
            curve.time_again(workload, &[TARGET], |queries, place| search(queries, efforts[place]))?;
        }
        Ok(curve)
    }

    /// Times the settings on either side of each of `recalls` once more. `search` is told the setting's place in the curve.
    pub fn time_again(
        &mut self,
        workload: &Workload,
        recalls: &[f64],
        mut search: impl FnMut(&[f32], usize) -> Result<Answers>,
    ) -> Result<()> {
        let above = recalls.iter().filter_map(|&recall| self.points.iter().position(|point| point.recall >= recall));
        let places: BTreeSet<usize> = above.flat_map(|above| above.saturating_sub(1)..=above).collect();
        for place in places {
            self.points[place].keep_faster(workload, search(&workload.test.queries, place)?);
        }
        Ok(())
    }

    /// The method at this recall, between the two settings around it (speed on a log scale). If its least effort is
    /// already above, that setting; `None` if it never gets there.
    pub fn at(&self, recall: f64) -> Option<Point> {
        let above = self.points.iter().position(|point| point.recall >= recall)?;
        let (low, high) = (&self.points[above.saturating_sub(1)], &self.points[above]);
        let share = if above == 0 { 0.0 } else { (recall - low.recall) / (high.recall - low.recall) };
        let between = |value: fn(&Point) -> f64| value(low) + share * (value(high) - value(low));
        Some(Point {
            setting: high.setting.clone(),
            speed: between(|point| point.speed.ln()).exp(),
            recall: between(|point| point.recall),
            rare_recall: between(|point| point.rare_recall),
            unseen_recall: between(|point| point.unseen_recall),
        })
    }

    /// How many times as fast as `other` this method is at [`TARGET`].
    pub fn gain_over(&self, other: &Curve) -> Option<f64> {
        self.gain_at(TARGET, other)
    }

    pub fn gain_at(&self, recall: f64, other: &Curve) -> Option<f64> {
        Some(self.at(recall)?.speed / other.at(recall)?.speed)
    }

    pub fn best_recall(&self) -> f64 {
        self.points.iter().map(|point| point.recall).fold(0.0, f64::max)
    }
}

/// Each method at [`TARGET`], with its speed as a multiple of `reference`'s, and its first setting that gets there.
pub fn summary_table(curves: &[Curve], reference: &Curve) -> Table {
    let gain = format!("× {}", reference.method);
    let mut table = Table::new("At recall 0.95", &[&["Method"][..], &POINT_COLUMNS, &[&gain, "Setting"]].concat());
    for curve in curves {
        let point = curve.at(TARGET);
        let setting = point.as_ref().map_or("", |point| &point.setting);
        let last_cells = row![curve.gain_over(reference), setting];
        table.rows.push([row![&*curve.method], Point::cells(point.as_ref()), last_cells].concat());
    }
    table
}

/// Every point of every curve.
pub fn points_table(curves: &[Curve]) -> Table {
    let mut table = Table::new("Every setting measured", &[&["Method", "Setting"][..], &POINT_COLUMNS].concat());
    for curve in curves {
        let rows = curve.points.iter().map(|p| [row![&*curve.method, &*p.setting], Point::cells(Some(p))].concat());
        table.rows.extend(rows);
    }
    table
}

/// Speed against recall on all queries, on rare ones and on unseen ones.
pub fn plots(curves: &[Curve]) -> Vec<Plot> {
    let plot = |title: &str, queries: &str, recall: fn(&Point) -> f64| {
        let x = Axis::linear(&format!("Recall@10 on {queries} queries"));
        let mut plot = Plot::new(title, x, Axis::log("Queries a second, all traffic"));
        for curve in curves {
            let shown = curve.points.iter().filter(|point| point.recall >= 0.75);
            plot.line(&curve.method, shown.map(|point| (recall(point), point.speed)));
        }
        plot
    };
    vec![
        plot("Speed against recall", "all", |point| point.recall),
        plot("The same settings, judged on rare queries", "rare", |point| point.rare_recall),
        plot("The same settings, judged on unseen queries", "unseen", |point| point.unseen_recall),
    ]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn speed_is_interpolated_but_never_extrapolated() {
        let point =
            |recall, speed| Point { setting: String::new(), speed, recall, rare_recall: 0.0, unseen_recall: 0.0 };
        let curve = Curve { method: String::new(), points: vec![point(0.94, 400.0), point(0.96, 100.0)] };
        let speeds = [0.9, 0.95, 0.97].map(|recall| curve.at(recall).map(|point| point.speed.round()));
        assert_eq!(speeds, [Some(400.0), Some(200.0), None]);
    }
}

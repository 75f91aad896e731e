//! Converting the calibrations of format versions 1 and 2.

use dqf_base::{Damage, SectionReader};
use dqf_stop::MissModel;
use serde::Deserialize;

use super::levels::{SCAN, threshold_at};
use super::{Calibration, Table};

/// The discount that the tables of version 2 were measured with.
const DISCOUNT_OF_VERSION_2: f32 = 0.1;
/// Version 1 had no network. With a discount alone, each level is a fixed number of hops.
const DISCOUNT_OF_VERSION_1: f32 = 1.5;
/// A walk with a pool takes fewer hops than this for each place in it.
const HOPS_PER_PLACE: f32 = 1.5;

#[derive(Deserialize)]
struct Earlier {
    curves: Vec<Curve>,
    rule: Option<Rule>,
}

/// Sizes of the pool, and the recall that each gave.
#[derive(Deserialize)]
struct Curve {
    k: usize,
    rungs: Vec<(f32, f32)>,
}

#[derive(Deserialize)]
struct Rule {
    model: MissModel,
    known_nodes: usize,
    tables: Vec<Table>,
}

impl Curve {
    fn table(&self) -> Table {
        let hops_at = |level| self.k as f32 * (-threshold_at(level as f32) / DISCOUNT_OF_VERSION_1).exp2();
        let recall_after = |hops: &f32| {
            let passed = self.rungs.iter().filter(|(pool, _)| HOPS_PER_PLACE * pool <= *hops);
            passed.map(|&(_, recall)| recall).fold(0.0, f32::max)
        };
        let hops: Vec<f32> = (0..SCAN).map(hops_at).collect();
        Table { k: self.k, recalls: hops.iter().map(recall_after).collect(), hops }
    }
}

pub(super) fn open(sections: &SectionReader, nodes: usize) -> Result<Calibration, Damage> {
    let Earlier { curves, rule } = sections.json("calibration")?;
    let discount = if rule.is_some() { DISCOUNT_OF_VERSION_2 } else { DISCOUNT_OF_VERSION_1 };
    let Rule { model, known_nodes, tables } = rule.unwrap_or_else(|| Rule {
        model: MissModel::default(),
        known_nodes: nodes,
        tables: curves.iter().map(Curve::table).collect(),
    });
    Ok(Calibration { model, discount, is_converted: !tables.is_empty(), tables, known_nodes, ..Calibration::default() })
}

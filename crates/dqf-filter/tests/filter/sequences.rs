//! Random writes, after which every earlier clone must still agree with the model of its time.

use std::collections::BTreeMap;

use dqf_filter::{Attributes, Records, Value, Where};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use serde_json::{Value as Json, json};

use crate::files::reopened;
use crate::model::{self, ATTRIBUTES, Row};

const IDS: i64 = 24;

#[derive(Clone, Debug)]
enum Write {
    Set(Vec<(i64, (&'static str, Json))>),
    Name(i64, u8),
    Clear(i64),
    Remove(i64),
}

#[derive(Clone, Default)]
struct Model {
    rows: BTreeMap<i64, Row>,
    names: BTreeMap<i64, String>,
}

fn write() -> impl Strategy<Value = Write> {
    prop_oneof![
        4 => prop::collection::vec((0..IDS, model::assignment()), 0..8).prop_map(Write::Set),
        3 => (0..IDS, 0..30_u8).prop_map(|(id, name)| Write::Name(id, name)),
        1 => (0..IDS).prop_map(Write::Clear),
        2 => (0..IDS).prop_map(Write::Remove),
    ]
}

fn apply(write: Write, records: &mut Records, model: &mut Model) {
    match write {
        Write::Set(entries) => {
            let ids: Vec<i64> = entries.iter().map(|&(id, _)| id).collect();
            let mut attributes = Attributes::new();
            for (place, (id, (attribute, value))) in entries.into_iter().enumerate() {
                attributes.set(place, attribute, serde_json::from_value::<Value>(value.clone()).unwrap());
                let row = model.rows.entry(id).or_default();
                row.insert(attribute.into(), value);
                row.retain(|_, value| !value.is_null());
            }
            // As a log would keep it.
            let logged = serde_json::from_str(&serde_json::to_string(&attributes).unwrap()).unwrap();
            records.set_attributes(&ids, &logged).unwrap();
        }
        Write::Name(id, number) => {
            let name = format!("name-{number}");
            let is_taken = model.names.iter().any(|(&owner, taken)| owner != id && *taken == name);
            assert_eq!(records.set_name(id, &name).is_err(), is_taken);
            if !is_taken {
                model.names.insert(id, name);
            }
        }
        Write::Clear(id) => {
            records.clear_attributes(id);
            model.rows.remove(&id);
        }
        Write::Remove(id) => {
            records.remove(id);
            model.rows.remove(&id);
            model.names.remove(&id);
        }
    }
}

fn assert_agree(records: &Records, model: &Model, filters: &[Json]) {
    let row = |id| model.rows.get(&id).cloned().unwrap_or_default();
    assert_eq!(records.name_count(), model.names.len());
    for id in 0..IDS {
        assert_eq!(json!(records.attributes(id)), Json::Object(row(id)));
        assert_eq!(records.name_of(id), model.names.get(&id).map(String::as_str));
    }
    assert!(model.names.iter().all(|(&id, name)| records.id_of(name) == Some(id)));
    for json in filters {
        let filter: Where = json.to_string().parse().unwrap();
        records.check_filter(&filter).unwrap();
        let selection = records.select(&filter);
        let exceptions: Vec<i64> = selection.exceptions().collect();
        for id in 0..=IDS {
            let is_listed = selection.passes_by_default() != exceptions.contains(&id);
            let as_written = model::passes(&filter.to_string().parse().unwrap(), &row(id));
            let found = [records.passes(&filter, id), selection.contains(id), is_listed, as_written];
            assert_eq!(found, [model::passes(json, &row(id)); 4], "{json} on {:?}", row(id));
        }
    }
}

proptest! {
    #![proptest_config(Config { cases: 100, rng_seed: RngSeed::Fixed(0), failure_persistence: None, ..Config::default() })]

    #[test]
    fn records_and_their_clones_agree_with_the_model(
        writes in prop::collection::vec(write(), 0..60),
        filters in prop::collection::vec(model::filter(), 6),
    ) {
        let mut records = Records::default();
        let mut model = Model::default();
        let declared = ATTRIBUTES.iter().fold(Attributes::new(), |all, name| all.column(name, [0; 0]));
        records.set_attributes(&[], &declared).unwrap();
        let mut clones = Vec::new();
        for write in writes {
            clones.push((records.clone(), model.clone()));
            apply(write, &mut records, &mut model);
        }
        for (records, model) in clones.iter().step_by(10) {
            assert_agree(records, model, &filters);
        }
        assert_agree(&records, &model, &filters);
        assert_agree(&reopened(&records, |_, _| ()).unwrap(), &model, &filters);
    }
}

#[test]
fn many_pages_of_rows_survive_removals_and_reuse() {
    let fill = |records: &mut Records, ids: Vec<i64>| {
        let texts = ids.iter().map(|&id| "x".repeat(id as usize % 7));
        records.set_attributes(&ids, &Attributes::new().column("id", ids.clone()).column("text", texts)).unwrap();
        ids.iter().for_each(|&id| records.set_name(id, &id.to_string()).unwrap());
    };
    let mut records = Records::default();
    fill(&mut records, (0..6000).collect());
    let earlier = records.clone();
    (0..6000).step_by(3).for_each(|id| records.remove(id));
    fill(&mut records, (6000..7000).collect());

    let filter = Where::gte("id", 1000).and(Where::eq("text", "xxx"));
    let later_ids = (0..7000).filter(|id| id % 3 != 0 || *id >= 6000).collect::<Vec<i64>>();
    let saved = reopened(&records, |_, _| ()).unwrap();
    for (records, ids) in [(earlier, (0..6000).collect()), (records, later_ids.clone()), (saved, later_ids)] {
        let named: Vec<i64> = (0..7000).filter_map(|id| records.id_of(&id.to_string())).collect();
        assert_eq!(named, ids);
        let mut selected: Vec<i64> = records.select(&filter).exceptions().collect();
        selected.sort_unstable();
        assert_eq!(selected, ids.into_iter().filter(|id| *id >= 1000 && id % 7 == 3).collect::<Vec<_>>());
    }
}

//! `compact` on vectors that are wide enough, and many enough, to be walked by their sign codes.

use dqf::{Metric, Preset};

use crate::support::{Rows, Subject, ids};

const DIM: usize = 384;
const VECTORS: usize = 5_600;
const LATENT_DIM: usize = 24;

/// Points of few dimensions, spread over many, as embeddings are.
fn lifted(latent: &Rows) -> Rows {
    let lift = Rows::gaussian(DIM, LATENT_DIM, u64::MAX);
    let dot = |a: &[f32], b: &[f32]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f32>();
    Rows { values: latent.iter().flat_map(|point| lift.iter().map(move |axis| dot(point, axis))).collect(), dim: DIM }
}

fn spread(count: usize, seed: u64) -> Rows {
    lifted(&Rows::gaussian(count, LATENT_DIM, seed))
}

/// The smaller the `deviation`, the more alike are the codes.
fn cluster(count: usize, deviation: f32, seed: u64) -> Rows {
    lifted(&Rows::gaussian(count, LATENT_DIM, seed).map(|value| 1.0 + deviation * value))
}

#[test]
fn the_recall_holds_also_in_a_tight_cluster_that_comes_later() {
    let built = Subject::build(Preset::Compact, Metric::Cosine, &spread(VECTORS, 0));
    let name = b"signs.codes";
    assert!(built.bytes().windows(name.len()).any(|bytes| bytes == name), "the vectors got no sign codes");
    built.assert_keeps_recall(spread(200, 1));

    for deviation in [0.1, 0.5] {
        let mut subject = built.copy();
        subject.add(&ids(VECTORS..VECTORS + 500), &cluster(500, deviation, 2));
        let loaded = subject.copy();
        loaded.assert_keeps_recall(cluster(200, deviation, 3));
        for query in spread(20, 4).iter() {
            assert_eq!(loaded.search(query, 10), subject.search(query, 10));
        }
    }
}

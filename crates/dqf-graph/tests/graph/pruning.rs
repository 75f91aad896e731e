//! The angle and ratio rules.

use dqf_distance::{Candidate, Metric};
use dqf_graph::Pruner;
use proptest::prelude::*;

use crate::cloud::{Cloud, Shape};
use crate::invariants::{SLACK, excess, obeys_rule};
use crate::{kinds, seeded};

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn an_edge_is_dropped_only_if_a_shorter_one_hides_it(
        seed: u64, kind in kinds(), len in 2..120_usize, dim in 1..40_usize, degree in 1..40_usize,
    ) {
        let cloud = Cloud::new(Shape::Uniform, len, dim, Metric::L2, seed);
        let points = cloud.points();
        let mut position = vec![0.0; points.width()];
        points.position(0, &mut position);
        let mut pool: Vec<_> = (1..len as u32).map(|to| Candidate::new(points.distance(&position, to), to)).collect();
        pool.sort();

        let (mut pruner, (rule, limit)) = (Pruner::default(), kind.rule());
        pruner.start(&points, &pool, 0);
        pruner.sweep(&points, &pool, rule, limit, degree);
        let kept: Vec<u32> = pruner.kept().iter().map(|kept| kept.node()).collect();

        prop_assert!(kept.len() <= degree && obeys_rule(&cloud, kind, 0, &kept));
        for far in (1..len as u32).filter(|far| !kept.contains(far)) {
            let shorter: Vec<_> = kept.iter().filter(|&&near| cloud.gap(0, near) <= cloud.gap(0, far)).collect();
            let hidden = shorter.iter().any(|&&near| excess(&cloud, kind, 0, near, far) > -SLACK);
            prop_assert!(hidden || shorter.len() == degree, "the edge to {far} was dropped for no reason");
        }
    }
}

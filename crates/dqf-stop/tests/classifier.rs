//! The tree over a caller's own features, against rules and shares that are known.

use dqf_stop::{Error, StopClassifier};

#[test]
fn it_finds_the_one_feature_of_many_that_decides() {
    let row = |sample: usize| (0..256).map(move |feature| ((sample * (2 * feature + 1) + feature) % 101) as f32);
    let features: Vec<f32> = (0..101).flat_map(row).collect();
    let done: Vec<bool> = features.chunks(256).map(|row| row[255] > 40.0).collect();
    let classifier = StopClassifier::fit(&features, 256, &done).unwrap();
    for (row, &done) in features.chunks(256).zip(&done) {
        assert_eq!(classifier.probability(row).unwrap().round(), f32::from(done));
    }
}

#[test]
fn samples_that_cannot_be_told_apart_give_their_weighted_share() {
    for scale in [1e-30, 1.0, 1e30] {
        let classifier = StopClassifier::fit_weighted(&[1.0; 2], 1, &[true, false], &[3.0 * scale, scale]).unwrap();
        assert!((classifier.probability(&[7.0]).unwrap() - 0.75).abs() < 1e-6);
    }
    assert_eq!(StopClassifier::fit(&[1.0], 1, &[true]).unwrap().probability(&[0.0]), Ok(1.0));
}

#[test]
fn bad_input_is_refused_with_its_place() {
    let fit = |features: &[f32], count, weights: &[f32]| {
        StopClassifier::fit_weighted(features, count, &[true, false], weights).unwrap_err()
    };
    assert_eq!(StopClassifier::fit(&[], 1, &[]), Err(Error::NoSamples));
    assert_eq!(fit(&[], 0, &[1.0; 2]), Error::FeatureCount(0));
    assert_eq!(fit(&[0.0; 3], 2, &[1.0; 2]), Error::Length { what: "feature values", expected: 4, found: 3 });
    assert_eq!(fit(&[0.0; 2], 1, &[1.0]), Error::Length { what: "weights", expected: 2, found: 1 });
    assert_eq!(fit(&[0.0, 0.0, f32::NAN, 0.0], 2, &[1.0; 2]), Error::NotFinite { sample: 1, feature: 0 });
    assert_eq!(fit(&[0.0; 2], 1, &[1.0, 0.0]), Error::Weight(1));

    let classifier = StopClassifier::fit(&[1.0], 1, &[true]).unwrap();
    assert!(matches!(classifier.probability(&[]), Err(Error::Length { .. })));
    assert!(matches!(classifier.probability(&[f32::NAN]), Err(Error::NotFinite { .. })));
}

#[test]
fn a_stored_classifier_comes_back_and_a_damaged_one_is_refused() {
    let features: Vec<f32> = (0..40u8).map(f32::from).collect();
    let done: Vec<bool> = features.iter().map(|&value| value >= 20.0).collect();
    let classifier = StopClassifier::fit(&features, 1, &done).unwrap();
    let mut stored = serde_json::to_value(&classifier).unwrap();
    assert_eq!(serde_json::from_value::<StopClassifier>(stored.clone()).unwrap(), classifier);
    stored["nodes"][0]["Split"]["feature"] = 1.into();
    assert!(serde_json::from_value::<StopClassifier>(stored).unwrap_err().to_string().contains("node 0"));
}

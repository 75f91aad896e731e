//! `convert`, and through it the flags for reading.

use crate::brute_force::random;
use crate::folder::{Folder, fvecs, ivecs};

#[test]
fn vectors_pass_through_every_float_format_unchanged() {
    let folder = Folder::new();
    let names = ["a.fvecs", "b.npy", "c.csv.gz", "d.fbin", "e.jsonl", "f.tsv", "g.txt", "h.vec", "i.glove", "j.fvecs"];
    folder.write("a.fvecs", fvecs(&random(9, 1)));
    for pair in names.windows(2) {
        folder.ok(&format!("convert {} {}", pair[0], pair[1]));
    }
    assert_eq!(folder.read("j.fvecs"), folder.read("a.fvecs"));
    assert!(folder.ok("convert i.glove k.npy").stderr.contains("npy has no room for the labels"));
}

#[test]
fn integers_stay_exact() {
    let folder = Folder::new();
    folder.write("truth.ivecs", ivecs(&[vec![16_777_217, 4], vec![2_147_483_647, -1]]));
    assert_eq!(folder.ok("convert truth.ivecs -").text(), "v0,v1\n16777217,4\n2147483647,-1\n");
    let ran = folder.feed("convert - - --to ivecs", "id,n0,n1\n0,16777217,4\n1,2147483647,-1\n");
    assert_eq!(ran.stdout, folder.read("truth.ivecs"));
}

#[test]
fn each_reading_flag_reaches_the_reader() {
    let cases: [(&[u8], &str, &str); 8] = [
        (b"\xe9,1.5\n", "--encoding windows-1252", "label,v0\né,1.5\n"),
        (b"1.5:2\n", "--delimiter :", "v0,v1\n1.5,2.0\n"),
        (b"1,234;5\n", "--decimal comma", "v0,v1\n1.234,5.0\n"),
        (b"1,234;5\n", "--decimal point", "v0,v1\n1234.0,5.0\n"),
        (b"0,1\n5,6\n", "--header", "v0,v1\n5.0,6.0\n"),
        (b"0,1\n5,6\n", "--no-header", "v0,v1\n0.0,1.0\n5.0,6.0\n"),
        (b"Report,2024\n1,2,3\n", "--skip-lines 1", "v0,v1,v2\n1.0,2.0,3.0\n"),
        (b"a,b,c,d\n1,2,3,4\n", "--id-column b --label-column 1 --columns d", "id,label,v0\n2,1,4.0\n"),
    ];
    let folder = Folder::new();
    for (input, flags, expected) in cases {
        assert_eq!(folder.feed(&format!("convert - - {flags}"), input).text(), expected, "{flags}");
    }
}

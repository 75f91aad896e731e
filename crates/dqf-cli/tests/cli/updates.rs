//! `add`, `remove` and `get`.

use std::collections::BTreeMap;

use crate::brute_force::{nearest, random};
use crate::folder::{Folder, fvecs, lines};

#[test]
fn the_index_follows_a_plain_map_through_adds_and_removes() {
    let (folder, base, queries) = Folder::with_index(100, "");
    let mut model: BTreeMap<i64, Vec<f32>> = (0..).zip(base).collect();
    let check = |model: &BTreeMap<i64, Vec<f32>>| {
        let (ids, vectors): (Vec<_>, Vec<_>) = model.clone().into_iter().unzip();
        let to_ids = |rows: Vec<i64>| rows.into_iter().map(|row| ids[row as usize]).collect::<Vec<_>>();
        let truth: Vec<_> = nearest("l2", &vectors, &queries, 10).into_iter().map(to_ids).collect();
        assert_eq!(folder.search("my.dqf queries.fvecs --recall 1"), truth);
        assert_eq!(folder.feed("get my.dqf - --to fvecs", lines(&ids)).stdout, fvecs(&vectors));
        assert!(folder.ok("verify my.dqf").text().starts_with(&format!("my.dqf: ok, {} vector", ids.len())));
    };

    folder.write("more.fvecs", fvecs(&random(30, 3)));
    assert_eq!(folder.ok("add my.dqf more.fvecs").stderr, "added 30 vectors as ids 100 to 129; my.dqf holds 130\n");
    model.extend((100..).zip(random(30, 3)));
    check(&model);

    let ids = [5, 1 << 53 | 1, i64::MAX];
    folder.write("three.fvecs", fvecs(&queries[..3]));
    folder.write("ids.txt", lines(ids));
    let said = folder.ok("add my.dqf three.fvecs --ids ids.txt").stderr;
    assert_eq!(said, "added 2 vectors and replaced 1; my.dqf holds 132\n");
    model.extend(ids.into_iter().zip(queries.clone()));
    check(&model);

    assert_eq!(folder.ok("remove my.dqf 5,7,7,999").stderr, "removed 2 vectors (1 id not there); my.dqf holds 130\n");
    model.retain(|id, _| ![5, 7].contains(id));
    check(&model);

    folder.write("all.txt", lines(model.keys()));
    folder.ok("remove my.dqf all.txt");
    model.clear();
    check(&model);

    folder.ok("add my.dqf three.fvecs --ids 8,6,7");
    model.extend([8, 6, 7].into_iter().zip(queries.clone()));
    check(&model);
}

#[test]
fn ids_come_from_a_column_unless_a_file_gives_them() {
    let folder = Folder::new();
    folder.write("points.csv", "id,x,y\n70,0.5,1\n30,2,-3.25\n");
    folder.ok("build points.csv -o my.dqf");
    assert_eq!(folder.ok("get my.dqf 30,70").text(), "id,v0,v1\n30,2.0,-3.25\n70,0.5,1.0\n");
    folder.write("ids.csv", "id\n1\n2\n");
    folder.ok("build points.csv -o my.dqf --ids ids.csv");
    assert_eq!(folder.ok("get my.dqf 2").text(), "id,v0,v1\n2,2.0,-3.25\n");
    folder.write("orders.csv", "id,product\n2,1\n");
    assert_eq!(folder.ok("get my.dqf orders.csv --id-column product").text(), "id,v0,v1\n1,0.5,1.0\n");
}

#[cfg(unix)]
#[test]
fn a_write_keeps_a_symbolic_link_and_the_permissions() {
    use std::fs;
    use std::os::unix::fs::{PermissionsExt, symlink};

    let (folder, ..) = Folder::with_index(20, "");
    fs::set_permissions(folder.path("my.dqf"), fs::Permissions::from_mode(0o640)).unwrap();
    symlink("my.dqf", folder.path("current.dqf")).unwrap();
    folder.ok("remove current.dqf 3");
    assert!(folder.path("current.dqf").is_symlink());
    assert_eq!(folder.ok("info my.dqf --json").json()["vectors"], 19);
    assert_eq!(fs::metadata(folder.path("my.dqf")).unwrap().permissions().mode() & 0o777, 0o640);
}

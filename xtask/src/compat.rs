//! `cargo xtask compat`: the two promises, checked against each release.

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};

use crate::check;
use crate::process::{self, cargo, root, target_folder};

/// The releases that have no tag.
const RELEASES: [&str; 2] = ["60f3ae8", "8cf4189"];
/// The upgrade steps of `CHANGELOG.md` that a release's examples need: a page, its old text, and the new text.
const UPGRADES: [(&str, &str, &str); 1] = [("crates/dqf-search/src/lib.rs", "dqf_search::", "dqf_learn::")];
/// The tests that open the LangChain stores and the Ray directories of the releases.
const PYTHON_FILE_TESTS: [&str; 2] = ["crates/dqf-py/tests/test_langchain_files.py", "crates/dqf-py/tests/test_ray.py"];

/// Checks the `named` commits, or every release.
pub fn run(named: &[String]) -> Result<()> {
    let tags = git(&["tag", "--list", "v*"])?;
    let all = || RELEASES.into_iter().chain(tags.lines()).collect();
    let releases: Vec<&str> = if named.is_empty() { all() } else { named.iter().map(String::as_str).collect() };
    let environment = check::prepare(check::build)?;
    for release in &releases {
        let folder = target_folder().join("compat").join(release);
        let pages = write_pages(release, &folder)?;
        pages.iter().try_for_each(|page| check::run_rust_examples(&folder.join(page)))?;
        process::run(environment.module("pytest").arg("crates/dqf-py/tests/test_docs.py").env("DQF_PAGES", &folder))?;
    }
    process::run(&mut cargo(&["test", "--workspace", "--test", "index", "released::"]))?;
    process::run(environment.module("pytest").args(PYTHON_FILE_TESTS))?;
    eprintln!("The examples and the files of {} still work.", releases.join(", "));
    Ok(())
}

fn git(arguments: &[&str]) -> Result<String> {
    process::output(Command::new("git").args(arguments).current_dir(root()))
}

/// Writes the user docs of a `release` into `folder`, and returns the names of those that may have Rust in them.
fn write_pages(release: &str, folder: &Path) -> Result<Vec<String>> {
    let files = git(&["ls-tree", "-r", "--name-only", release]).context("this needs a clone with its history")?;
    let mut pages = Vec::new();
    for file in files.lines().filter(|file| is_user_doc(file)) {
        let text = git(&["show", &format!("{release}:{file}")])?;
        let (page, text) = match file.strip_suffix(".rs") {
            Some(stem) => (format!("{stem}.md"), front_page(&text)),
            None => (file.to_owned(), text),
        };
        let upgrades = UPGRADES.iter().filter(|(upgraded, ..)| *upgraded == file);
        let text = upgrades.fold(text, |text, (_, old, new)| text.replace(old, new));
        let path = folder.join(&page);
        fs::create_dir_all(path.parent().unwrap_or(folder))?;
        fs::write(&path, &text).with_context(|| format!("cannot write {}", path.display()))?;
        // Outside the crates' own pages, a block that names no language is a program's output.
        if file.starts_with("crates/") || text.contains("```rust") {
            pages.push(page);
        }
    }
    ensure!(!pages.is_empty(), "{release} has no docs");
    Ok(pages)
}

fn is_user_doc(file: &str) -> bool {
    match file.split('/').collect::<Vec<_>>()[..] {
        ["README.md"] | ["crates", _, "README.md"] | ["crates", _, "src", "lib.rs"] => true,
        ["docs", page] => page.ends_with(".md"),
        _ => false,
    }
}

/// What a crate's root says of the crate.
fn front_page(source: &str) -> String {
    let lines = source.lines().filter_map(|line| line.strip_prefix("//!"));
    lines.flat_map(|line| [line.strip_prefix(' ').unwrap_or(line), "\n"]).collect()
}

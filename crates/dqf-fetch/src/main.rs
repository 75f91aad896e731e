//! Downloads one data set of the catalogue. `cargo xtask fetch` runs it.

mod catalogue;
mod download;
mod environment;
mod fetch;
mod progress;
mod unpack;
mod verify;

#[cfg(test)]
mod tests;

use std::env;
use std::path::Path;
use std::process::ExitCode;

use anyhow::Result;

use catalogue::Dataset;
use download::{Downloader, Patience};

fn main() -> ExitCode {
    let arguments: Vec<_> = env::args_os().skip(1).collect();
    let [catalogue, name, folder] = arguments.as_slice() else {
        eprintln!("Usage: dqf-fetch CATALOGUE NAME FOLDER");
        return ExitCode::from(2);
    };
    run(catalogue.as_ref(), &name.to_string_lossy(), folder.as_ref()).map_or_else(
        |error| {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}

fn run(catalogue: &Path, name: &str, folder: &Path) -> Result<()> {
    let dataset = Dataset::read(catalogue, name)?;
    let downloader = Downloader::new(Patience::default(), environment::proxy()?, environment::tls_roots());
    fetch::fetch(&dataset, folder, &downloader)
}

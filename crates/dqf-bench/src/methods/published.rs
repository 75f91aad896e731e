//! Published libraries, run by `peers/serve.py` in a Python of the user's choice.

use std::borrow::Cow;
use std::fs::{self, File};
use std::io::{BufRead, BufReader, Write};
use std::process::{Child, Command, Stdio};

use anyhow::{Context, Result, bail};
use dqf_distance::Metric;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use tempfile::TempDir;

use super::{Build, FLANN, Measured};
use crate::cache::bytes_of;
use crate::curve::{Answers, Curve, K, TARGET};
use crate::dataset::Dataset;
use crate::lab::Lab;
use crate::turns::Entrant;
use crate::workload::Workload;

const SCRIPT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/peers/serve.py");

#[derive(Deserialize)]
#[serde(rename_all = "lowercase")]
enum Greeting {
    Ready { settings: String, efforts: Vec<usize>, seconds: f64, bytes: usize },
    Missing(String),
}

/// A library with its index built or loaded.
pub struct Library<'a> {
    name: &'static str,
    pub build: Build,
    efforts: Vec<usize>,
    dataset: &'a Dataset,
    server: Server,
}

/// The script, serving one library.
struct Server {
    child: Child,
    exchange: TempDir,
    /// Whether it ranks by inner product itself. Otherwise it gets vectors that rank alike by Euclidean distance.
    uses_ip: bool,
}

/// Sweeps a library up to recall `until`. An error tells why it is missing.
pub fn measure(lab: &Lab, name: &'static str, until: Option<f64>) -> Result<Measured> {
    let mut library = Library::open(lab, name)?;
    let curve = match until {
        Some(until) => library.curve(lab.workload()?, until)?,
        None => Curve::empty(name),
    };
    Ok(Measured { build: library.build, curve })
}

pub fn missing(name: &str, reason: &anyhow::Error) -> String {
    format!("{name} is missing: {reason:#}.")
}

impl<'a> Library<'a> {
    pub fn open(lab: &Lab<'a>, name: &'static str) -> Result<Self> {
        let mut server = Server::start(lab, name)?;
        match server.reply()? {
            Greeting::Missing(reason) => bail!("{reason}; install crates/dqf-bench/peers/requirements.txt"),
            Greeting::Ready { settings, efforts, seconds, bytes } => {
                Ok(Self { name, build: Build { settings, seconds, bytes }, efforts, dataset: lab.dataset, server })
            }
        }
    }

    fn curve(&mut self, workload: &Workload, until: f64) -> Result<Curve> {
        let search = |queries: &[f32], effort| self.server.search(self.dataset, queries, effort);
        Curve::sweep(self.name, (workload, K), &self.efforts, until, search)
    }

    /// Sweeps up to [`TARGET`].
    pub fn entrant(mut self, workload: &Workload) -> Result<Entrant<'a>> {
        let curve = self.curve(workload, TARGET)?;
        Ok(Entrant::new(curve, move |queries, place| self.server.search(self.dataset, queries, self.efforts[place])))
    }
}

impl Server {
    fn start(lab: &Lab, library: &str) -> Result<Self> {
        let python = lab.options.python.as_ref().context("it needs --peers or --python PATH")?;
        eprintln!("  building or loading {library}");
        let exchange = tempfile::tempdir_in(lab.cache.folder())?;
        let dataset = lab.dataset;
        // Graphs are several times slower on the Euclidean form of an `ip` set, so only FLANN, which has no other, gets it.
        let uses_ip = dataset.metric == Metric::Ip && library != FLANN;
        let (metric, dim, vectors) = if uses_ip {
            ("ip", dataset.dim, Cow::Borrowed(dataset.base()))
        } else {
            ("l2", dataset.euclidean_dim(), dataset.euclidean_base())
        };
        let base = exchange.path().join("base");
        fs::write(&base, bytes_of(&vectors))?;
        let library = library.to_lowercase();
        let index = lab.cache.folder().join(if uses_ip { format!("{library}-ip") } else { library.clone() });
        let mut command = Command::new(python);
        command.args([SCRIPT, &library, metric]).arg(base).arg(dim.to_string());
        command.arg(index).arg(rayon::current_num_threads().to_string());
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(File::create(exchange.path().join("log"))?);
        let child = command.spawn().with_context(|| format!("cannot run {}", python.display()))?;
        Ok(Self { child, exchange, uses_ip })
    }

    fn search(&mut self, dataset: &Dataset, queries: &[f32], effort: usize) -> Result<Answers> {
        let (question, answers) = (self.exchange.path().join("queries"), self.exchange.path().join("answers"));
        let queries = if self.uses_ip { Cow::Borrowed(queries) } else { dataset.euclidean_queries(queries) };
        fs::write(&question, bytes_of(&queries))?;
        let request =
            serde_json::json!({ "queries": question.to_str(), "k": K, "effort": effort, "answers": answers.to_str() });
        writeln!(self.child.stdin.as_mut().expect("piped"), "{request}")?;
        let seconds = self.reply()?;
        Ok((bytemuck::pod_collect_to_vec(&fs::read(answers)?), seconds))
    }

    /// The script writes one line a request, so nothing is left behind in the buffer.
    fn reply<T: DeserializeOwned>(&mut self) -> Result<T> {
        let mut line = String::new();
        if BufReader::new(self.child.stdout.as_mut().expect("piped")).read_line(&mut line)? == 0 {
            let status = self.child.wait()?;
            let log = fs::read(self.exchange.path().join("log"))?;
            bail!("Python ended ({status}): {}", String::from_utf8_lossy(&log).lines().last().unwrap_or("no message"));
        }
        serde_json::from_str(&line).with_context(|| format!("Python replied {:?}", line.trim()))
    }
}

impl Drop for Server {
    /// Waiting closes the script's input, which ends it.
    fn drop(&mut self) {
        let _ = self.child.wait();
    }
}

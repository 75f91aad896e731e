//! Flags that several commands share.

use clap::Args;
use clap::builder::RangedU64ValueParser;
use dqf::{Index, SearchOptions, Where};
use dqf_io::{Format, ReadOptions};

use crate::console::say;

/// The index uses no more than this, and `eval` must report what was used.
const THREADS_PER_CORE: usize = 4;

#[derive(Args)]
pub(crate) struct Threads {
    /// Threads to use; 0 is all cores
    #[arg(long, value_name = "N", default_value_t = 0)]
    threads: usize,
}

impl Threads {
    pub fn count(&self) -> usize {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        if self.threads == 0 { cores } else { self.threads.min(THREADS_PER_CORE * cores) }
    }
}

#[derive(Args)]
pub(crate) struct Target {
    /// Neighbours for each query
    #[arg(short, default_value_t = 10, value_parser = pool_size())]
    pub k: usize,
    /// The share of the true neighbours to find; 1 scans exactly
    #[arg(long, value_name = "R", default_value_t = 0.95, value_parser = share)]
    pub recall: f64,
}

impl Target {
    pub fn warn_if_out_of_reach(&self, index: &Index) {
        let (k, limit) = (self.k, index.recall_limit(self.k));
        if self.recall > limit {
            // Rounded down, so that it never reads as the recall that was asked for.
            let shown = (limit * 1000.0).floor() / 1000.0;
            say(format_args!(
                "warning: the 8-bit vectors of this compact index reach a recall of about {shown} at k = {k}, not {}; \
                 build with --preset fast for more",
                self.recall
            ));
        }
    }
}

#[derive(Args)]
pub(crate) struct Condition {
    /// Only the vectors whose attributes pass, as in '{"tenant": "a", "year": {"$gte": 2000}}'
    #[arg(long = "where", value_name = "JSON")]
    condition: Option<Where>,
}

impl Condition {
    pub fn given(&self) -> Option<&Where> {
        self.condition.as_ref()
    }
}

/// How hard to search.
#[derive(Args)]
pub(crate) struct Depth {
    #[command(flatten)]
    pub target: Target,
    /// A fixed size of the candidate pool, in place of --recall
    #[arg(long, value_name = "L", conflicts_with = "recall", value_parser = pool_size())]
    pub effort: Option<usize>,
    #[command(flatten)]
    pub threads: Threads,
}

impl Depth {
    /// The options of a search that leaves no trace.
    pub fn options<'a>(&self) -> SearchOptions<'a> {
        let options = SearchOptions::new().k(self.target.k).threads(self.threads.count()).record(false);
        self.effort.map_or(options.recall(self.target.recall), |effort| options.effort(effort))
    }

    pub fn warn_if_out_of_reach(&self, index: &Index) {
        if self.effort.is_none() {
            self.target.warn_if_out_of_reach(index);
        }
    }
}

#[derive(Args)]
#[command(next_help_heading = "For a file that does not explain itself")]
pub(crate) struct Reading {
    /// The format, by its usual extension: fvecs, fbin, npy, csv, jsonl, glove and so on
    #[arg(long)]
    pub format: Option<Format>,
    /// The encoding of text, such as windows-1252 or shift_jis
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,
    /// What separates cells: one character, "tab" or "space"
    #[arg(long, value_name = "CHAR", value_parser = delimiter)]
    delimiter: Option<char>,
    /// The decimal mark
    #[arg(long, value_name = "MARK", value_parser = ["point", "comma"])]
    decimal: Option<String>,
    /// The first row names the columns
    #[arg(long, conflicts_with = "no_header")]
    header: bool,
    /// The first row is data
    #[arg(long)]
    no_header: bool,
    /// Lines to pass over at the top
    #[arg(long, value_name = "N")]
    skip_lines: Option<usize>,
    /// The columns of the vector, by name or by number from 1: x,y or 2-65 or 2-
    #[arg(long, value_name = "LIST")]
    columns: Option<String>,
    /// The column of the labels
    #[arg(long, value_name = "COLUMN")]
    label_column: Option<String>,
    /// The column of the ids
    #[arg(long, value_name = "COLUMN")]
    id_column: Option<String>,
    /// The data set of an HDF5 file
    #[arg(long, value_name = "NAME")]
    dataset: Option<String>,
}

impl Reading {
    pub fn options(&self) -> ReadOptions {
        let mut options = ReadOptions::new();
        options = self.format.into_iter().fold(options, ReadOptions::format);
        options = self.encoding.iter().fold(options, ReadOptions::encoding);
        options = self.delimiter.into_iter().fold(options, ReadOptions::delimiter);
        options = self.decimal.iter().map(|mark| mark == "comma").fold(options, ReadOptions::decimal_comma);
        options = self.skip_lines.into_iter().fold(options, ReadOptions::skip_lines);
        options = self.columns.iter().fold(options, ReadOptions::columns);
        options = self.label_column.iter().fold(options, ReadOptions::label_column);
        options = self.id_column.iter().fold(options, ReadOptions::id_column);
        options = self.dataset.iter().fold(options, ReadOptions::dataset);
        if self.header || self.no_header { options.header(self.header) } else { options }
    }

    /// The options for a list of ids, where the column of the ids is all there is to read.
    pub fn id_list_options(&self) -> ReadOptions {
        self.id_column.iter().fold(self.options(), ReadOptions::columns)
    }
}

fn pool_size() -> RangedU64ValueParser<usize> {
    RangedU64ValueParser::new().range(1..=dqf::MAX_K as u64)
}

fn share(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|&share| share > 0.0 && share <= 1.0).ok_or("give a share above 0 and up to 1, like 0.95")
}

fn delimiter(text: &str) -> Result<char, &'static str> {
    match text {
        "tab" | r"\t" => Ok('\t'),
        "space" => Ok(' '),
        _ => text.parse().map_err(|_| "give one character, \"tab\" or \"space\""),
    }
}

//! Reading vector files.

use std::io;
use std::path::PathBuf;

use dqf_io::{ErrorKind, ReadOptions};
use numpy::prelude::*;
use numpy::{PyArray1, PyArray2};
use pyo3::prelude::*;

use crate::error::{value_error, warn};
use crate::long_call;

type Contents<'py> = (Bound<'py, PyArray2<f32>>, Option<Bound<'py, PyArray1<i64>>>, Option<Vec<String>>);

/// Read a vector file in any format that the `dqf` command reads, and return `(vectors, ids, labels)`.
///
/// `ids` and `labels` are None unless the file has them, so `Index.build(*read_vectors(path))` indexes any file.
/// The keywords settle a file that can be read in more than one way, as the command's options of the same names do.
#[pyfunction]
#[pyo3(signature = (path, *, columns=None, id_column=None, label_column=None, header=None, dataset=None))]
pub(crate) fn read_vectors(
    py: Python<'_>,
    path: PathBuf,
    columns: Option<String>,
    id_column: Option<String>,
    label_column: Option<String>,
    header: Option<bool>,
    dataset: Option<String>,
) -> PyResult<Contents<'_>> {
    let options = columns.into_iter().fold(ReadOptions::new(), ReadOptions::columns);
    let options = id_column.into_iter().fold(options, ReadOptions::id_column);
    let options = label_column.into_iter().fold(options, ReadOptions::label_column);
    let options = header.into_iter().fold(options, ReadOptions::header);
    let options = dataset.into_iter().fold(options, ReadOptions::dataset);
    let read = long_call::run_or_abandon(py, move || dqf_io::read_vectors(path, &options))?.map_err(exception)?;
    for note in read.notes() {
        warn(py, note)?;
    }
    let (ids, labels) = (read.ids().map(|ids| PyArray1::from_slice(py, ids)), read.labels().map(<[_]>::to_vec));
    let shape = [read.rows(), read.dim()];
    Ok((PyArray1::from_vec(py, read.into_values()).reshape(shape)?, ids, labels))
}

fn exception(error: dqf_io::Error) -> PyErr {
    match error.kind() {
        ErrorKind::Io(kind) => io::Error::new(kind, error.to_string()).into(),
        _ => value_error(error),
    }
}

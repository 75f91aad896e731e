//! Reading vector files.

use std::io;
use std::path::PathBuf;

use dqf_io::{ErrorKind, ReadOptions, Vectors};
use numpy::prelude::*;
use numpy::{PyArray1, PyArray2};
use pyo3::prelude::*;
use pyo3::types::PyString;

use crate::error::{value_error, warn};
use crate::long_call;

type Contents<'py> = (Bound<'py, PyArray2<f32>>, Option<Bound<'py, PyArray1<i64>>>, Option<Vec<Option<String>>>);

/// Read a vector file in any format that the `dqf` command reads, and return `(vectors, ids, labels)`.
///
/// `path` may also be a folder of shards, which are read in the order of their names, or a list of files and folders.
/// `ids` and `labels` are None unless the file has them, so `Index.build(*read_vectors(path))` indexes any file.
/// The keywords settle a file that can be read in more than one way, as the command's options of the same names do.
#[pyfunction]
#[pyo3(signature = (path, *, columns=None, id_column=None, label_column=None, header=None, dataset=None))]
pub(crate) fn read_vectors<'py>(
    py: Python<'py>,
    path: &Bound<'py, PyAny>,
    columns: Option<String>,
    id_column: Option<String>,
    label_column: Option<String>,
    header: Option<bool>,
    dataset: Option<String>,
) -> PyResult<Contents<'py>> {
    let paths = paths(path)?;
    let options = columns.into_iter().fold(ReadOptions::new(), ReadOptions::columns);
    let options = id_column.into_iter().fold(options, ReadOptions::id_column);
    let options = label_column.into_iter().fold(options, ReadOptions::label_column);
    let options = header.into_iter().fold(options, ReadOptions::header);
    let options = dataset.into_iter().fold(options, ReadOptions::dataset);
    let read = long_call::run_or_abandon(py, move || dqf_io::read_shards(&paths, &options))?.map_err(exception)?;
    for note in read.notes() {
        warn(py, note)?;
    }
    let ids = read.ids().map(|ids| PyArray1::from_slice(py, ids));
    let labels = labels(&read);
    let shape = [read.rows(), read.dim()];
    Ok((PyArray1::from_vec(py, read.into_values()).reshape(shape)?, ids, labels))
}

/// One path, or those of any iterable.
fn paths(given: &Bound<'_, PyAny>) -> PyResult<Vec<PathBuf>> {
    given.extract().map(|path| vec![path]).or_else(|not_a_path: PyErr| match given.try_iter() {
        Ok(items) if !given.is_instance_of::<PyString>() => items.map(|item| item?.extract()).collect(),
        _ => Err(not_a_path),
    })
}

fn labels(read: &Vectors) -> Option<Vec<Option<String>>> {
    let mut labels: Vec<_> = read.labels()?.iter().cloned().map(Some).collect();
    read.missing_labels().iter().for_each(|&row| labels[row] = None);
    Some(labels)
}

fn exception(error: dqf_io::Error) -> PyErr {
    match error.kind() {
        ErrorKind::Io(kind) => io::Error::new(kind, error.to_string()).into(),
        _ => value_error(error),
    }
}

//! Parquet: the vector is a column of lists, or one column a coordinate.

mod cells;
mod zstd;

use std::fs::File;
use std::sync::Arc;

use parquet::errors::ParquetError;
use parquet::file::metadata::{ParquetMetaDataReader, RowGroupMetaData};
use parquet::schema::types::ColumnDescriptor;

use self::cells::Cell;
use super::container::with_file;
use crate::ReadOptions;
use crate::columns::{Column, Content, Roles, Tags};
use crate::error::{Fault, Outcome};
use crate::source::Source;
use crate::table::{Table, checked_width, push};
use crate::text::append_numbers;
use crate::value::Value;

impl From<ParquetError> for Fault {
    fn from(error: ParquetError) -> Self {
        Self::malformed(format!("cannot be read as Parquet: {error}"))
    }
}

pub(crate) fn read<T: Value>(source: Source, options: &ReadOptions) -> Outcome<Table<T>> {
    with_file(source, |path| {
        let file = Arc::new(File::open(path)?);
        let metadata = ParquetMetaDataReader::new().parse_and_finish(&*file)?;
        let schema = metadata.file_metadata().schema_descr();
        let columns: Vec<_> = schema.columns().iter().map(|column| describe(column)).collect();
        let roles = Roles::assign::<T>(&columns, options)?;
        let (mut table, mut tags) = (Table::default(), Tags::default());
        for group in metadata.row_groups().iter().filter(|group| group.num_rows() != 0) {
            let group = Group { file: &file, metadata: group, columns: &columns, first_row: table.rows() };
            let parts: Vec<_> = roles.vector.iter().map(|&at| group.numbers(at)).collect::<Outcome<_>>()?;
            append_side_by_side(&mut table, &parts)?;
            roles.label.map_or(Ok(()), |at| group.texts(at, &mut tags.labels))?;
            roles.id.map_or(Ok(()), |at| group.texts(at, &mut tags.ids))?;
        }
        tags.attach(roles, &mut table)?;
        Ok(table)
    })
}

fn describe(column: &ColumnDescriptor) -> Column {
    let (path, depth) = (column.path().parts(), column.max_rep_level());
    let content = match (cells::content(column), depth) {
        (content, 0) => content,
        (Content::Numbers, 1) => Content::Lists,
        _ => Content::Nothing,
    };
    // A list adds `list.element`, or the like, to the name that users know.
    let known = if depth > 0 { path.len().saturating_sub(2).max(1) } else { path.len() };
    Column { name: Some(path[..known].join(".")), content }
}

struct Group<'a> {
    file: &'a Arc<File>,
    metadata: &'a RowGroupMetaData,
    columns: &'a [Column],
    first_row: usize,
}

impl Group<'_> {
    /// Visits each cell of a column with its row in the group.
    fn visit(&self, at: usize, visit: &mut dyn FnMut(usize, Cell) -> Outcome<()>) -> Outcome<()> {
        let in_column = |reason: &str| format!("column {}: {reason}", self.columns[at].title(at));
        if self.columns[at].content == Content::Nothing {
            return Err(Fault::unsupported(in_column("its type is neither numbers nor text; --columns names others")));
        }
        let mut placed = |row, cell: Cell| visit(row, cell).map_err(|fault| fault.at_row(self.first_row + row));
        cells::visit(self.file, self.metadata, at, &mut placed).map_err(|fault| fault.reworded(in_column))
    }

    fn numbers<T: Value>(&self, at: usize) -> Outcome<Table<T>> {
        let (mut table, mut current, mut start) = (Table::default(), 0, 0);
        self.visit(at, &mut |row, cell| {
            if row != current {
                table.end_row(start).map_err(|fault| fault.at_row(self.first_row + current))?;
                (current, start) = (row, table.values.len());
            }
            match cell {
                Cell::Number(number) => push(&mut table.values, T::from_number(number)?),
                Cell::Text(text) => append_numbers(&String::from_utf8_lossy(text), &mut table.values),
                Cell::Null => Err(Fault::malformed("a value is missing")),
            }
        })?;
        table.end_row(start).map_err(|fault| fault.at_row(self.first_row + current))?;
        Ok(table)
    }

    fn texts(&self, at: usize, texts: &mut Vec<String>) -> Outcome<()> {
        self.visit(at, &mut |row, cell| {
            let text = match cell {
                _ if self.first_row + row != texts.len() => return Err(Fault::malformed("a list is not a label")),
                Cell::Number(number) => number.to_string(),
                Cell::Text(text) => String::from_utf8(text.into()).map_err(|_| Fault::malformed("it is not UTF-8"))?,
                Cell::Null => String::new(),
            };
            push(texts, text)
        })
    }
}

fn append_side_by_side<T: Value>(table: &mut Table<T>, parts: &[Table<T>]) -> Outcome<()> {
    let width = checked_width::<T>(parts.iter().map(|part| part.width as u64).sum())?;
    table.values.try_reserve(width * parts[0].rows())?;
    for row in 0..parts[0].rows() {
        let (start, place) = (table.values.len(), table.rows());
        parts.iter().for_each(|part| table.values.extend(&part.values[row * part.width..][..part.width]));
        table.end_row(start).map_err(|fault| fault.at_row(place))?;
    }
    Ok(())
}

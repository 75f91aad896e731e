//! Gathers labels and ids. Only the whole of an id column tells whether it holds integers or strings.

use super::Roles;
use crate::error::{Fault, Outcome, excerpt};
use crate::table::{Table, push};
use crate::value::Value;

#[derive(Default)]
pub(crate) struct Tags {
    pub labels: Vec<String>,
    pub ids: Vec<String>,
}

impl Tags {
    /// Takes one row's label and id from `cell`, which gives the text in a column.
    pub fn take(&mut self, roles: &Roles, mut cell: impl FnMut(usize) -> Outcome<String>) -> Outcome<()> {
        roles.label.map_or(Ok(()), |at| push(&mut self.labels, cell(at)?))?;
        roles.id.map_or(Ok(()), |at| push(&mut self.ids, cell(at)?))
    }

    pub fn attach<T: Value>(self, roles: Roles, table: &mut Table<T>) -> Outcome<()> {
        table.notes.extend(roles.notes);
        table.labels = roles.label.map(|_| self.labels);
        if roles.id.is_none() {
            return Ok(());
        }
        let ids: Vec<i64> = self.ids.iter().map_while(|text| integer_id(text)).collect();
        let Some(odd) = self.ids.get(ids.len()).map(|text| excerpt(text)) else {
            table.ids = Some(ids);
            return Ok(());
        };
        let row = ids.len();
        if roles.id_is_chosen {
            return Err(Fault::malformed(format!("id {odd} is not an integer from 0 to 2^63 - 1")).at_row(row));
        }
        if roles.label_is_firm {
            table.notes.push(format!("left out the ids: {odd} in row {row} is not an integer from 0 to 2^63 - 1"));
        } else {
            if row > 0 || roles.label.is_some() {
                table.notes.push(format!("took the ids as labels: {odd} in row {row} is not an integer id"));
            }
            table.labels = Some(self.ids);
        }
        Ok(())
    }
}

/// `007` and `+7` are names, since the integer would not spell them again.
fn integer_id(text: &str) -> Option<i64> {
    let digits = text.strip_suffix(".0").unwrap_or(text);
    digits.parse().ok().filter(|_| digits == "0" || !digits.starts_with(['0', '+', '-']))
}

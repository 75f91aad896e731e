//! Tables for the terminal.

use comfy_table::{CellAlignment, presets};

use super::{Cell, Report, Section, Table};

pub fn print_section(section: &Section) {
    println!("\n# {}", section.title);
    section.tables.iter().for_each(print_table);
    section.notes.iter().for_each(|note| println!("{note}"));
}

pub fn print_claims(report: &Report) {
    print_table(&report.claims_table());
}

pub fn print_table(table: &Table) {
    let mut drawn = comfy_table::Table::new();
    drawn.load_preset(presets::ASCII_MARKDOWN).set_header(&table.columns);
    for row in &table.rows {
        drawn.add_row(row.iter().map(|cell| {
            let alignment = if matches!(cell, Cell::Text(_)) { CellAlignment::Left } else { CellAlignment::Right };
            comfy_table::Cell::new(cell).set_alignment(alignment)
        }));
    }
    println!("\n{}\n\n{drawn}", table.title);
}

//! Tables for the terminal.

use comfy_table::{CellAlignment, presets};

use super::claims::Verdict;
use super::{Cell, Report, Section, Table};

pub fn print_section(section: &Section) {
    println!("\n# {}", section.title);
    section.tables.iter().for_each(print_table);
    section.notes.iter().for_each(|note| println!("{note}"));
}

pub fn print_claims(report: &Report) {
    let claims = report.claims_table();
    if !claims.rows.is_empty() {
        print_table(&claims);
    }
    print_size_caveat(report);
}

/// The main comparison, that on real traffic, and the verdicts as counts. Only the claims that do not hold are named.
pub fn print_summary(report: &Report) {
    if let Some(section) = report.main_comparison() {
        section.tables.iter().take(1).for_each(print_table);
        if !section.notes.is_empty() {
            println!("{} published libraries were not measured; the report says why.", section.notes.len());
        }
    }
    if let Some(section) = report.section("traces") {
        section.tables.iter().take(1).for_each(print_table);
    }
    let count = |wanted| report.verdicts().filter(|&(_, verdict)| verdict == wanted).count();
    println!(
        "\nThe paper's claims: {} hold, {} do not, {} not measured.",
        count(Verdict::Holds),
        count(Verdict::Fails),
        count(Verdict::NotMeasured)
    );
    for (claim, _) in report.verdicts().filter(|&(_, verdict)| verdict == Verdict::Fails) {
        println!("- {}: the paper has {}; we have {}.", claim.claim, claim.paper, claim.ours);
    }
    let reached = count(Verdict::Open { reached: true });
    let open = reached + count(Verdict::Open { reached: false });
    if open > 0 {
        println!("Another {open} need a larger set; this one reaches the paper's figure in {reached} of them.");
    }
    print_size_caveat(report);
}

fn print_size_caveat(report: &Report) {
    let caveat = report.size_caveat();
    if !caveat.is_empty() {
        println!("\n{}", caveat.join("\n"));
    }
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

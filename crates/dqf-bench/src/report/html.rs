//! The report as one page that needs no other file.

use anyhow::Result;
use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::claims::Verdict;
use super::{Cell, Plot, Report, Section, Table};

pub fn page(report: &Report) -> Result<String> {
    let title = format!("DQF reproduced on {}", report.dataset);
    let opening_plot = report.main_comparison().and_then(|section| section.plots.first());
    let caveat = report.size_caveat();
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { (title) }
                style { (PreEscaped(include_str!("style.css"))) }
            }
            body {
                h1 { (title) }
                p { (report.setup) " " (report.machine) }
                nav { "Experiments: " @for part in &report.sections { a href={ "#" (part.experiment) } { (part.title) } } }
                @if let Some(plot) = opening_plot { div.opening { (figure(plot, &report.dataset)?) } }
                @if !caveat.is_empty() { p.caveat { (caveat.join(" ")) } }
                (table(&report.claims_table()))
                p { "A claim holds when our figure reaches the low end of the paper's. The paper measured other hardware, "
                    "and its own data sets." }
                @for part in &report.sections { (section(part, &report.dataset)?) }
            }
        }
    };
    Ok(page.into_string())
}

fn section(section: &Section, dataset: &str) -> Result<Markup> {
    Ok(html! {
        section id=(section.experiment) {
            h2 { (section.title) }
            p { (section.description) }
            @for summary in &section.tables { (table(summary)) }
            @for note in &section.notes { p { (note) } }
            div.plots { @for plot in &section.plots { (figure(plot, dataset)?) } }
            @for detail in &section.details { details { summary { (detail.title) } (table(detail)) } }
        }
    })
}

fn figure(plot: &Plot, dataset: &str) -> Result<Markup> {
    Ok(html! {
        figure {
            figcaption { (plot.title) " (" (dataset) ")" }
            (PreEscaped(plot.svg()?))
            ul.legend { @for (name, colour) in plot.legend() { li { i style={ "background:" (colour) } {} (name) } } }
        }
    })
}

fn table(table: &Table) -> Markup {
    let class = |cell: &Cell| match cell {
        Cell::Text(text) if text == Verdict::Holds.words() => "holds",
        Cell::Text(text) if text == Verdict::Fails.words() => "fails",
        Cell::Text(_) => "text",
        Cell::Count(_) | Cell::Number(_) | Cell::Empty => "number",
    };
    let heading_class = |column: usize| {
        if table.rows.iter().all(|row| class(&row[column]) == "number") { "number" } else { "text" }
    };
    html! {
        div.scroll {
            table {
                caption { (table.title) }
                tr { @for (column, name) in table.columns.iter().enumerate() { th class=(heading_class(column)) { (name) } } }
                @for row in &table.rows { tr { @for cell in row { td class=(class(cell)) { (cell) } } } }
            }
        }
    }
}

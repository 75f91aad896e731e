//! Line plots, drawn as SVG with plotters.

use std::ops::Range;

use anyhow::Result;
use plotters::coord::Shift;
use plotters::coord::combinators::WithKeyPoints;
use plotters::coord::ranged1d::{AsRangedCoord, ValueFormatter};
use plotters::prelude::*;
use serde::{Deserialize, Serialize};

const SIZE: (u32, u32) = (480, 320);
const FONT: (&str, u32) = ("sans-serif", 17);
const LINE_HEIGHT: u32 = 18;
const MOST_LOG_TICKS: usize = 8;
/// Okabe and Ito's colours, which colour-blind readers can tell apart, and then four more.
const COLOURS: [RGBColor; 11] = [
    RGBColor(213, 94, 0),
    RGBColor(0, 114, 178),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(0, 0, 0),
    RGBColor(136, 34, 85),
    RGBColor(153, 153, 51),
    RGBColor(51, 34, 136),
    RGBColor(140, 140, 140),
];

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;

#[derive(Serialize, Deserialize)]
pub struct Plot {
    pub title: String,
    x: Axis,
    y: Axis,
    series: Vec<Series>,
}

#[derive(Serialize, Deserialize)]
pub struct Axis {
    label: String,
    logarithmic: bool,
}

#[derive(Serialize, Deserialize)]
struct Series {
    name: String,
    points: Vec<(f64, f64)>,
}

impl Axis {
    pub fn linear(label: &str) -> Self {
        Self { label: label.into(), logarithmic: false }
    }

    pub fn log(label: &str) -> Self {
        Self { label: label.into(), logarithmic: true }
    }

    fn shows(&self, value: f64) -> bool {
        value.is_finite() && (value > 0.0 || !self.logarithmic)
    }

    /// A range that holds these values with a margin, even if there is one value or none.
    fn range(&self, values: impl Iterator<Item = f64>) -> Range<f64> {
        let (low, high) = values.map(|v| (v, v)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))).unwrap_or((1.0, 1.0));
        let margin = if high > low { 0.04 * (high - low) } else { 0.05 * high.abs().max(1.0) };
        if self.logarithmic { low / 1.25..high * 1.25 } else { low - margin..high + margin }
    }
}

impl Plot {
    pub fn new(title: &str, x: Axis, y: Axis) -> Self {
        Self { title: title.into(), x, y, series: Vec::new() }
    }

    pub fn line(&mut self, name: &str, points: impl IntoIterator<Item = (f64, f64)>) {
        let points = points.into_iter().filter(|&(x, y)| self.x.shows(x) && self.y.shows(y)).collect();
        self.series.push(Series { name: name.into(), points });
    }

    /// Adds an upright line at `x`, as high as the lines added so far.
    pub fn mark(&mut self, name: &str, x: f64) {
        let heights = self.y.range(self.points().map(|point| point.1));
        self.line(name, [(x, heights.start), (x, heights.end)]);
    }

    /// Each line's name and CSS colour. The page lays the legend out, so that it covers no line.
    pub(super) fn legend(&self) -> impl Iterator<Item = (&str, String)> {
        let css = |&RGBColor(red, green, blue): &RGBColor| format!("rgb({red},{green},{blue})");
        self.series.iter().zip(COLOURS.iter().cycle()).map(move |(series, colour)| (series.name.as_str(), css(colour)))
    }

    /// The axes and lines alone.
    pub(super) fn svg(&self) -> Result<String> {
        drawing(SIZE, |area| self.draw_on(area))
    }

    /// A picture that stands alone, with its title and legend.
    pub(super) fn titled_svg(&self, dataset: &str) -> Result<String> {
        let legend_rows = self.series.len() as u32;
        drawing((SIZE.0, SIZE.1 + (legend_rows + 2) * LINE_HEIGHT), |area| {
            area.fill(&WHITE)?;
            let (chart, legend) = area.titled(&format!("{} ({dataset})", self.title), FONT)?.split_vertically(SIZE.1);
            self.draw_on(&chart)?;
            for (row, (series, colour)) in (0..).zip(self.series.iter().zip(COLOURS.iter().cycle())) {
                let top = row * LINE_HEIGHT as i32;
                legend.draw(&Rectangle::new([(74, top + 4), (94, top + 8)], colour.filled()))?;
                legend.draw(&Text::new(series.name.as_str(), (102, top), FONT))?;
            }
            Ok(())
        })
    }

    fn draw_on(&self, area: &Area) -> Result<()> {
        let x = self.x.range(self.points().map(|point| point.0));
        let y = self.y.range(self.points().map(|point| point.1));
        match (self.x.logarithmic, self.y.logarithmic) {
            (false, false) => self.draw(area, x, y),
            (false, true) => self.draw(area, x, log_axis(y)),
            (true, false) => self.draw(area, log_axis(x), y),
            (true, true) => self.draw(area, log_axis(x), log_axis(y)),
        }
    }

    fn points(&self) -> impl Iterator<Item = (f64, f64)> {
        self.series.iter().flat_map(|series| series.points.iter().copied())
    }

    fn draw<X, Y>(&self, area: &Area, x: X, y: Y) -> Result<()>
    where
        X: AsRangedCoord<Value = f64, CoordDescType: ValueFormatter<f64>>,
        Y: AsRangedCoord<Value = f64, CoordDescType: ValueFormatter<f64>>,
    {
        let mut chart = ChartBuilder::on(area);
        let mut chart = chart.margin(10).x_label_area_size(44).y_label_area_size(64).build_cartesian_2d(x, y)?;
        let mut mesh = chart.configure_mesh();
        mesh.x_desc(&self.x.label).x_labels(7).x_label_formatter(&tick);
        mesh.y_desc(&self.y.label).y_labels(7).y_label_formatter(&tick);
        mesh.label_style(FONT).max_light_lines(0).bold_line_style(BLACK.mix(0.1)).draw()?;
        for (series, colour) in self.series.iter().zip(COLOURS.iter().cycle()) {
            let dot = if series.points.len() > 20 { 0 } else { 2 };
            let style = colour.filled().stroke_width(2);
            chart.draw_series(LineSeries::new(series.points.iter().copied(), style).point_size(dot))?;
        }
        Ok(())
    }
}

fn drawing(size: (u32, u32), draw: impl FnOnce(&Area) -> Result<()>) -> Result<String> {
    let mut svg = String::new();
    {
        let area = SVGBackend::with_string(&mut svg, size).into_drawing_area();
        draw(&area)?;
        area.present()?;
    }
    Ok(svg)
}

fn log_axis(range: Range<f64>) -> WithKeyPoints<LogCoord<f64>> {
    range.clone().log_scale().with_key_points(log_ticks(range))
}

/// Plotters' own choice crowds the top of a decade, and leaves a part of one bare.
fn log_ticks(range: Range<f64>) -> Vec<f64> {
    let decades = range.start.log10().floor() as i32..=range.end.log10().floor() as i32;
    let ticks = |steps: &[f64]| -> Vec<f64> {
        let all = decades.clone().flat_map(|decade| steps.iter().map(move |step| step * 10f64.powi(decade)));
        all.filter(|tick| range.contains(tick)).collect()
    };
    let finer = [ticks(&[1.0, 1.5, 2.0, 3.0, 5.0, 7.0]), ticks(&[1.0, 2.0, 5.0])];
    finer.into_iter().find(|ticks| ticks.len() <= MOST_LOG_TICKS).unwrap_or_else(|| ticks(&[1.0]))
}

fn tick(value: &f64) -> String {
    let (scaled, suffix) = match value.abs() {
        1e6.. => (value / 1e6, "M"),
        1e3.. => (value / 1e3, "k"),
        _ => (*value, ""),
    };
    format!("{}{suffix}", (scaled * 1e4).round() / 1e4 + 0.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_log_axis_has_a_few_ticks_over_its_whole_length() {
        assert_eq!(log_ticks(12.0..40.0), [15.0, 20.0, 30.0]);
        assert_eq!(log_ticks(1.8e3..1.1e5), [2e3, 5e3, 1e4, 2e4, 5e4, 1e5]);
        assert_eq!(log_ticks(80.0..4e5), [1e2, 1e3, 1e4, 1e5]);
    }
}

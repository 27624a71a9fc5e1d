//! Plots as SVG that stands alone or within a page: no styles, scripts or ids.

mod marks;
mod scale;

pub use marks::{Mark, Point};
pub use scale::Scale;

use super::markup::Escaped;
use scale::Ruler;

/// Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
pub const COLOURS: [&str; 6] = [
    "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9",
];
pub const BLUE: &str = COLOURS[0];
pub const RED: &str = COLOURS[1];
pub const INK: &str = "#222222";
pub const GREY: &str = "#777777";

/// The width of a page, and about that of a character of the 11-pixel type.
const PAGE: f64 = 960.0;
const CHARACTER: f64 = 6.2;
const LINE: f64 = 15.0;

pub struct Plot {
    pub title: String,
    x: Scale,
    y: Scale,
    layers: Vec<(Mark, &'static str)>,
    /// Names, each with its layer.
    legend: Vec<(String, usize)>,
}

impl Plot {
    pub fn new(title: impl Into<String>, x: Scale, y: Scale) -> Self {
        Self {
            title: title.into(),
            x,
            y,
            layers: Vec::new(),
            legend: Vec::new(),
        }
    }

    /// Later marks lie on top. What is not finite is left out.
    pub fn with(mut self, mark: Mark, colour: &'static str) -> Self {
        self.layers.push((mark, colour));
        self
    }

    /// Puts the last mark in the legend.
    pub fn named(mut self, name: impl Into<String>) -> Self {
        self.legend.push((name.into(), self.layers.len() - 1));
        self
    }

    /// Whether anything lies beyond the limits of an axis, and so is drawn at the edge.
    pub fn overflows(&self) -> bool {
        let mut points = self.layers.iter().flat_map(|(mark, _)| mark.extent());
        points.any(|(x, y)| self.x.excludes(x) || self.y.excludes(y))
    }

    /// Sized so that `across` of them fill the width of a page.
    pub fn to_svg(&self, across: usize) -> String {
        let width = (PAGE / across as f64).floor();
        let (legend, legend_lines) = self.legend(width);
        let top = 28.0 + LINE * legend_lines as f64;
        let tall: f64 = if across > 2 { 140.0 } else { 200.0 };
        let bottom = match self.y.categories() as f64 {
            0.0 => top + tall,
            rows => top + tall.min(28.0 * rows).max(14.0 * rows).max(56.0),
        };
        let extents = self.layers.iter().flat_map(|(mark, _)| mark.extent());
        let (xs, ys): (Vec<_>, Vec<_>) = extents.unzip();
        let y = Ruler::new(&self.y, &ys, bottom, top, true);
        let left = 26.0 + CHARACTER * y.longest_label() as f64;
        let right = width - 18.0;
        let x = Ruler::new(&self.x, &xs, left, right, false);
        let height = bottom + 40.0;

        let mut svg = format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" viewBox=\"0 0 {width} {height}\" \
             width=\"{width}\" height=\"{height}\" role=\"img\" font-size=\"11\" \
             font-family=\"Helvetica, Arial, sans-serif\" fill=\"{INK}\"><title>{}</title>\
             <rect width=\"{width}\" height=\"{height}\" fill=\"#ffffff\"/>",
            Escaped(&self.title)
        );
        let title = cut(&self.title, (width / 7.0) as usize - 2);
        svg += &text(8.0, 16.0, "font-size=\"12\" font-weight=\"bold\"", &title);
        svg += &legend;
        let (mut grid, mut frame) = (String::new(), format!("M{left:.1} {bottom}H{right}"));
        for (at, label) in &y.ticks {
            grid += &format!("M{left:.1} {at:.1}H{right}");
            svg += &text(left - 5.0, at + 4.0, "text-anchor=\"end\"", label);
        }
        for (at, label) in &x.ticks {
            frame += &format!("M{at:.1} {bottom}v4");
            svg += &text(*at, bottom + 16.0, MIDDLE, label);
        }
        svg += &format!(
            "<path d=\"{grid}\" stroke=\"#e6e6e6\"/><path d=\"{frame}\" stroke=\"{GREY}\"/>"
        );
        let fit = |title: &str, room: f64| cut(title, (room / CHARACTER) as usize);
        let titled = format!("{MIDDLE} fill=\"#555555\"");
        let x_title = fit(&self.x.title, right - left);
        svg += &text((left + right) / 2.0, bottom + 32.0, &titled, &x_title);
        let turned = format!("{titled} transform=\"rotate(-90)\"");
        let y_title = fit(&self.y.title, bottom - top + 40.0);
        svg += &text(-(top + bottom) / 2.0, 13.0, &turned, &y_title);
        for (mark, colour) in &self.layers {
            svg += &mark.draw(&x, &y, colour);
        }
        svg + "</svg>\n"
    }

    /// The legend under the title, and how many lines it takes.
    fn legend(&self, width: f64) -> (String, usize) {
        let (mut svg, mut lines, mut at) = (String::new(), 0, width);
        for (name, layer) in &self.legend {
            let name = cut(name, 28);
            let room = 30.0 + CHARACTER * name.chars().count() as f64;
            if at + room > width {
                (lines, at) = (lines + 1, 8.0);
            }
            let level = 13.0 + LINE * lines as f64;
            let (mark, colour) = &self.layers[*layer];
            svg += &mark.key(at, level, colour);
            svg += &text(at + 20.0, level + 4.0, "", &name);
            at += room;
        }
        (svg, lines)
    }
}

const MIDDLE: &str = "text-anchor=\"middle\"";

fn text(x: f64, y: f64, attributes: &str, content: &str) -> String {
    let content = Escaped(content);
    format!("<text x=\"{x:.1}\" y=\"{y:.1}\" {attributes}>{content}</text>")
}

fn cut(text: &str, longest: usize) -> String {
    match text.chars().nth(longest) {
        None => text.to_owned(),
        Some(_) => String::from_iter(text.chars().take(longest.saturating_sub(1))) + "…",
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn awkward_numbers_give_a_sound_plot() {
        let (nan, huge) = (f64::NAN, f64::MAX);
        for values in [
            &[][..],
            &[0.0],
            &[nan, f64::INFINITY],
            &[-huge, huge],
            &[1e-320, 2e-320],
            &[1.0, 1.0 + 1e-15],
        ] {
            let points: Vec<_> = values.iter().map(|&value| (value, value)).collect();
            let ranges: Vec<_> = values.iter().map(|&value| (value, -value, value)).collect();
            let marks = [
                Mark::Line(points.clone()),
                Mark::Points(points),
                Mark::Band(ranges.clone()),
                Mark::Whiskers(ranges.clone()),
                Mark::Bubbles(ranges),
                Mark::Across(nan),
            ];
            let plot = Plot::new("<b>", Scale::whole("x"), Scale::number("y"));
            let svg = marks
                .into_iter()
                .fold(plot, |plot, mark| plot.with(mark, BLUE))
                .to_svg(3);
            assert!(
                !["NaN", "inf", "<b>"].iter().any(|bad| svg.contains(bad)),
                "{svg}"
            );
        }
    }

    #[test]
    fn a_million_points_make_a_small_file() {
        let points: Vec<_> = (0..1_000_000)
            .map(|at| (f64::from(at), f64::from(at % 977)))
            .collect();
        let plot = Plot::new("", Scale::whole(""), Scale::number(""));
        let plot = plot
            .with(Mark::Line(points.clone()), BLUE)
            .with(Mark::Points(points), INK);
        assert!(plot.to_svg(2).len() < 150_000);
    }
}

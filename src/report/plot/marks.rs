//! What can be drawn. Each mark is thinned to what its pixels can show, so files stay small.

use rustc_hash::FxHashSet;

use super::RED;
use super::scale::Ruler;
use crate::words::joined;

pub type Point = (f64, f64);

pub enum Mark {
    /// In order of x. A point that is not finite breaks the line.
    Line(Vec<Point>),
    /// As `Line`, for many that overlap.
    Hairline(Vec<Point>),
    Dashed(Vec<Point>),
    Points(Vec<Point>),
    /// Each x with a lower and an upper y.
    Band(Vec<(f64, f64, f64)>),
    /// Each y with a lower and an upper x.
    Whiskers(Vec<(f64, f64, f64)>),
    /// A left x, a right x and a height.
    Columns(Vec<(f64, f64, f64)>),
    /// An x, a y and a standardised residual: solid above zero, and hollow below.
    Bubbles(Vec<(f64, f64, f64)>),
    /// A dashed rule at this y, or at this x.
    Across(f64),
    Upright(f64),
}

/// The residual whose bubble just fills its cell, and the size at which bubbles stop growing.
const FULL_BUBBLE: f64 = 3.0;
const LARGEST_BUBBLE: f64 = 6.0;
const DASHES: &str = "stroke-dasharray=\"5 3\"";

impl Mark {
    /// Points that the axes must reach. Either coordinate may be NaN.
    pub(super) fn extent(&self) -> Vec<Point> {
        let both = |rows: &[(f64, f64, f64)], ends: fn(&(f64, f64, f64)) -> [Point; 2]| {
            rows.iter().flat_map(ends).collect::<Vec<_>>()
        };
        match self {
            Self::Line(points)
            | Self::Hairline(points)
            | Self::Dashed(points)
            | Self::Points(points) => points.clone(),
            Self::Band(rows) => both(rows, |&(x, low, high)| [(x, low), (x, high)]),
            Self::Whiskers(rows) => both(rows, |&(y, low, high)| [(low, y), (high, y)]),
            Self::Columns(rows) => both(rows, |&(left, right, y)| [(left, 0.0), (right, y)]),
            Self::Bubbles(rows) => rows.iter().map(|&(x, y, _)| (x, y)).collect(),
            Self::Across(y) => vec![(f64::NAN, *y)],
            Self::Upright(x) => vec![(*x, f64::NAN)],
        }
    }

    pub(super) fn draw(&self, x: &Ruler, y: &Ruler, colour: &str) -> String {
        let at = |point: &Point| (x.at(point.0), y.at(point.1));
        let place = |points: &[Point]| Vec::from_iter(points.iter().map(at));
        match self {
            Self::Line(points) => {
                let placed = place(points);
                // A value with no neighbour is a short dash, which cannot be taken for an observation.
                let alone = runs(&placed).filter(|run| run.len() == 1).flatten();
                let dashes = alone.map(|(x, y)| format!("M{:.1} {y:.1}h7", x - 3.5));
                stroke(&(line(&placed) + &joined(dashes, "")), colour, 1.8, "")
            }
            Self::Hairline(points) => stroke(&line(&place(points)), colour, 0.6, "opacity=\"0.7\""),
            Self::Dashed(points) => stroke(&line(&place(points)), colour, 1.2, DASHES),
            Self::Points(points) => dots(&place(points), colour),
            Self::Band(rows) => {
                let placed = rows.iter().map(|r| (x.at(r.0), y.at(r.1), y.at(r.2)));
                let rows: Vec<_> = placed.collect();
                let whole = rows.split(|row| (row.0 + row.1 + row.2).is_nan());
                fill(&whole.map(band).collect::<String>(), colour, 0.2)
            }
            Self::Whiskers(rows) => {
                let whisker = |&(y, low, high): &_| line(&place(&[(low, y), (high, y)]));
                stroke(&joined(rows.iter().map(whisker), ""), colour, 1.5, "")
            }
            Self::Columns(rows) => {
                let column = |&(left, right, height): &(f64, f64, f64)| {
                    let (left, right) = (x.at(left), x.at(right));
                    let gap = if right - left > 3.0 { 0.5 } else { 0.0 };
                    let edge = |at: f64| (at, y.at(0.0), y.at(height));
                    let drawable = !(left + right + height).is_nan();
                    drawable.then(|| band(&[edge(left + gap), edge(right - gap)]))
                };
                fill(&joined(rows.iter().filter_map(column), ""), colour, 0.45)
            }
            Self::Bubbles(rows) => bubbles(rows, x, y, colour),
            Self::Across(at) => {
                let ((left, right), at) = (x.ends(), y.at(*at));
                stroke(&line(&[(left, at), (right, at)]), colour, 1.0, DASHES)
            }
            Self::Upright(at) => {
                let ((bottom, top), at) = (y.ends(), x.at(*at));
                stroke(&line(&[(at, bottom), (at, top)]), colour, 1.0, DASHES)
            }
        }
    }

    /// A sample for the legend, 16 pixels wide.
    pub(super) fn key(&self, x: f64, y: f64, colour: &str) -> String {
        let dash = line(&[(x, y), (x + 16.0, y)]);
        let block = band(&[(x, y + 4.0, y - 4.0), (x + 16.0, y + 4.0, y - 4.0)]);
        match self {
            Self::Points(_) | Self::Bubbles(_) => dots(&[(x + 8.0, y)], colour),
            Self::Band(_) => fill(&block, colour, 0.2),
            Self::Columns(_) => fill(&block, colour, 0.45),
            Self::Dashed(_) | Self::Across(_) | Self::Upright(_) => {
                stroke(&dash, colour, 1.2, DASHES)
            }
            _ => stroke(&dash, colour, 1.8, ""),
        }
    }
}

fn stroke(path: &str, colour: &str, width: f64, more: &str) -> String {
    match path.is_empty() {
        true => String::new(),
        false => format!(
            "<path d=\"{path}\" fill=\"none\" stroke=\"{colour}\" stroke-width=\"{width}\" \
             stroke-linejoin=\"round\" {more}/>"
        ),
    }
}

fn fill(path: &str, colour: &str, opacity: f64) -> String {
    format!("<path d=\"{path}\" fill=\"{colour}\" opacity=\"{opacity}\"/>")
}

fn runs(points: &[Point]) -> impl Iterator<Item = &[Point]> {
    points.split(|point| (point.0 + point.1).is_nan())
}

/// Of the points in one column of pixels, only the highest and the lowest show.
fn line(points: &[Point]) -> String {
    let mut path = String::new();
    for run in runs(points).filter(|run| run.len() > 1) {
        let mut command = 'M';
        for column in run.chunk_by(|a, b| a.0.round() == b.0.round()) {
            let by_height = |a: &usize, b: &usize| column[*a].1.total_cmp(&column[*b].1);
            let lowest = (0..column.len()).min_by(by_height).unwrap_or(0);
            let highest = (0..column.len()).max_by(by_height).unwrap_or(0);
            let shown = (0..column.len()).filter(|at| [lowest, highest].contains(at));
            for (x, y) in shown.map(|at| column[at]) {
                path += &format!("{command}{x:.1} {y:.1}");
                command = 'L';
            }
        }
    }
    path
}

fn dots(points: &[Point], colour: &str) -> String {
    let (size, grain) = match points.len() {
        ..150 => (5.0, 0.5),
        150..2000 => (3.2, 1.0),
        _ => (3.2, 3.0),
    };
    let mut taken = FxHashSet::default();
    let points = runs(points).flatten();
    let distinct = points.filter(|(x, y)| taken.insert(((x / grain) as i32, (y / grain) as i32)));
    let path: String = distinct.map(|(x, y)| format!("M{x:.1} {y:.1}h0")).collect();
    let round = "stroke-linecap=\"round\" opacity=\"0.85\"";
    stroke(&path, colour, size, round)
}

/// From pixels: each x with its bottom and its top.
fn band(rows: &[(f64, f64, f64)]) -> String {
    let widest = |column: &[(f64, f64, f64)]| {
        let rest = column.iter();
        rest.fold(column[0], |all, row| {
            (all.0, all.1.max(row.1), all.2.min(row.2))
        })
    };
    let columns = rows.chunk_by(|a, b| a.0.round() == b.0.round());
    let mut rows: Vec<_> = columns.map(widest).collect();
    match rows[..] {
        [] => return String::new(),
        [(x, bottom, top)] => rows = vec![(x - 1.0, bottom, top), (x + 1.0, bottom, top)],
        _ => {}
    }
    let tops = rows.iter().map(|row| (row.0, row.2));
    let outline = tops.chain(rows.iter().rev().map(|row| (row.0, row.1)));
    let corners = outline.map(|(x, y)| format!("{x:.1} {y:.1}"));
    format!("M{}Z", joined(corners, "L"))
}

/// Area is in proportion to size. A key in the top right corner gives the scale.
fn bubbles(rows: &[(f64, f64, f64)], x: &Ruler, y: &Ruler, colour: &str) -> String {
    let full = (0.55 * x.unit().min(y.unit())).clamp(2.5, 9.0);
    let circle = |x: f64, y: f64, residual: f64| {
        let radius = full * (residual.abs().min(LARGEST_BUBBLE) / FULL_BUBBLE).sqrt();
        format!("<circle cx=\"{x:.1}\" cy=\"{y:.1}\" r=\"{radius:.1}\"/>")
    };
    let (mut solid, mut hollow, mut labels) = (String::new(), String::new(), String::new());
    let mut add = |x: f64, y: f64, residual: f64| match residual {
        _ if (x + y + residual).is_nan() => {}
        ..=0.0 => hollow += &circle(x, y, residual),
        _ => solid += &circle(x, y, residual),
    };
    for row in rows {
        add(x.at(row.0), y.at(row.1), row.2);
    }
    for (place, (residual, label)) in [(-2.0, "−2"), (2.0, "+2")].into_iter().enumerate() {
        let at = x.ends().1 - 70.0 + 44.0 * place as f64;
        add(at, 12.0, residual);
        labels += &super::text(at + 10.0, 16.0, "", label);
    }
    format!(
        "<g fill=\"{colour}\" opacity=\"0.75\">{solid}</g>\
         <g fill=\"none\" stroke=\"{RED}\" stroke-width=\"1.2\">{hollow}</g>{labels}"
    )
}

//! Axes: their range, their ticks, and where a value falls.

use super::{CHARACTER, cut};
use crate::model::Units;
use crate::words::fixed;

const LONGEST_LABEL: usize = 20;

#[derive(Clone)]
pub struct Scale {
    pub(super) title: String,
    kind: Kind,
    /// Values that the range must reach.
    included: Vec<f64>,
    /// Values beyond these are drawn at the edge.
    limits: (f64, f64),
}

#[derive(Clone)]
enum Kind {
    Number,
    /// Years, ages and counts: ticks fall on whole numbers.
    Whole,
    /// The keys of dates or bins.
    Keys(Units),
    /// Value `i` is the `i`th label.
    Labels(Vec<String>),
}

impl Scale {
    fn new(title: &str, kind: Kind) -> Self {
        Self {
            title: title.to_owned(),
            kind,
            included: Vec::new(),
            limits: (-1e300, 1e300),
        }
    }

    pub fn number(title: &str) -> Self {
        Self::new(title, Kind::Number)
    }

    pub fn whole(title: &str) -> Self {
        Self::new(title, Kind::Whole)
    }

    pub fn keys(title: &str, units: Units) -> Self {
        Self::new(title, Kind::Keys(units))
    }

    /// On the vertical axis, the first label is at the top.
    pub fn labels(title: &str, labels: Vec<String>) -> Self {
        Self::new(title, Kind::Labels(labels))
    }

    pub fn including(mut self, values: impl IntoIterator<Item = f64>) -> Self {
        self.included.extend(values);
        self
    }

    pub fn within(mut self, lower: f64, upper: f64) -> Self {
        self.limits = (lower.max(self.limits.0), upper.min(self.limits.1));
        self
    }

    pub(super) fn excludes(&self, value: f64) -> bool {
        value < self.limits.0 || value > self.limits.1
    }

    pub(super) fn categories(&self) -> usize {
        match &self.kind {
            Kind::Labels(labels) => labels.len(),
            _ => 0,
        }
    }
}

/// A scale laid between two pixels.
pub struct Ruler {
    range: (f64, f64),
    pixels: (f64, f64),
    /// Each tick's pixel and label.
    pub ticks: Vec<(f64, String)>,
}

impl Ruler {
    pub fn new(scale: &Scale, values: &[f64], from: f64, to: f64, vertical: bool) -> Self {
        let length = (to - from).abs();
        let (range, ticks) = match &scale.kind {
            Kind::Labels(labels) => {
                let room = length / labels.len().max(1) as f64 / CHARACTER;
                let (first, last) = (-0.6, labels.len() as f64 - 0.4);
                let every = (3.0 / room).ceil().max(1.0) as usize;
                let (range, longest, every) = match vertical {
                    true => ((last, first), LONGEST_LABEL, 1),
                    false => ((first, last), (room as usize).max(3), every),
                };
                let ticks = labels.iter().enumerate().step_by(every);
                let ticks = ticks.map(|(at, label)| (at as f64, cut(label, longest)));
                (range, ticks.collect())
            }
            &Kind::Keys(units) => {
                let (lower, upper) = span(scale, values, true);
                let spacing = if vertical {
                    26.0
                } else if units.calendar.is_some() {
                    80.0
                } else {
                    48.0
                };
                let [first, last] = [lower, upper].map(|key| key / units.keys_per_unit);
                let tick = |(value, label): (f64, String)| {
                    let date = units.calendar.and_then(|calendar| calendar.date(value));
                    (
                        value * units.keys_per_unit,
                        date.map_or(label, |date| date.to_string()),
                    )
                };
                let ticks = ticks(first, last, length / spacing, units.calendar.is_some());
                ((lower, upper), ticks.into_iter().map(tick).collect())
            }
            kind => {
                let whole = matches!(kind, Kind::Whole);
                let (lower, upper) = span(scale, values, whole);
                let spacing = match (vertical, whole) {
                    (true, _) => 26.0,
                    (_, true) => 42.0,
                    _ => 56.0,
                };
                ((lower, upper), ticks(lower, upper, length / spacing, whole))
            }
        };
        let mut ruler = Self {
            range,
            pixels: (from, to),
            ticks: Vec::new(),
        };
        let place = |(value, label)| (ruler.at(value), label);
        ruler.ticks = ticks.into_iter().map(place).collect();
        ruler
    }

    pub fn at(&self, value: f64) -> f64 {
        let share = (value - self.range.0) / (self.range.1 - self.range.0);
        self.pixels.0 + share.clamp(0.0, 1.0) * (self.pixels.1 - self.pixels.0)
    }

    pub fn ends(&self) -> (f64, f64) {
        self.pixels
    }

    /// The pixels between one whole number and the next.
    pub fn unit(&self) -> f64 {
        ((self.pixels.1 - self.pixels.0) / (self.range.1 - self.range.0)).abs()
    }

    pub fn longest_label(&self) -> usize {
        let lengths = self.ticks.iter().map(|(_, label)| label.chars().count());
        lengths.max().unwrap_or(0)
    }
}

/// The values' range with a margin, which stops at zero when the values do.
fn span(scale: &Scale, values: &[f64], whole: bool) -> (f64, f64) {
    let all = values.iter().chain(&scale.included);
    let finite = all.filter(|value| value.is_finite());
    let limited = finite.map(|value| value.max(scale.limits.0).min(scale.limits.1));
    let extremes = limited.map(|value| (value, value));
    let (lower, upper) = extremes
        .reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
        .unwrap_or((0.0, 1.0));
    let size = lower.abs().max(upper.abs());
    let margin = match upper - lower {
        width if whole => (0.02 * width).max(0.55).max(1e-9 * size),
        width if width > 1e-9 * size && width > 1e-200 => 0.05 * width,
        _ if size > 1e-200 => 0.1 * size,
        _ => 1.0,
    };
    let starts_at_zero = lower == 0.0 && !whole;
    let floor = if starts_at_zero { 0.0 } else { lower - margin };
    (floor, upper + margin)
}

/// At most about `count` round values, with labels that all have the same form.
fn ticks(lower: f64, upper: f64, count: f64, whole: bool) -> Vec<(f64, String)> {
    let rough = (upper - lower) / count.max(2.0);
    let rough = if whole { rough.max(1.0) } else { rough };
    let power = rough.log10().floor() as i32;
    let (digit, power) = [(1.0, power), (2.0, power), (5.0, power)]
        .into_iter()
        .find(|&(digit, power)| digit * 10f64.powi(power) >= rough)
        .unwrap_or((1.0, power + 1));
    let step = digit * 10f64.powi(power);
    let size = lower.abs().max(upper.abs());
    let label = |value: f64| match size {
        _ if value == 0.0 => "0".to_owned(),
        1e6..1e10 if power >= 4 => format!("{}M", fixed(value / 1e6, (6 - power).max(0) as usize)),
        1e4..1e6 if power >= 3 => format!("{}k", fixed(value / 1e3, 0)),
        1e-3..1e10 => fixed(value, (-power).max(0) as usize),
        _ => {
            let decimals =
                ((1.000_001 * value.abs()).log10().floor() as i32 - power).max(0) as usize;
            format!("{value:.decimals$e}")
        }
    };
    let multiples = (lower / step).ceil() as i64..=(upper / step).floor() as i64;
    let values = multiples.take(40).map(|multiple| multiple as f64 * step);
    values
        .map(|value| (value, label(value).replacen('-', "−", 2)))
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ticks_are_round_and_years_are_years() {
        let labels = |lower, upper, whole| {
            let ticks = ticks(lower, upper, 5.0, whole).into_iter();
            ticks.map(|tick| tick.1).collect::<Vec<_>>().join(" ")
        };
        assert_eq!(labels(1975.2, 2017.8, true), "1980 1990 2000 2010");
        assert_eq!(labels(1986.4, 1988.6, true), "1987 1988");
        assert_eq!(labels(0.0, 430_000.0, false), "0 100k 200k 300k 400k");
        assert_eq!(labels(0.0, 2.2e6, false), "0 0.5M 1.0M 1.5M 2.0M");
        assert_eq!(labels(-0.25, 0.45, false), "−0.2 0 0.2 0.4");
        assert_eq!(labels(0.0, 1.6e-4, false), "0 5e−5 1.0e−4 1.5e−4");
    }
}

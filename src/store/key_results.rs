//! The results of a fit, rounded to the digits that mean something, and what moved between two.

use rustc_hash::FxHashMap;
use serde::Serialize;

use crate::estimate::{Fit, Kind};
use crate::words::significant;

/// Objectives are compared by difference, so they keep decimals, not significant digits.
const OBJECTIVE_PLACE: i32 = -4;
const SE_DIGITS: i32 = 4;
/// For a value with no standard error.
const VALUE_DIGITS: i32 = 6;
/// Such a value may rest on a bound of zero, give or take the rounding of one machine.
const VALUE_PLACE: i32 = -12;
/// More digits than these may differ between machines.
const MOST_DIGITS: i32 = 9;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Figure {
    pub value: f64,
    pub se: Option<f64>,
    /// The power of ten of the last digit kept.
    place: i32,
}

fn place_of(number: f64, digits: i32) -> Option<i32> {
    number
        .is_normal()
        .then(|| number.abs().log10().floor() as i32 + 1 - digits)
}

impl Figure {
    /// Rounded at the fourth digit of its standard error, so that noise about zero is zero.
    pub fn estimate(value: f64, se: Option<f64>) -> Self {
        let se = se.filter(|se| se.is_finite());
        let place = se.and_then(|se| place_of(se, SE_DIGITS));
        let place = place.or(place_of(value, VALUE_DIGITS).max(Some(VALUE_PLACE)));
        let place = place.max(place_of(value, MOST_DIGITS)).unwrap_or(i32::MIN);
        Self {
            value,
            se,
            place: place.max(-30),
        }
    }

    pub fn objective(value: f64) -> Self {
        let finest = place_of(value, MOST_DIGITS).unwrap_or(OBJECTIVE_PLACE);
        Self {
            value,
            se: None,
            place: finest.max(OBJECTIVE_PLACE),
        }
    }

    /// The value or the standard error, rounded, as TOML writes a float.
    pub fn spell(&self, number: f64) -> String {
        let digits = (number / 10f64.powi(self.place)).round();
        let rounded = format!("{digits}e{}", self.place).parse().unwrap_or(number);
        format!("{:?}", rounded + 0.0).to_lowercase()
    }

    /// A whole unit of the last digit is allowed, so that a tie in rounding is no change.
    fn agrees(&self, other: &Self) -> bool {
        let unit = 10f64.powi(self.place.max(other.place));
        let near = |a: f64, b: f64| a == b || (a - b).abs() <= unit || (a.is_nan() && b.is_nan());
        near(self.value, other.value) && near(self.se.unwrap_or(0.0), other.se.unwrap_or(0.0))
    }
}

#[derive(Default)]
pub struct KeyResults {
    /// The objective, then each term.
    pub totals: Vec<(String, Figure)>,
    /// Each cell of the parameters and reports.
    pub estimates: Vec<(String, Figure)>,
}

#[derive(Serialize)]
pub struct Move {
    pub name: String,
    /// `None` for what is new, as `value` is for what has gone.
    pub was: Option<f64>,
    pub value: Option<f64>,
    pub se_was: Option<f64>,
    pub se: Option<f64>,
}

/// Totals first, then estimates from the one that moved most standard errors.
pub struct Moves(pub Vec<Move>);

impl KeyResults {
    pub fn of(fit: &Fit) -> Self {
        let mut totals = vec![("objective".to_owned(), Figure::objective(fit.objective))];
        for term in &fit.terms {
            let name = format!("{} {}", term.kind, term.name);
            let names = totals.iter().map(|(seen, _)| seen.trim_end_matches('\''));
            let primes = "'".repeat(names.filter(|seen| *seen == name).count());
            totals.push((name + &primes, Figure::objective(term.value)));
        }
        let mut seen = rustc_hash::FxHashSet::default();
        let all = fit.estimates.iter();
        let key = all.filter(|each| each.kind != Kind::Random);
        let estimates = key
            .map(|each| (each.label(), Figure::estimate(each.value, each.se)))
            .filter(|(name, _)| seen.insert(name.clone()))
            .collect();
        Self { totals, estimates }
    }

    pub fn moves_to(&self, later: &Self) -> Moves {
        let mut estimates = moves(&self.estimates, &later.estimates);
        estimates.sort_by(|a, b| b.size().total_cmp(&a.size()));
        let mut all = moves(&self.totals, &later.totals);
        all.append(&mut estimates);
        Moves(all)
    }
}

fn moves(before: &[(String, Figure)], after: &[(String, Figure)]) -> Vec<Move> {
    let mut unmatched: FxHashMap<_, _> = before.iter().map(|(name, was)| (name, was)).collect();
    let mut pairs = Vec::new();
    for (name, now) in after {
        pairs.push((name, unmatched.remove(name), Some(now)));
    }
    let gone = before.iter().filter(|each| unmatched.contains_key(&each.0));
    pairs.extend(gone.map(|(name, was)| (name, Some(was), None)));
    pairs.retain(|(_, was, now)| !was.zip(*now).is_some_and(|(was, now)| was.agrees(now)));
    let each = pairs.into_iter().map(|(name, was, now)| Move {
        name: name.clone(),
        was: was.map(|figure| figure.value),
        value: now.map(|figure| figure.value),
        se_was: was.and_then(|figure| figure.se),
        se: now.and_then(|figure| figure.se),
    });
    each.collect()
}

impl Move {
    pub fn change(&self) -> Option<f64> {
        Some(self.value? - self.was?)
    }

    pub fn in_errors(&self) -> Option<f64> {
        Some(self.change()? / self.se_was.or(self.se).filter(|se| *se > 0.0)?)
    }

    fn size(&self) -> f64 {
        let relative = || Some(self.change()? / self.was?);
        self.in_errors()
            .or_else(relative)
            .map_or(f64::INFINITY, f64::abs)
    }

    /// Before and after, with digits enough to tell them apart.
    pub fn figures(&self) -> [String; 2] {
        let hidden = || Some((self.was? / self.change()?).abs().log10());
        let hidden = hidden().filter(|digits| digits.is_finite());
        let digits = hidden.map_or(0, |digits| digits as usize + 3);
        let figure = |number| significant(number, digits.clamp(4, 12));
        [self.was, self.value].map(|number| number.map_or("none".into(), figure))
    }

    /// The standard errors before and after, if they differ.
    pub fn errors(&self) -> Option<[String; 2]> {
        let figure = |se: Option<f64>| se.map_or("none".into(), |se| significant(se, 4));
        let [was, now] = [self.se_was, self.se].map(figure);
        (was != now && self.change().is_some()).then_some([was, now])
    }

    /// `run[1976] went from 187,584 to 190,112`.
    pub fn describe(&self) -> String {
        let (name, [was, now]) = (&self.name, self.figures());
        let errors = self.errors().map_or(String::new(), |[was, now]| {
            format!(", and its standard error from {was} to {now}")
        });
        match (self.was, self.value) {
            (None, _) => format!("`{name}` is new"),
            (_, None) => format!("`{name}` has gone"),
            _ => format!("`{name}` went from {was} to {now}{errors}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn figures_keep_the_digits_that_mean_something() {
        for (value, se, text) in [
            (187_584.321, Some(24_012.9), "187580.0"),
            (1.946_577_36e-4, Some(4.878e-5), "0.00019466"),
            (-3e-13, Some(0.5), "0.0"),
            (0.1 + 0.2, None, "0.3"),
            (1.0 - 1e-15, Some(1e-17), "1.0"),
            (0.0, None, "0.0"),
            (9e-21, None, "0.0"),
            (f64::NAN, None, "nan"),
            (f64::NEG_INFINITY, None, "-inf"),
        ] {
            let figure = Figure::estimate(value, se);
            assert_eq!(figure.spell(value), text);
            let reread = |number| figure.spell(number).parse().unwrap();
            assert!(
                Figure::estimate(reread(value), se.map(reread)).agrees(&figure),
                "{text}"
            );
        }
    }

    #[test]
    fn a_hundredth_of_a_standard_error_is_a_move() {
        let figure = Figure::estimate(10.0, Some(2.0));
        assert!(figure.agrees(&Figure::estimate(10.000_6, Some(2.0))));
        assert!(!figure.agrees(&Figure::estimate(10.02, Some(2.0))));
        assert!(!figure.agrees(&Figure::estimate(10.0, Some(2.02))));
        assert!(!figure.agrees(&Figure::estimate(10.0, None)));
    }
}

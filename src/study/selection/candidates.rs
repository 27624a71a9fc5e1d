//! The candidates of a selection, the screen that they must pass, and the subsets that are allowed.

use super::{Selection, Subset};
use crate::diagnostic::Diagnostic;
use crate::estimate::{Engine, label};
use crate::math::mean_and_variance;
use crate::model::{Term, TermKind, Transform};
use crate::study::{Context, file};
use crate::words::list;

const MOST_MODELS: usize = 1_000_000;

pub(super) struct Candidate {
    pub name: String,
    pub coordinate: usize,
    /// With the residuals of the model that has no candidate.
    pub correlation: f64,
}

impl Selection {
    /// A covariate is what its coefficient adds to the fitted values, so the spec need not name it.
    pub(super) fn screen(&mut self, least: Option<f64>) {
        let base = self.raw_residuals(&self.base);
        let (mean, variance) = mean_and_variance(&base);
        for at in 0..self.candidates.len() {
            let [below, above] = [-1e-7, 1e-7].map(|nudge| {
                let mut x = self.base.clone();
                x[self.candidates[at].coordinate] = nudge;
                self.raw_residuals(&x)
            });
            let covariate: Vec<f64> = below.iter().zip(above).map(|(a, b)| a - b).collect();
            let (other_mean, other_variance) = mean_and_variance(&covariate);
            let pairs = base.iter().zip(&covariate);
            let shared: f64 = pairs.map(|(a, b)| (a - mean) * (b - other_mean)).sum();
            let covariance = shared / (base.len() as f64 - 1.0);
            let correlation = covariance / (variance * other_variance).sqrt();
            self.candidates[at].correlation = correlation;
            if least.is_none_or(|least| correlation.abs() >= least) {
                self.kept.push(at);
            }
        }
    }

    /// Groups of candidates, each with the most that one model may take from it.
    pub(super) fn limits(
        &self,
        context: &Context,
        settings: &file::Selection,
    ) -> Result<Vec<(Subset, usize)>, Diagnostic> {
        let names = || self.candidates.iter().map(|each| each.name.as_str());
        let find = |member: &toml::Spanned<String>| {
            let found = names().position(|name| name == member.get_ref());
            found.ok_or_else(|| {
                let message = format!("`{}` has no free cell `{member}`", settings.parameter);
                let error = context.mistake(member, message);
                error.suggest(member.get_ref(), names(), "list the parameter's subscripts")
            })
        };
        let mut limits = Vec::new();
        for category in settings.categories.values() {
            let members: Result<_, _> = category.members.iter().map(find).collect();
            limits.push((members?, category.most));
        }
        limits.extend(settings.most.map(|most| (self.kept.clone(), most)));
        Ok(limits)
    }
}

pub(super) fn candidates(
    context: &Context,
    settings: &file::Selection,
    engine: &Engine,
) -> Result<Vec<Candidate>, Diagnostic> {
    let name = settings.parameter.get_ref();
    let error = |message: String| context.mistake(&settings.parameter, message);
    let parameters = || engine.model.unknowns.iter().filter(|each| !each.random);
    let Some(unknown) = parameters().find(|unknown| unknown.quantity.name == *name) else {
        let names = parameters().map(|unknown| unknown.quantity.name.as_str());
        let error = error(format!("the spec has no parameter `{name}`"));
        return Err(error.suggest(name, names, "name the array of coefficients"));
    };
    let cells = unknown.cells.iter().enumerate();
    let free = cells.filter(|(_, cell)| !cell.fixed);
    let each = free.map(|(at, cell)| match cell.coordinate {
        Some((coordinate, Transform::Identity))
            if (cell.lower.value..=cell.upper.value).contains(&0.0) =>
        {
            let own = match &unknown.quantity.cells.index(at)[..] {
                [] => name.clone(),
                index => label("", index).trim_matches(['[', ']']).to_owned(),
            };
            Ok(Candidate {
                name: own,
                coordinate,
                correlation: f64::NAN,
            })
        }
        _ => Err(error(format!(
            "`{}` cannot be held at 0",
            unknown.quantity.cell_name(at)
        ))
        .help("declare it with no bounds, or with closed ones that include 0")),
    });
    each.collect()
}

pub(super) fn term(
    context: &Context,
    settings: &file::Selection,
    engine: &Engine,
) -> Result<usize, Diagnostic> {
    let terms = engine.model.terms.iter().enumerate();
    let observed = terms.filter(|(_, term)| term.kind == TermKind::Observe);
    let wanted = settings.term.as_ref();
    let is_wanted = |term: &Term| wanted.is_none_or(|name| *name.get_ref() == term.name);
    let named: Vec<_> = observed.clone().filter(|each| is_wanted(each.1)).collect();
    if let [(at, _)] = named[..] {
        return Ok(at);
    }
    let names = list(observed.map(|(_, term)| format!("`{}`", term.name)));
    let message = "a selection needs one `observe` to screen with and to predict";
    let error = context.mistake(wanted.unwrap_or(&settings.parameter), message);
    Err(error.help(format!("give its name as `term`; the spec has: {names}")))
}

/// Every subset within the limits, the empty one first. `None` if there are too many.
pub(super) fn subsets(kept: &[usize], limits: &[(Subset, usize)]) -> Option<Vec<Subset>> {
    let mut all = vec![Subset::new()];
    for &candidate in kept {
        for at in 0..all.len() {
            let has_room = |(members, most): &(Subset, usize)| {
                let taken = all[at].iter().filter(|each| members.contains(each));
                !members.contains(&candidate) || taken.count() < *most
            };
            if limits.iter().all(has_room) {
                all.push([&all[at][..], &[candidate]].concat());
            }
        }
        if all.len() > MOST_MODELS {
            return None;
        }
    }
    Some(all)
}

//! The candidates of a selection, the screen that they must pass, and the subsets that are allowed.

use super::{Selection, Subset};
use crate::diagnostic::Diagnostic;
use crate::estimate::{Engine, label};
use crate::math::mean_and_variance;
use crate::model::{TermKind, Transform};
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
        let raw = |x: &[f64]| -> Vec<f64> {
            self.residuals(&self.engine, x)
                .iter()
                .filter(|each| !each.omitted)
                .map(|each| each.raw)
                .collect()
        };
        let base = raw(&self.base);
        let correlations = self.candidates.iter().map(|candidate| {
            let [below, above] = [-1e-7, 1e-7].map(|nudge| {
                let mut x = self.base.clone();
                x[candidate.coordinate] = nudge;
                raw(&x)
            });
            let covariate: Vec<f64> = below
                .iter()
                .zip(above)
                .map(|(below, above)| below - above)
                .collect();
            let ((mean, variance), (other_mean, other_variance)) =
                (mean_and_variance(&base), mean_and_variance(&covariate));
            let shared: f64 = base
                .iter()
                .zip(&covariate)
                .map(|(a, b)| (a - mean) * (b - other_mean))
                .sum();
            shared / (base.len() as f64 - 1.0) / (variance * other_variance).sqrt()
        });
        let correlations: Vec<f64> = correlations.collect();
        for (at, correlation) in correlations.into_iter().enumerate() {
            self.candidates[at].correlation = correlation;
            self.kept.extend(
                least
                    .is_none_or(|least| correlation.abs() >= least)
                    .then_some(at),
            );
        }
    }

    /// Groups of candidates, each with the most that one model may take from it.
    pub(super) fn limits(
        &self,
        context: &Context,
        settings: &file::Selection,
    ) -> Result<Vec<(Subset, usize)>, Diagnostic> {
        let names = || {
            self.candidates
                .iter()
                .map(|candidate| candidate.name.as_str())
        };
        let find = |member: &toml::Spanned<String>| {
            names()
                .position(|name| name == member.get_ref())
                .ok_or_else(|| {
                    let message = format!(
                        "`{}` has no free cell `{}`",
                        settings.parameter.get_ref(),
                        member.get_ref()
                    );
                    let error = Diagnostic::error("bad_study", message)
                        .at(&context.span(member.span()), "");
                    error.suggest(member.get_ref(), names(), "list the parameter's subscripts")
                })
        };
        let overall = settings.most.map(|most| Ok((self.kept.clone(), most)));
        let categories = settings.categories.values().map(|each| {
            Ok((
                each.members.iter().map(find).collect::<Result<_, _>>()?,
                each.most,
            ))
        });
        categories.chain(overall).collect()
    }
}

pub(super) fn candidates(
    context: &Context,
    settings: &file::Selection,
    engine: &Engine,
) -> Result<Vec<Candidate>, Diagnostic> {
    let name = settings.parameter.get_ref();
    let error = |message: String| {
        Diagnostic::error("bad_study", message).at(&context.span(settings.parameter.span()), "")
    };
    let parameters = || {
        engine
            .model
            .unknowns
            .iter()
            .filter(|unknown| !unknown.random)
    };
    let Some(unknown) = parameters().find(|unknown| unknown.quantity.name == *name) else {
        let names = parameters().map(|unknown| unknown.quantity.name.as_str());
        return Err(
            error(format!("the spec has no parameter `{name}`")).suggest(
                name,
                names,
                "name the array of coefficients",
            ),
        );
    };
    let free = unknown
        .cells
        .iter()
        .enumerate()
        .filter(|(_, cell)| !cell.fixed);
    let each = free.map(|(at, cell)| match cell.coordinate {
        Some((coordinate, Transform::Identity))
            if (cell.lower.value..=cell.upper.value).contains(&0.0) =>
        {
            let index = unknown.quantity.cells.index(at);
            let own = if index.is_empty() {
                name.clone()
            } else {
                label("", &index).trim_matches(['[', ']']).to_owned()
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
    let observed = || {
        engine
            .model
            .terms
            .iter()
            .enumerate()
            .filter(|(_, term)| term.kind == TermKind::Observe)
    };
    let named = observed().filter(|(_, term)| {
        settings
            .term
            .as_ref()
            .is_none_or(|name| *name.get_ref() == term.name)
    });
    if let [(at, _)] = named.collect::<Vec<_>>()[..] {
        return Ok(at);
    }
    let names = list(observed().map(|(_, term)| format!("`{}`", term.name)));
    let place = context.span(settings.term.as_ref().unwrap_or(&settings.parameter).span());
    Err(Diagnostic::error(
        "bad_study",
        "a selection needs one `observe` to screen with and to predict",
    )
    .at(&place, "")
    .help(format!("give its name as `term`; the spec has: {names}")))
}

/// Every subset within the limits, the empty one first. `None` if there are too many.
pub(super) fn subsets(kept: &[usize], limits: &[(Subset, usize)]) -> Option<Vec<Subset>> {
    let mut all = vec![Subset::new()];
    for &candidate in kept {
        for at in 0..all.len() {
            let taken =
                |members: &Subset| all[at].iter().filter(|each| members.contains(each)).count();
            if limits
                .iter()
                .all(|(members, most)| !members.contains(&candidate) || taken(members) < *most)
            {
                all.push([&all[at][..], &[candidate]].concat());
            }
        }
        if all.len() > MOST_MODELS {
            return None;
        }
    }
    Some(all)
}

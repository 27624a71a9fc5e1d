//! Where each term's new errors come from: its residuals, or its distribution.

use rand::RngExt;
use rand_distr::StandardNormal;
use smallvec::SmallVec;

use crate::diagnostic::Diagnostic;
use crate::estimate::StatementValues;
use crate::estimate::residuals::root_weight;
use crate::math::Random;
use crate::model::{Model, Statement, Term, TermKind};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Errors<'a> {
    /// Each term's own residuals, with replacement. It holds the terms' leverages, if they are known.
    Resampled(Option<&'a [f64]>),
    /// Each term's distribution. Least squares has none, and needs the leverages as well.
    Parametric(Option<&'a [f64]>),
}

/// How one term is drawn.
pub enum Source {
    Family,
    /// Standardised residuals.
    Pool(Vec<f64>),
    /// Least squares has no spread of its own: normal errors with the residuals' spread.
    Spread(f64),
}

/// One for each term.
pub fn sources(
    model: &Model,
    values: &[f64],
    errors: Errors,
    warnings: &mut Vec<Diagnostic>,
) -> Vec<Source> {
    let (Errors::Resampled(leverages) | Errors::Parametric(leverages)) = errors;
    let resamples = matches!(errors, Errors::Resampled(_));
    let wanted =
        |term: &Term| term.kind == TermKind::Observe && (resamples || term.is_least_squares());
    let pools: Vec<_> = (model.terms.iter())
        .map(|term| {
            if wanted(term) {
                pool(term, values)
            } else {
                Vec::new()
            }
        })
        .collect();
    let freedom = |at: usize| pools[at].len() as f64 - leverages.map_or(0.0, |all| all[at]);
    let squares = |at: usize| pools[at].iter().map(|each| each * each).sum::<f64>();
    let mut sources = Vec::new();
    for (at, (term, pool)) in model.terms.iter().zip(&pools).enumerate() {
        let (count, name) = (pool.len() as f64, &term.name);
        let mut warn = |code, message, advice| {
            warnings.push(
                Diagnostic::warning(code, message)
                    .at(&term.span, "")
                    .help(advice),
            );
        };
        // Below these, the residuals say more of how the model bends than of the errors.
        let is_used_up = match term.is_least_squares() {
            true => leverages.is_some() && freedom(at) < (0.1 * count).max(1.0) - 1e-3,
            false => freedom(at) < (0.5 * count).max(2.0),
        };
        let used_up = format!(
            "the parameters fit `{name}` so closely that its residuals cannot stand for its errors"
        );
        sources.push(match term.obstacle_to_resampling() {
            _ if pool.is_empty() => Source::Family,
            Some(obstacle) => {
                let message = format!("a residual bootstrap makes no sense for `{name}`: {obstacle}");
                let advice = "this term is drawn from its distribution instead, as `--method parametric` does for all";
                warn("no_residual_bootstrap", message, advice);
                Source::Family
            }
            None if is_used_up && term.is_least_squares() => {
                let advice = "it gets normal errors with the variance of all the least-squares terms, divided by its weight";
                warn("residuals_used_up", used_up, advice);
                let all = || (0..pools.len()).filter(|&at| model.terms[at].is_least_squares());
                Source::Spread((all().map(squares).sum::<f64>() / all().map(freedom).sum::<f64>().max(1.0)).sqrt())
            }
            None if is_used_up => {
                warn("residuals_used_up", used_up, "this term is drawn from its distribution instead");
                Source::Family
            }
            None if resamples => Source::Pool(pool.clone()),
            None => Source::Spread((squares(at) / count).sqrt()),
        });
    }
    sources
}

/// Standardised residuals, of unit weight.
fn pool(term: &Term, values: &[f64]) -> Vec<f64> {
    let (mut pool, mut numbers) = (Vec::new(), StatementValues::default());
    let all = !term.statements.iter().any(Statement::is_counted);
    let statements = term
        .statements
        .iter()
        .filter(|each| all || each.is_counted());
    for (statement, family) in statements.zip(term.family.into_iter().cycle()) {
        numbers.read(statement, values);
        let residuals = numbers.distribution(family).residuals(&numbers.left);
        pool.extend(
            residuals
                .iter()
                .map(|each| each.standardised * root_weight(family, statement)),
        );
    }
    pool
}

impl Source {
    /// NaN where the arguments allow no draw.
    pub fn draw(
        &self,
        term: &Term,
        statement: &Statement,
        numbers: &StatementValues,
        random: &mut Random,
    ) -> Vec<f64> {
        let drawn = term.family.and_then(|family| {
            let (distribution, weight) =
                (numbers.distribution(family), root_weight(family, statement));
            let cells = numbers.left.iter();
            let residuals: SmallVec<[f64; 8]> = match self {
                Source::Family => {
                    let factor = numbers.count_factor(family, statement);
                    let counts: SmallVec<[f64; 8]> = cells.map(|cell| cell * factor).collect();
                    let mut drawn = distribution.simulate(&counts, random).ok()?;
                    drawn.iter_mut().for_each(|cell| *cell /= factor);
                    return Some(drawn);
                }
                Source::Pool(pool) => cells
                    .map(|_| pool[random.random_range(0..pool.len() as u64) as usize] / weight)
                    .collect(),
                Source::Spread(spread) => cells
                    .map(|_| spread * random.sample::<f64, _>(StandardNormal) / weight)
                    .collect(),
            };
            distribution.with_residuals(&residuals).ok()
        });
        drawn.unwrap_or_else(|| vec![f64::NAN; numbers.left.len()])
    }
}

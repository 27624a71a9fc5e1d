//! One guard for every way in which a bootstrap can mislead: its spread should be near the Hessian's.

use rustc_hash::FxHashSet;

use super::{Replicates, Row, Summary};
use crate::diagnostic::Diagnostic;
use crate::distribution::Family;
use crate::graph::{Node, Stage};
use crate::model::{Term, TermKind};
use crate::words::{list, rounded};

const LARGEST_RATIO: f64 = 2.0;
/// With fewer replicates, chance alone could give that ratio.
const FEWEST_REPLICATES: usize = 30;

impl Replicates<'_> {
    /// A warning for the estimates whose spread is far below their standard error, and one for those far above.
    pub fn disagreements(&self, summary: &Summary) -> Vec<Diagnostic> {
        let (fit, model) = (self.fit, self.fit.model());
        // A sum of squares has errors only once it is scaled, and too many failures leave no fair sample.
        let has_squares = model.terms.iter().any(Term::is_least_squares);
        let factor = fit.criteria.se_factor.or((!has_squares).then_some(1.0));
        let Some(factor) = factor.filter(|_| summary.is_trusted()) else {
            return Vec::new();
        };
        // What depends on random effects varies over histories, or is too smooth, and has been warned of.
        let mut has_effects = vec![false; model.graph.len()];
        let effects = || {
            model
                .coordinates
                .iter()
                .filter(|each| each.random)
                .map(|each| each.node)
        };
        let dependents = model.graph.dependents(effects(), Stage::Parameter);
        effects()
            .chain(dependents)
            .for_each(|node| has_effects[node.index()] = true);
        let ratio = |(row, node): (&'_ Row, Node)| {
            let error = factor
                * row
                    .estimate
                    .se
                    .filter(|se| *se > 1e-9 * row.estimate.value.abs())?;
            let is_comparable = row.count >= FEWEST_REPLICATES && !has_effects[node.index()];
            is_comparable.then(|| (row.estimate.label(), row.spread.sd / error))
        };
        let nodes = fit.engine().outputs().map(|output| output.node());
        let mut ratios: Vec<_> = summary.rows.iter().zip(nodes).filter_map(ratio).collect();
        ratios.sort_by(|a, b| b.1.ln().abs().total_cmp(&a.1.ln().abs()));
        let warning = |is_narrow: bool| {
            let is_far = |ratio: f64| {
                if is_narrow {
                    ratio < 1.0 / LARGEST_RATIO
                } else {
                    ratio > LARGEST_RATIO
                }
            };
            let far: Vec<_> = ratios.iter().filter(|each| is_far(each.1)).collect();
            let names = list(
                far.iter()
                    .map(|(name, ratio)| format!("`{name}` ({} times)", rounded(*ratio))),
            );
            let side = if is_narrow {
                "less than half"
            } else {
                "more than twice"
            };
            let message =
                format!("the bootstrap's spread is {side} the standard error for {names}");
            (!far.is_empty()).then(|| {
                Diagnostic::warning("spreads_differ", message).help(self.likely_reason(is_narrow))
            })
        };
        [true, false].into_iter().filter_map(warning).collect()
    }

    fn likely_reason(&self, is_narrow: bool) -> String {
        let model = self.fit.model();
        let named = |wanted: &dyn Fn(&Term) -> bool| {
            let terms = model
                .terms
                .iter()
                .filter(|term| term.count() > 0 && wanted(term));
            Some(list(terms.map(|term| format!("`{}`", term.name))))
                .filter(|names| !names.is_empty())
        };
        let is_off = |ratio: f64| if is_narrow { ratio < 0.7 } else { ratio > 1.4 };
        let has_own_spread =
            |term: &Term| term.kind == TermKind::Observe && !term.is_least_squares();
        let misfits = |term: &Term| {
            let check = self
                .fit
                .residual_checks
                .iter()
                .find(|check| check.term == term.name);
            let is_resampled = self.resamples
                && term
                    .family
                    .is_some_and(|family| family.obstacle_to_resampling().is_none());
            is_resampled
                && has_own_spread(term)
                && check.is_some_and(|check| is_off(check.standardised_rmse))
        };
        let is_weighted = |term: &Term| {
            let is_sample = term.family == Some(Family::Multinomial);
            let mut counted = term.statements.iter().filter(|each| each.is_counted());
            has_own_spread(term) && !is_sample && counted.any(|each| is_off(each.weight.sqrt()))
        };
        let drawn: FxHashSet<Node> = self.simulator.drawn_effects().collect();
        let is_kept = |term: &Term| {
            let mut lefts = term.statements.iter().flat_map(|each| each.left());
            is_narrow && term.kind != TermKind::Observe && !lefts.any(|left| drawn.contains(left))
        };
        if let Some(names) = named(&is_weighted) {
            format!(
                "the likely reason is the `weight` of {names}, which scales the standard errors but not the draws; put it in the spread of the distribution"
            )
        } else if let Some(names) = named(&misfits) {
            let size = if is_narrow { "smaller" } else { "larger" };
            format!(
                "the likely reason is that the residuals of {names} are {size} than the spec says; estimate that spread, or use `--method parametric`"
            )
        } else if let Some(names) = named(&is_kept) {
            format!(
                "the likely reason is {names}: only observations are drawn anew, so the bootstrap lacks the uncertainty that such a term stands for; prefer the standard error or `redd profile`"
            )
        } else {
            "the likely reason is that the objective is far from quadratic in these, as near a bound or with few data; `redd profile` shows its shape".to_owned()
        }
    }
}

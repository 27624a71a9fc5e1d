//! Which parameters REML integrates out.

use super::{Model, Shape, Unknown};
use crate::diagnostic::Diagnostic;
use crate::distribution::Family;
use crate::graph::{Node, Op};

impl Model {
    /// Those named, once checked. With no names: the unbounded parameters that shift a distribution,
    /// and neither spread one nor scale a random effect.
    pub fn fixed_effects(&self, names: &[String]) -> Result<Vec<String>, Diagnostic> {
        let parameters = || {
            self.unknowns
                .iter()
                .filter(|each| !each.random && each.cells.iter().any(|cell| !cell.fixed))
        };
        if let Some(name) = names
            .iter()
            .find(|&name| parameters().all(|each| each.quantity.name != *name))
        {
            let error = Diagnostic::error(
                "bad_reml",
                format!("`{name}` is not a parameter that is estimated"),
            );
            return Err(error.suggest(
                name,
                parameters().map(|each| each.quantity.name.as_str()),
                "name whole parameters, with commas between them",
            ));
        }
        if !names.is_empty() {
            return Ok(names.to_vec());
        }
        let spreading = self.graph.reached_from(self.spreads());
        let is_fixed_effect = |unknown: &&Unknown| {
            let is_unbounded = unknown
                .cells
                .iter()
                .all(|cell| cell.lower.value.is_infinite() && cell.upper.value.is_infinite());
            is_unbounded
                && matches!(unknown.shape, Shape::Free | Shape::SumToZero)
                && unknown
                    .quantity
                    .nodes
                    .iter()
                    .all(|node| !spreading[node.index()] || !self.graph.varies(*node))
        };
        let found: Vec<_> = parameters()
            .filter(is_fixed_effect)
            .map(|each| each.quantity.name.clone())
            .collect();
        match found.is_empty() {
            true => Err(
                Diagnostic::error("bad_reml", "no parameter is plainly a fixed effect")
                    .help("name those to integrate out, as in `--reml=beta,log_q`"),
            ),
            false => Ok(found),
        }
    }

    /// The arguments that are not a location, and whatever multiplies a random effect.
    fn spreads(&self) -> Vec<Node> {
        let (graph, mut spreads) = (&self.graph, Vec::new());
        for term in &self.terms {
            for statement in &term.statements {
                let (arguments, width) = (statement.arguments(), statement.left().len());
                spreads.extend(match term.family {
                    None | Some(Family::Custom) => std::slice::from_ref(&statement.value),
                    Some(
                        Family::Beta
                        | Family::Dirichlet
                        | Family::Uniform
                        | Family::Lkj
                        | Family::Wishart
                        | Family::InverseWishart,
                    ) => arguments,
                    Some(Family::Gamma | Family::InverseGamma | Family::Weibull) => &arguments[..1],
                    Some(Family::Binomial | Family::BetaBinomial) => &arguments[2..],
                    Some(Family::Categorical) => &[],
                    _ => &arguments[width..],
                });
            }
        }
        let right_sides = self
            .terms
            .iter()
            .flat_map(|term| &term.statements)
            .flat_map(|each| each.arguments());
        let reached = graph.reached_from(right_sides.copied());
        let scales = |node: &Node| {
            matches!(
                graph.op(*node),
                Op::Multiply | Op::MultiplyOrZero | Op::Divide | Op::Power | Op::Block
            )
        };
        for node in graph
            .nodes()
            .filter(|node| reached[node.index()] && graph.is_random(*node))
            .filter(scales)
        {
            spreads.extend(
                graph
                    .arguments(node)
                    .iter()
                    .filter(|&&each| !graph.is_random(each)),
            );
        }
        spreads
    }
}

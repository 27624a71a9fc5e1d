//! Why a search cannot begin.

use crate::diagnostic::Diagnostic;
use crate::estimate::Engine;
use crate::laplace::Failure;

impl Engine {
    /// Why the joint objective or its gradient is not finite at `x`.
    pub fn explain_start(&self, x: &[f64]) -> Diagnostic {
        let model = &self.model;
        let values = model.values_at(x, &[]);
        let constraints = model
            .constraints
            .iter()
            .flat_map(|each| &each.quantity.nodes);
        let mut outputs = std::iter::once(&model.target).chain(constraints);
        outputs
            .find_map(|&node| model.explain(&values, node))
            .unwrap_or_else(|| {
                let message =
                    "the objective or one of its derivatives is not finite at the start values";
                Diagnostic::error("bad_start", message)
                    .help("give start values nearer to what you expect")
            })
    }

    /// The same for the objective that is searched, which may have no modes to integrate about.
    pub(in crate::estimate) fn explain_search(&self, x: &[f64]) -> Diagnostic {
        let mut surface = self.worker().surface;
        surface.restart(x);
        surface.gradient(x, &mut vec![0.0; x.len()]);
        let (input, trouble) = match surface.marginal().and_then(|each| each.failure()) {
            Some((Failure::Flat(input), _)) => {
                (input, "the objective is level, or curves down, along")
            }
            Some((Failure::Moving(input), _)) => {
                (input, "the search for their mode does not settle in")
            }
            Some((Failure::NotFinite, reached)) => return self.explain_start(reached),
            None => return self.explain_start(x),
        };
        let coordinate = &self.model.coordinates[input];
        let quantity = &self.model.unknowns[coordinate.unknown].quantity;
        let name = quantity.cell_name(coordinate.cell);
        let message = format!(
            "the random effects cannot be integrated out at the start values: {trouble} `{name}`"
        );
        let mut statements = self.model.terms.iter().flat_map(|term| &term.statements);
        let cell = quantity.nodes[coordinate.cell];
        let advice = match statements.any(|each| each.left().contains(&cell)) {
            true => "try other start values, with no standard deviation near 0",
            false => {
                "give every cell a `process` or an observation, the first of a series too, \
                 or try other start values"
            }
        };
        Diagnostic::error("no_mode", message)
            .at(&quantity.span, "")
            .help(advice)
    }
}

//! What stands between a model and a meaningful posterior.

use rustc_hash::FxHashSet;

use crate::diagnostic::Diagnostic;
use crate::model::{Model, Shape, TermKind};
use crate::words::list;

pub fn verify_can_sample(model: &Model) -> Result<(), Diagnostic> {
    if model.coordinates.is_empty() {
        let error = Diagnostic::error(
            "nothing_to_sample",
            "the model has no unknown that is free to vary",
        );
        return Err(error.help("declare a `param` or a `random`, or fix fewer of them"));
    }
    let mut equalities = model.constraints.iter().filter(|each| each.equality);
    let Some(equality) = equalities.find(|each| !each.quantity.nodes.is_empty()) else {
        return Ok(());
    };
    let advice = "compute one unknown from the others with `let` or `solve`, or use `simplex` or \
                  `sum_to_zero`";
    Err(Diagnostic::error(
        "equality_in_sample",
        "an equality constraint cannot be sampled",
    )
    .at(&equality.quantity.span, "a random draw never meets it")
    .help(advice))
}

pub fn of_model(model: &Model) -> Vec<Diagnostic> {
    let mut warnings = without_priors(model);
    for term in model
        .terms
        .iter()
        .filter(|term| term.is_least_squares() && term.count() > 0)
    {
        let message = format!(
            "`{}` has no variance, so the posterior's spread is arbitrary",
            term.name
        );
        let warning = Diagnostic::warning("least_squares_sampled", message)
            .at(
                &term.span,
                "sampled as if its variance were 1 / (2 × weight)",
            )
            .help("use a normal or a lognormal with an estimated spread, or `redd bootstrap`");
        warnings.push(warning);
    }
    warnings
}

fn without_priors(model: &Model) -> Vec<Diagnostic> {
    let terms = model
        .terms
        .iter()
        .filter(|term| matches!(term.kind, TermKind::Prior | TermKind::Process));
    let statements = terms
        .flat_map(|term| &term.statements)
        .filter(|each| each.is_counted());
    let covered: FxHashSet<_> = statements.flat_map(|each| each.left()).collect();
    let mut warnings = Vec::new();
    for unknown in model
        .unknowns
        .iter()
        .filter(|each| each.shape != Shape::Simplex)
    {
        let quantity = &unknown.quantity;
        let is_flat = |&at: &usize| {
            let cell = &unknown.cells[at];
            let bounded = cell.lower.value.is_finite() && cell.upper.value.is_finite();
            !cell.fixed && !bounded && !covered.contains(&quantity.nodes[at])
        };
        let flat: Vec<_> = (0..unknown.cells.len()).filter(is_flat).collect();
        let subject = match flat.len() {
            0 => continue,
            all if all == unknown.cells.len() => format!("`{}` has", quantity.name),
            1 => format!("`{}` has", quantity.cell_name(flat[0])),
            _ => {
                list(
                    flat.iter()
                        .map(|&at| format!("`{}`", quantity.cell_name(at))),
                ) + " have"
            }
        };
        let warning = Diagnostic::warning(
            "no_prior",
            format!("{subject} neither a prior nor finite bounds"),
        )
        .at(
            &quantity.span,
            "given a flat prior, under which the posterior may not exist",
        )
        .help("add a `prior`, or bound it on both sides");
        warnings.push(warning);
    }
    warnings
}

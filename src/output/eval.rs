//! The objective at one point, as JSON and for a terminal.

use super::document::Document;
use super::estimates::{add_rows, estimates_table, objective, terms_table};
use super::terminal::{Style, paragraphs};
use crate::estimate::{Estimate, Evaluation};
use crate::words::significant;

pub fn document(evaluation: &Evaluation) -> Document {
    let finite = evaluation.objective.is_finite() && evaluation.max_gradient.is_finite();
    let model = &evaluation.engine.model;
    let document = Document::new("eval", if finite { "ok" } else { "not_finite" })
        .field("objective", evaluation.objective)
        .field("max_gradient", evaluation.max_gradient);
    add_rows(document, model, &evaluation.terms, &evaluation.estimates)
        .problems(&model.warnings)
        .problems(&evaluation.problems)
}

pub fn summary(evaluation: &Evaluation, at: Option<&str>, all: bool) -> String {
    let model = &evaluation.engine.model;
    let joint = if model.has_random_effects() {
        "Joint objective"
    } else {
        "Objective"
    };
    let heading = format!(
        "{joint} {} at {}; largest gradient {}\n",
        Style::Bold.on(objective(evaluation.objective)),
        at.unwrap_or("the start values"),
        significant(evaluation.max_gradient, 2)
    );
    let figures = |estimate: &Estimate| {
        let gradient = estimate.gradient.map(|slope| significant(slope, 4));
        vec![significant(estimate.value, 5), gradient.unwrap_or_default()]
    };
    paragraphs([
        heading,
        terms_table(&evaluation.terms, &[]),
        estimates_table(
            model,
            &evaluation.estimates,
            all,
            &[">Value", ">Gradient"],
            figures,
        ),
    ])
}

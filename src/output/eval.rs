//! The objective at one point, as JSON and for a terminal.

use super::Present;
use super::estimates::{add_rows, estimates_table, terms_table};
use super::terminal::{Style, paragraphs};
use crate::command::Conclusion;
use crate::estimate::{Estimate, Evaluation};
use crate::store::document::Document;
use crate::words::{objective, significant};

impl Present for Evaluation {
    fn fields(&self, document: Document) -> Document {
        let document = document
            .field("objective", self.objective)
            .field("max_gradient", self.max_gradient);
        add_rows(document, &self.engine.model, &self.terms, &self.estimates)
    }

    fn summary(&self, conclusion: &Conclusion, all: bool) -> String {
        let at = conclusion.provenance.options["at"].as_str();
        let model = &self.engine.model;
        let joint = if model.has_random_effects() {
            "Joint objective"
        } else {
            "Objective"
        };
        let heading = format!(
            "{joint} {} at {}; largest gradient {}\n",
            Style::Bold.on(objective(self.objective)),
            at.unwrap_or("the start values"),
            significant(self.max_gradient, 2)
        );
        let figures = |estimate: &Estimate| {
            let gradient = estimate.gradient.map(|slope| significant(slope, 4));
            vec![significant(estimate.value, 5), gradient.unwrap_or_default()]
        };
        let headers = [">Value", ">Gradient"];
        let estimates = estimates_table(model, &self.estimates, all, &headers, figures);
        paragraphs([heading, terms_table(&self.terms, &[]), estimates])
    }
}

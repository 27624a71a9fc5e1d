//! The results of `redd bench`.

use super::Present;
use super::terminal::{Table, duration};
use crate::command::Conclusion;
use crate::command::bench::{Bench, Timings};
use crate::store::document::Document;
use crate::words::count;

impl Present for Bench {
    fn fields(&self, document: Document) -> Document {
        let document = document.fields(&self.timings);
        let Some(fit) = &self.fit else {
            return document;
        };
        document
            .field("objective", fit.objective)
            .rows("terms", &fit.terms)
            .rows("estimates", &fit.estimates)
    }

    fn summary(&self, conclusion: &Conclusion, _: bool) -> String {
        let spec = conclusion.provenance.spec.as_deref().unwrap_or_default();
        let (sizes, stages) = (self.sizes.describe(), stages(&self.timings));
        format!("{spec}: {sizes}\n\n{stages}")
    }
}

fn stages(timings: &Timings) -> Table {
    let gradients = count(timings.gradients, "gradient");
    let search = format!("{gradients}, {}", count(timings.hessians, "Hessian"));
    let kernels = count(timings.kernels, "kernel");
    let instances = count(timings.instances, "instance");
    let code = format!("with its value: {kernels}, {instances}");
    let compiling = "text and data to callable code";
    let mut table = Table::new(&["Stage", ">CPU time", ""]);
    for (stage, seconds, remark) in [
        ("Compile", Some(timings.compile_s), compiling),
        ("Fit", timings.fit_s, &search),
        ("Errors", timings.errors_s, "standard errors and residuals"),
        ("One gradient", Some(timings.gradient_s), &code),
    ] {
        if let Some(seconds) = seconds {
            table.row([stage, &duration(seconds), remark]);
        }
    }
    table
}

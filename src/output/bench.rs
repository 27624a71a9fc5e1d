//! The results of `redd bench`.

use super::Present;
use super::terminal::{Table, duration};
use crate::command::Conclusion;
use crate::command::bench::{Bench, Timings};
use crate::store::document::Document;
use crate::words::count;

impl Present for Bench {
    fn fields(&self, document: Document) -> Document {
        self.fit
            .iter()
            .fold(document.fields(&self.timings), |document, fit| {
                document
                    .field("objective", fit.objective)
                    .rows("terms", &fit.terms)
                    .rows("estimates", &fit.estimates)
            })
    }

    fn summary(&self, conclusion: &Conclusion, _: bool) -> String {
        let spec = conclusion.provenance.spec.as_deref().unwrap_or_default();
        format!(
            "{spec}: {}\n\n{}",
            self.sizes.describe(),
            stages(&self.timings)
        )
    }
}

fn stages(timings: &Timings) -> Table {
    let search = format!(
        "{}, {}",
        count(timings.gradients, "gradient"),
        count(timings.hessians, "Hessian")
    );
    let code = format!(
        "with its value: {}, {}",
        count(timings.kernels, "kernel"),
        count(timings.instances, "instance")
    );
    let mut table = Table::new(&["Stage", ">CPU time", ""]);
    for (stage, seconds, remark) in [
        (
            "Compile",
            Some(timings.compile_s),
            "text and data to callable code",
        ),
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

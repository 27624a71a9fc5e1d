//! `redd bench`.

use clap::Args;

use super::session::SpecArgs;
use super::{Console, Outcome, Verdict};
use crate::estimate::{Timings, bench};
use crate::output::check::Sizes;
use crate::output::document::Document;
use crate::output::text::{Table, count, duration};

/// Measure the CPU time of each stage of a fit
#[derive(Args)]
#[command(after_help = "Example:\n  redd bench ricker.redd --threads 1")]
pub struct Bench {
    #[command(flatten)]
    spec: SpecArgs,
}

impl Bench {
    pub fn run(self, console: &Console) -> Outcome {
        let load = || Ok(self.spec.load_from(Default::default())?.spec);
        let (timings, fit) = bench(load, &self.spec.options())?;
        let session = self.spec.session(fit.engine().spec.clone());
        let document = Document::new("bench", "ok")
            .fields(&timings)
            .rows("terms", &fit.terms)
            .rows("estimates", &fit.estimates)
            .problems(&fit.problems);
        let verdict = Verdict::trusted_if(fit.status.is_trusted());
        session.finish(console, document, session.folder(), verdict, || {
            let sizes = Sizes::of(fit.model()).describe();
            format!(
                "{}: {sizes}\n\n{}",
                self.spec.spec.display(),
                stages(&timings)
            )
        })
    }
}

fn stages(timings: &Timings) -> Table {
    let gradients = count(timings.gradients, "gradient");
    let search = format!("{gradients}, {}", count(timings.hessians, "Hessian"));
    let mut table = Table::new(&["Stage", ">CPU time", ""]);
    for (stage, seconds, remark) in [
        (
            "Compile",
            timings.compile_s,
            "text and data to callable code",
        ),
        ("Fit", timings.fit_s, &search),
        ("Errors", timings.errors_s, "standard errors and residuals"),
        ("One gradient", timings.gradient_s, "with its value"),
    ] {
        table.row([stage, &duration(seconds), remark]);
    }
    table
}

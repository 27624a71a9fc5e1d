//! `redd bench`.

use clap::Args;

use super::session::SpecArgs;
use super::{Console, Outcome, Verdict};
use crate::estimate::{Timings, bench};
use crate::output::check::Sizes;
use crate::output::document::Document;
use crate::output::terminal::{Table, duration};
use crate::words::count;

/// Measure the CPU time of each stage of a fit
#[derive(Args)]
#[command(after_help = "Example:\n  redd bench ricker.redd --threads 1")]
pub struct Bench {
    #[command(flatten)]
    spec: SpecArgs,
    /// Time only compiling and one gradient
    #[arg(long)]
    no_fit: bool,
}

impl Bench {
    pub fn run(self, console: &Console) -> Outcome {
        let load = || Ok(self.spec.load_from(Default::default())?.spec);
        let (timings, engine, fit) = bench(load, &self.spec.options(), !self.no_fit)?;
        let session = self.spec.session(engine.spec.clone());
        let mut document = Document::new("bench", "ok").fields(&timings);
        if let Some(fit) = &fit {
            document = document
                .field("status", fit.status)
                .field("objective", fit.objective);
            document = document
                .rows("terms", &fit.terms)
                .rows("estimates", &fit.estimates)
                .problems(&fit.problems);
        }
        let verdict = Verdict::trusted_if(fit.is_none_or(|fit| fit.status.is_trusted()));
        session.finish(console, document, session.folder(), verdict, || {
            let sizes = Sizes::of(&engine.model).describe();
            format!(
                "{}: {sizes}\n\n{}",
                self.spec.spec.display(),
                stages(&timings)
            )
        })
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

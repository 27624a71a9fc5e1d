//! `redd check`.

use clap::Args;

use super::session::SpecArgs;
use super::{Console, Outcome, Verdict};
use crate::output::check;

/// Find every error and lint, and show what was read and the size of the model
#[derive(Args)]
#[command(after_help = "Example:\n  redd check ricker.redd --set river=chena")]
pub struct Check {
    #[command(flatten)]
    spec: SpecArgs,
}

impl Check {
    pub fn run(self, console: &Console) -> Outcome {
        let session = self.spec.load()?;
        let model = session.lower()?;
        let at_start = model.values_at(&model.start(), &[]);
        if let Some(failure) = model.explain(&at_start, model.objective) {
            console.diagnose(&model.warnings);
            return Err(failure.into());
        }
        let document = check::document(&model);
        let summary = || check::summary(&self.spec.spec, &model, session.warnings().len());
        match self.spec.out {
            Some(_) => session.finish(console, document, session.folder(), Verdict::Done, summary),
            None => {
                let document = session.stamp(document);
                console.present(&document, Verdict::Done, summary)
            }
        }
    }
}

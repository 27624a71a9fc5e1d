//! `redd compare`.

use std::path::PathBuf;

use clap::{Args, ValueHint};

use super::{Console, Outcome, Verdict, session};
use crate::output::compare::Comparison;
use crate::output::folder::Folder;

/// Set saved fits side by side: terms, AICc, changes in estimates, and a test of equal errors
#[derive(Args)]
#[command(after_help = "Example:\n  redd compare results/pooled results/time_varying")]
pub struct Compare {
    /// Results folders, or their fit.json; each is compared with the first
    #[arg(required = true, num_args = 2.., value_name = "FIT", value_hint = ValueHint::AnyPath)]
    fits: Vec<PathBuf>,
    /// A folder to save the comparison in
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath, help_heading = "General")]
    out: Option<PathBuf>,
}

impl Compare {
    pub fn run(self, console: &Console) -> Outcome {
        let comparison = Comparison::read(&self.fits)?;
        let (document, verdict) = (
            comparison.document(),
            Verdict::trusted_if(comparison.is_trusted()),
        );
        let Some(out) = self.out else {
            return console.present(&document, verdict, || comparison.summary());
        };
        let mut folder = Folder::new(out);
        folder.add("compare.csv", comparison.table());
        session::finish(console, document, folder, verdict, || comparison.summary())
    }
}

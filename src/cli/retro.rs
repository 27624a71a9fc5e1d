//! `redd retro`.

use clap::Args;

use super::refit::{RefitArgs, how_many, watched};
use super::{Console, Outcome};
use crate::output::retro;
use crate::study;

/// Refit without the latest years: Mohn's rho, and how well each index is predicted
#[derive(Args)]
#[command(after_help = "Example:\n  redd retro model.redd --peels 7")]
pub struct Retro {
    #[command(flatten)]
    base: RefitArgs,
    /// How many years to remove, one at a time
    #[arg(long, value_name = "N", default_value_t = 5, value_parser = how_many())]
    peels: u64,
}

impl Retro {
    pub fn run(self, console: &Console) -> Outcome {
        let base = self.base.fit()?;
        let peels = self.peels as usize;
        let (found, stopped) = watched(console, "Peeling", peels, |watch| {
            study::retro::retro(&base.fit, &base.start, peels, watch)
        });
        let found = found?;
        let trusted = found
            .peels
            .iter()
            .all(|peel| peel.status.is_some_and(|status| status.is_trusted()));
        let (document, verdict) = base.conclude("retro", trusted, stopped);
        let document = retro::document(document.option("peels", peels), &found);
        let mut folder = base.session.folder();
        folder.add("retro.csv", retro::table(&base.fit, &found));
        base.session.finish(console, document, folder, verdict, || {
            retro::summary(&found)
        })
    }
}

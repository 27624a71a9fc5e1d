//! `redd profile`.

use clap::Args;

use super::refit::{RefitArgs, watched};
use super::{Console, Failure, Outcome};
use crate::output::profile;
use crate::study::profile as study;

/// The likelihood profile of a parameter or a report, by term, with its 95% interval
#[derive(Args)]
#[command(
    after_help = "Example:\n  redd profile ricker.redd beta\n  redd profile model.redd 'run[2017]' --values 1e5,2e5"
)]
pub struct Profile {
    #[command(flatten)]
    base: RefitArgs,
    /// A parameter, a random effect or a report; for an array, one cell
    name: String,
    /// About how many points to take, in all
    #[arg(long, value_name = "N", default_value_t = 20, value_parser = clap::value_parser!(u64).range(2..=1000))]
    points: u64,
    /// Further values to refit at, separated by commas
    #[arg(
        long,
        value_name = "X,Y",
        value_delimiter = ',',
        allow_hyphen_values = true
    )]
    values: Vec<f64>,
}

impl Profile {
    pub fn run(self, console: &Console) -> Outcome {
        let base = self.base.fit()?;
        let (fit, points) = (&base.fit, self.points as usize);
        let position = study::find(fit.model(), &self.name).map_err(Failure::usage)?;
        let (found, stopped) = watched(
            console,
            "Profiling",
            points + self.values.len() + 6,
            |watch| study::profile(fit, position, points, &self.values, watch),
        );
        let found = found?;
        let (document, verdict) = base.conclude("profile", found.is_trusted, stopped);
        let document = document
            .option("name", &self.name)
            .option("points", points)
            .option("values", &self.values);
        let estimate = &fit.estimates[position];
        let document = profile::document(document, estimate, &found);
        let mut folder = base.session.folder();
        folder.add("profile.csv", profile::table(&found));
        let document = document.provenance(base.session.provenance());
        folder.add(
            profile::own_file(folder.path(), estimate),
            document.to_json(),
        );
        base.session.finish(console, document, folder, verdict, || {
            profile::summary(estimate, &found)
        })
    }
}

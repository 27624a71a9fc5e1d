//! `redd simulate`.

use std::path::PathBuf;

use clap::{Args, ValueHint};

use super::session::SpecArgs;
use super::{Console, Outcome, Verdict, start};
use crate::estimate::{self, Start};
use crate::output::document::Document;
use crate::output::simulate::Simulation;
use crate::study::simulator::{Effects, Errors, Simulator};
use crate::words::{count, portable};

/// Draw new data files from the model, laid out as the originals are
#[derive(Args)]
#[command(
    after_help = "Example:\n  redd simulate ricker.redd --seed 7 --out fake\n  redd fit fake/ricker.redd"
)]
pub struct Simulate {
    #[command(flatten)]
    spec: SpecArgs,
    /// How many data sets to draw; more than one go in numbered folders
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u64).range(1..=10_000))]
    replicates: u64,
    /// Draw whatever has a `process` anew, and do not keep it at its estimates
    #[arg(long)]
    new_effects: bool,
    /// Simulate from a saved fit [default: fit the spec first]
    #[arg(long, value_name = "FILE", value_hint = ValueHint::AnyPath)]
    at: Option<PathBuf>,
    /// Simulate from the spec's start values
    #[arg(long, conflicts_with = "at")]
    at_start: bool,
}

impl Simulate {
    pub fn run(self, console: &Console) -> Outcome {
        let session = self.spec.load()?;
        let (spec, options) = (&session.spec, &session.options);
        let (engine, values, mut problems) = if self.at_start || self.at.is_some() {
            let (start, doubts) = start::read(&session, self.at.as_deref())?;
            let at = estimate::evaluate(spec, options, &start)?;
            (at.engine, at.values, [doubts, at.problems].concat())
        } else {
            let fit = session.fit(&Start::default())?;
            let problems = if fit.status.is_trusted() {
                Vec::new()
            } else {
                fit.problems.clone()
            };
            (fit.engine().clone(), fit.values(), problems)
        };
        let effects = if self.new_effects {
            Effects::Every
        } else {
            Effects::Kept
        };
        let simulator = Simulator::new(&engine.model, values, Errors::Parametric, effects)?;
        let mut simulation = Simulation::new(&engine, session.folder())?;
        for number in 1..=self.replicates {
            let draw = simulator.draw(&mut crate::math::random(session.args.seed, number));
            let subfolder = if self.replicates == 1 {
                String::new()
            } else {
                format!("{number}/")
            };
            simulation.add(&subfolder, &draw, &simulator.truth(&draw));
        }
        problems.extend(simulation.unwritten());
        let trusted = problems.is_empty();
        let document = Document::new("simulate", if trusted { "done" } else { "doubtful" })
            .option("replicates", self.replicates)
            .option("new_effects", self.new_effects)
            .option("at", self.at.as_deref().map(portable))
            .option("at_start", self.at_start)
            .field("replicates", self.replicates)
            .rows("files", &simulation.simulated)
            .problems(
                problems
                    .iter()
                    .chain(&simulator.warnings)
                    .chain(&simulation.warnings),
            );
        let summary = format!(
            "Drew {}, with new values in: {}\ntruth.csv has the values that they were drawn from.\n",
            count(self.replicates as usize, "data set"),
            crate::words::list(simulation.simulated.iter().cloned()),
        );
        session.finish(
            console,
            document,
            simulation.folder,
            Verdict::trusted_if(trusted),
            || summary,
        )
    }
}

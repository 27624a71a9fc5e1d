//! `redd simulate`: new data files from the model.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use super::{Conclusion, Failure, Outcome, start};
use crate::assessment::{Assessment, Fitted};
use crate::estimate::{self, Start};
use crate::math;
use crate::simulate::{Effects, Errors, SimulatedFiles, Simulator};
use crate::store::folder::Folder;
use crate::verdict::Verdict;
use crate::words::portable;

pub struct SimulateOptions {
    pub replicates: u64,
    pub new_effects: bool,
    /// A saved fit to simulate from. With neither this nor `at_start`, the model is fitted first.
    pub at: Option<PathBuf>,
    pub at_start: bool,
}

pub struct Simulation {
    pub replicates: u64,
    /// The files that hold drawn values.
    pub simulated: BTreeSet<String>,
    pub folder: Folder,
}

/// `results` is the folder that the files are meant for.
pub fn run(
    assessment: &Assessment,
    options: &SimulateOptions,
    results: &Path,
) -> Result<Outcome<Simulation>, Failure> {
    let SimulateOptions {
        replicates,
        new_effects,
        ref at,
        at_start,
    } = *options;
    let mut leverages = None;
    let (engine, values, doubts, mut problems) = if at_start || at.is_some() {
        let (start, of_start) = start::read(assessment, at.as_deref())?;
        let at = estimate::evaluate(&assessment.spec, &assessment.request.options, &start)?;
        let doubts = assessment.doubts_at(&at.engine.model, &at.x);
        (
            at.engine,
            at.values,
            doubts,
            [of_start, at.problems].concat(),
        )
    } else {
        let Fitted { fit, doubts, .. } = assessment.fit(&Start::default())?;
        leverages = fit.leverages();
        let problems = (!fit.status.is_trusted()).then(|| fit.problems.clone());
        (
            fit.engine().clone(),
            fit.values(),
            doubts,
            problems.unwrap_or_default(),
        )
    };
    let effects = if new_effects {
        Effects::Every
    } else {
        Effects::Kept
    };
    let simulator = Simulator::new(
        &engine.model,
        values,
        Errors::Parametric(leverages.as_deref()),
        effects,
    )?;
    let mut files = SimulatedFiles::new(&engine, Folder::new(results))?;
    for number in 1..=replicates {
        let draw = simulator.draw(&mut math::random(assessment.request.seed, number));
        let subfolder = (replicates > 1).then(|| format!("{number}/"));
        files.add(&subfolder.unwrap_or_default(), &simulator, &draw);
    }
    problems.extend(files.unwritten());
    let verdict = Verdict::done_if(problems.is_empty());
    problems.extend(simulator.warnings.into_iter().chain(files.warnings));
    let conclusion = Conclusion::of("simulate", assessment, &doubts, verdict, problems)
        .option("replicates", replicates)
        .option("new_effects", new_effects)
        .option("at", at.as_deref().map(portable))
        .option("at_start", at_start);
    Ok(conclusion.with(Simulation {
        replicates,
        simulated: files.simulated,
        folder: files.folder,
    }))
}

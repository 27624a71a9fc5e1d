//! `redd compare`: saved fits, read back and set side by side.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::{Conclusion, Failure, Outcome};
use crate::diagnostic::Diagnostic;
use crate::math::{Lehmann, lehmann};
use crate::model::Member;
use crate::store::saved::Saved;
use crate::verdict::Verdict;
use crate::words::{list, portable};

#[derive(Deserialize, Serialize)]
pub struct SavedTerm {
    pub name: String,
    pub value: Option<f64>,
}

#[derive(Deserialize)]
struct SavedResidual {
    term: String,
    index: String,
    observed: String,
    residual: String,
}

#[derive(Serialize)]
pub struct SavedFit {
    pub path: String,
    pub status: Verdict,
    pub objective: Option<f64>,
    pub parameters: usize,
    pub observations: usize,
    pub aic: Option<f64>,
    pub aicc: Option<f64>,
    /// Above the least, when all the fits are to the same observations.
    pub delta_aicc: Option<f64>,
    pub terms: Vec<SavedTerm>,
    /// By term, subscripts and observed value.
    #[serde(skip)]
    residuals: BTreeMap<(String, String, String), f64>,
}

/// One cell across the fits.
#[derive(Serialize)]
pub struct Row {
    pub name: String,
    pub index: Vec<Member>,
    pub kind: String,
    pub values: Vec<Option<f64>>,
    pub se: Vec<Option<f64>>,
    /// From the first fit, as a share of its size.
    pub changes: Vec<Option<f64>>,
}

#[derive(Serialize)]
pub struct Test {
    /// Counted from 0, so that it indexes `fits`.
    pub fit: usize,
    pub term: String,
    #[serde(flatten)]
    pub result: Lehmann,
}

pub struct Comparison {
    pub fits: Vec<SavedFit>,
    pub rows: Vec<Row>,
    pub tests: Vec<Test>,
    problems: Vec<Diagnostic>,
}

/// Each of `paths` is a results folder or its fit.json, and is compared with the first.
pub fn run(paths: &[PathBuf]) -> Result<Outcome<Comparison>, Failure> {
    let comparison = Comparison::read(paths)?;
    let statuses = || comparison.fits.iter().map(|fit| fit.status);
    let verdict = match statuses().any(|status| status == Verdict::Unconfirmed) {
        true => Verdict::Unconfirmed,
        false => Verdict::done_if(statuses().all(Verdict::is_trusted)),
    };
    let names: Vec<_> = paths.iter().map(|path| portable(path)).collect();
    let conclusion = Conclusion::without_model("compare", verdict, comparison.problems.clone());
    Ok(conclusion.option("fits", names).with(comparison))
}

impl SavedFit {
    fn read(
        path: &Path,
        saved: &Saved,
        problems: &mut Vec<Diagnostic>,
    ) -> Result<Self, Diagnostic> {
        let name = saved.path.display();
        if saved.json["command"] != "fit" {
            let message = format!("{name} is not the result of `redd fit`");
            let fix = "name a results folder, or the fit.json in one";
            return Err(Diagnostic::error("bad_result", message).help(fix));
        }
        let residuals = read_residuals(saved).unwrap_or_else(|| {
            let message = format!("{name} has no residuals.csv of its own beside it");
            let warning = Diagnostic::warning("no_residuals", message);
            problems.push(warning.help("without it there is no test of equal errors"));
            BTreeMap::new()
        });
        let fit = Self {
            path: portable(path),
            status: saved.field("status")?,
            objective: saved.field("objective")?,
            parameters: saved.field("parameters")?,
            observations: saved.field("observations")?,
            aic: saved.field("aic")?,
            aicc: saved.field("aicc")?,
            delta_aicc: None,
            terms: saved.field("terms")?,
            residuals,
        };
        if !fit.status.is_trusted() {
            let message = match fit.status {
                Verdict::Unconfirmed => format!("the fit in {name} is unconfirmed"),
                _ => format!("the fit in {name} did not converge, or is singular"),
            };
            let warning = Diagnostic::warning("untrusted_fit", message);
            problems.push(warning.help("its `problems` say why"));
        }
        Ok(fit)
    }

    /// Whatever the terms are called.
    fn observed(&self) -> Vec<&str> {
        let mut observed: Vec<&str> = self.residuals.keys().map(|key| key.2.as_str()).collect();
        observed.sort_unstable();
        observed
    }
}

fn read_residuals(saved: &Saved) -> Option<BTreeMap<(String, String, String), f64>> {
    // A renamed fit.json may lie beside the residuals of a later fit.
    saved.path.file_name().filter(|name| *name == "fit.json")?;
    let rows: Vec<SavedResidual> = saved.table("residuals.csv").ok()?;
    let each = rows.into_iter().map(|row| {
        let residual = row.residual.parse().unwrap_or(f64::NAN);
        ((row.term, row.index, row.observed), residual)
    });
    Some(each.collect())
}

impl Comparison {
    fn read(paths: &[PathBuf]) -> Result<Self, Diagnostic> {
        let (mut fits, mut rows, mut problems) = (Vec::new(), Vec::<Row>::new(), Vec::new());
        let mut places = rustc_hash::FxHashMap::default();
        for (at, path) in paths.iter().enumerate() {
            let saved = Saved::read(path, "fit")?;
            fits.push(SavedFit::read(path, &saved, &mut problems)?);
            for estimate in saved.estimates()? {
                let cell = (estimate.name.clone(), estimate.index.clone());
                let place = *places.entry(cell).or_insert(rows.len());
                if place == rows.len() {
                    rows.push(Row {
                        name: estimate.name,
                        index: estimate.index,
                        kind: estimate.kind,
                        values: vec![None; paths.len()],
                        se: vec![None; paths.len()],
                        changes: vec![None; paths.len()],
                    });
                }
                let row = &mut rows[place];
                (row.values[at], row.se[at]) = (estimate.value, estimate.se);
                let both = estimate.value.zip(row.values[0]);
                row.changes[at] = both.map(|(new, old)| (new - old) / old.abs());
            }
        }
        let mut comparison = Self {
            tests: tests(&fits),
            fits,
            rows,
            problems,
        };
        comparison.rank();
        Ok(comparison)
    }

    fn rank(&mut self) {
        let first = &self.fits[0];
        let differs = |fit: &&SavedFit| {
            let both_known = !fit.residuals.is_empty() && !first.residuals.is_empty();
            fit.observations != first.observations
                || (both_known && fit.observed() != first.observed())
        };
        let others = list(self.fits.iter().filter(differs).map(|fit| fit.path.clone()));
        if !others.is_empty() {
            let first = &first.path;
            let message = format!("the observations of {others} are not those of {first}");
            let advice = "objectives and AICc cannot rank these fits; the test uses the observations that they share";
            let warning = Diagnostic::warning("different_data", message);
            return self.problems.push(warning.help(advice));
        }
        let criteria = self.fits.iter().filter_map(|fit| fit.aicc);
        let least = criteria.fold(f64::INFINITY, f64::min);
        for fit in &mut self.fits {
            fit.delta_aicc = fit.aicc.map(|aicc| aicc - least);
        }
    }
}

/// Each later fit against the first, term by term, on the observations that both have.
fn tests(fits: &[SavedFit]) -> Vec<Test> {
    let mut tests = Vec::new();
    for (fit, other) in fits.iter().enumerate().skip(1) {
        for term in &fits[0].terms {
            let residuals = fits[0].residuals.iter();
            let own = residuals.filter(|(key, _)| key.0 == term.name);
            let pairs = own.filter_map(|(key, &first)| Some((first, *other.residuals.get(key)?)));
            let pairs: Vec<_> = pairs.filter(|(a, b)| (a + b).is_finite()).collect();
            tests.extend(lehmann(&pairs).map(|result| Test {
                fit,
                term: term.name.clone(),
                result,
            }));
        }
    }
    tests
}

//! `redd lock` and `redd verify`: pins a model's inputs and results, and checks the pin.

use std::path::PathBuf;

use super::{Conclusion, Failure, Outcome};
use crate::assessment::{Assessment, Fitted, Request};
use crate::diagnostic::Diagnostics;
use crate::estimate::Start;
use crate::store::folder::save_file;
use crate::store::key_results::Moves;
use crate::store::lock::LockFile;
use crate::verdict::Verdict;

pub struct Lock {
    pub path: PathBuf,
    pub objective: f64,
    pub lock: LockFile,
    /// Since the lock that this replaces, if there was one.
    pub moves: Option<Moves>,
}

pub struct Verification {
    pub path: PathBuf,
    pub objective: f64,
    pub locked: LockFile,
    pub changed_files: Vec<String>,
    pub moves: Moves,
}

fn fit(assessment: &Assessment) -> Result<(Fitted, LockFile), Diagnostics> {
    let fitted = assessment.fit(&Start::default())?;
    let lock = LockFile::new(&fitted.fit, fitted.verdict(), assessment.provenance());
    Ok((fitted, lock))
}

/// Saves the lock beside the model.
pub fn lock(assessment: &Assessment) -> Result<Outcome<Lock>, Failure> {
    let path = assessment.request.path.with_extension("lock");
    let earlier = LockFile::read_to_replace(&path)?;
    let (Fitted { fit, doubts, .. }, lock) = fit(assessment)?;
    save_file(&path, lock.to_toml())?;
    let conclusion = Conclusion::of("lock", assessment, &doubts, lock.status, fit.problems);
    Ok(conclusion.with(Lock {
        path,
        objective: fit.objective,
        moves: earlier.map(|earlier| earlier.results.moves_to(&lock.results)),
        lock,
    }))
}

/// The lock's options apply, unless the request has its own.
pub fn verify(mut request: Request) -> Result<Outcome<Verification>, Failure> {
    let path = request.path.with_extension("lock");
    let locked = LockFile::read(&path)?;
    let options = &mut request.options;
    if options.set.is_empty() && options.fix.is_empty() {
        options.set.extend(locked.set.clone());
        options.fix.extend(locked.fix.clone());
    }
    request.ind = request.ind.or(locked.ind.clone().map(PathBuf::from));
    request.ainp = request.ainp.or(locked.ainp.clone().map(PathBuf::from));

    let assessment = request.load(Default::default())?;
    let (Fitted { fit, doubts, .. }, now) = fit(&assessment)?;
    let moves = locked.results.moves_to(&now.results);
    let mut problems = locked.differences(&now, &moves);
    let verdict = match now.status {
        _ if !problems.is_empty() => Verdict::Changed,
        Verdict::Converged => Verdict::Verified,
        untrusted => untrusted,
    };
    if !fit.status.is_trusted() {
        problems.extend(fit.problems);
    }
    let conclusion = Conclusion::of("verify", &assessment, &doubts, verdict, problems);
    Ok(conclusion.with(Verification {
        path,
        objective: fit.objective,
        changed_files: locked.changed_files(&now).into_iter().cloned().collect(),
        locked,
        moves,
    }))
}

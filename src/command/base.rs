//! The fit that a check's refits start from.

use std::path::Path;

use super::{Conclusion, start};
use crate::assessment::{Assessment, Doubts};
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::estimate::{Fit, Start, Status};
use crate::verdict::Verdict;
use crate::words::portable;

/// What a check found, with the fit that it checked.
pub struct Check<T> {
    pub fit: Fit,
    pub found: T,
}

pub struct Base<'a> {
    assessment: &'a Assessment,
    pub start: Start,
    started_from: Option<String>,
    pub fit: Fit,
    doubts: Doubts,
    problems: Vec<Diagnostic>,
}

impl<'a> Base<'a> {
    pub fn fit(assessment: &'a Assessment, from: Option<&Path>) -> Result<Self, Diagnostics> {
        let (start, mut problems) = start::read(assessment, from)?;
        let fitted = assessment.fit(&start)?;
        // `redd fit` is the place for the fit's other remarks.
        if !fitted.fit.status.is_trusted() {
            let matters = |problem: &&Diagnostic| problem.code != "least_squares_errors";
            problems.extend(fitted.fit.problems.iter().filter(matters).cloned());
        }
        Ok(Self {
            assessment,
            start,
            started_from: from.map(portable),
            fit: fitted.fit,
            doubts: fitted.doubts,
            problems,
        })
    }

    /// `refits` is the verdict on the refits alone.
    pub fn conclude(
        &self,
        command: &'static str,
        refits: Verdict,
        own: &[Diagnostic],
    ) -> Conclusion {
        let mut problems = self.problems.clone();
        let verdict = match self.fit.status {
            _ if self.assessment.spec.cancel.is_cancelled() => {
                let kept = "the results are those of the refits that had finished";
                problems.push(Diagnostic::warning("interrupted", "stopped by Ctrl-C").help(kept));
                Verdict::Interrupted
            }
            Status::Converged => refits,
            status => status.into(),
        };
        problems.extend_from_slice(own);
        let mut conclusion =
            Conclusion::of(command, self.assessment, &self.doubts, verdict, problems);
        // That warning is about the first fit, which has converged in spite of it.
        conclusion
            .problems
            .retain(|each| each.code != "jump" || !self.fit.status.is_trusted());
        conclusion.option("start", &self.started_from)
    }
}

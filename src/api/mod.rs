//! The public interface. It is small because all of it must stay compatible.

mod objective;
mod results;
mod table;

use std::fmt;
use std::path::Path;
use std::sync::Arc;

pub use objective::Objective;
pub use results::{
    Bootstrap, Estimate, Fit, Jitter, Optimum, Posterior, Profile, Retro, Summary, Verdict,
};
pub use table::Table;

use crate::assessment::{Assessment, Request};
use crate::command::bootstrap::BootstrapOptions;
use crate::command::jitter::JitterOptions;
use crate::command::profile::ProfileOptions;
use crate::command::{self, Failure};
use crate::data::Files;
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::progress::Cancel;
use crate::sample::SampleOptions;

/// A spec or an ADMB template that has been read and checked. Clones share their data and compiled code.
///
/// Each method does what the command of its name does, but writes no file. A result that cannot be
/// trusted is not an error: see its `is_trusted`.
///
/// ```
/// let spec = redd::Spec::load("specs/salcha-chena/ricker.redd")?;
/// let fit = spec.set("river", "salcha").set("share", 0.1).fit()?;
/// assert!(fit.is_trusted());
/// assert_eq!(fit.estimate("n_msy").unwrap().value.round(), 4075.0);
/// # Ok::<(), redd::Error>(())
/// ```
#[derive(Clone)]
pub struct Spec {
    assessment: Assessment,
    /// A fault in what was given, kept until there is a result to fail.
    fault: Option<Diagnostic>,
}

impl Spec {
    /// Reads a spec, or an ADMB template. A spec's data files are read once, when first needed.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        Self::read(path.as_ref(), Files::default())
    }

    /// Reads the text of a spec. The files that it names are looked for in the working folder.
    pub fn parse(text: &str) -> Result<Self, Error> {
        let (path, files) = (Path::new("(text).redd"), Files::default());
        files.insert(path, text);
        Self::read(path, files)
    }

    fn read(path: &Path, files: Files) -> Result<Self, Error> {
        let assessment = guard(|| Ok(Request::new(path).load(Arc::new(files))?))?;
        Ok(Self {
            assessment,
            fault: None,
        })
    }

    /// The same spec with another value for a constant, as `--set` gives it.
    #[must_use]
    pub fn set(&self, name: &str, value: impl fmt::Display) -> Self {
        self.changed(|request| replace(&mut request.options.set, name, value.to_string()))
    }

    /// The same spec with a parameter (`beta`), or one cell of it (`q[seine]`), held at a value.
    #[must_use]
    pub fn fix(&self, name: &str, value: f64) -> Self {
        let mut changed = self.changed(|request| replace(&mut request.options.fix, name, value));
        if !value.is_finite() {
            let error = Diagnostic::error("bad_fix", format!("`{name}` cannot be held at {value}"));
            changed.fault = Some(error.help("give a finite number"));
        }
        changed
    }

    /// The same spec with another seed for its random numbers. It is 1 otherwise.
    #[must_use]
    pub fn seed(&self, seed: u64) -> Self {
        self.changed(|request| request.seed = seed)
    }

    /// The same spec, reading a table in place of the data file that it calls `file`.
    #[must_use]
    pub fn with_table(&self, file: &str, table: &Table) -> Self {
        let mut changed = self.clone();
        match table.to_csv(file) {
            Ok(csv) => changed.assessment.spec = self.assessment.spec.with_table(file, csv),
            Err(error) => changed.fault = Some(error),
        }
        changed
    }

    /// The same spec, whose work stops when `cancel` is set. What has anything to show by then has the
    /// verdict [`Verdict::Interrupted`]; otherwise there is the error `interrupted`.
    #[must_use]
    pub fn with_cancel(&self, cancel: &Cancel) -> Self {
        let mut changed = self.clone();
        changed.assessment.spec.cancel = cancel.clone();
        changed
    }

    fn changed(&self, change: impl FnOnce(&mut Request)) -> Self {
        let mut changed = self.clone();
        change(&mut changed.assessment.request);
        changed
    }

    fn run<T>(&self, command: impl FnOnce(&Assessment) -> Result<T, Failure>) -> Result<T, Error> {
        guard(|| match &self.fault {
            Some(fault) => Err(fault.clone().into()),
            None => command(&self.assessment),
        })
    }

    /// Estimates with their standard errors.
    pub fn fit(&self) -> Result<Fit, Error> {
        self.run(|model| command::fit::run(model, &Default::default()).map(Fit::new))
    }

    /// Draws from the posterior, by NUTS.
    pub fn sample(&self, options: &SampleOptions) -> Result<Posterior, Error> {
        let outcome = self.run(|model| command::sample::run(model, options, &()))?;
        Ok(Posterior { outcome })
    }

    /// Refits to data drawn from the fit.
    pub fn bootstrap(&self, options: &BootstrapOptions) -> Result<Bootstrap, Error> {
        let outcome = self
            .run(|model| command::bootstrap::run(model, None, options, &Default::default(), &()))?;
        Ok(Bootstrap { outcome })
    }

    /// Fits from scattered starts.
    pub fn jitter(&self, options: &JitterOptions) -> Result<Jitter, Error> {
        let outcome = self.run(|model| command::jitter::run(model, None, options, &()))?;
        Ok(Jitter { outcome })
    }

    /// Refits without each of the last `peels` years in turn.
    pub fn retro(&self, peels: usize) -> Result<Retro, Error> {
        let outcome = self.run(|model| command::retro::run(model, None, peels, &()))?;
        Ok(Retro { outcome })
    }

    /// The likelihood profile of one cell, named as `beta` or `run[1976]`.
    pub fn profile(&self, cell: &str, options: &ProfileOptions) -> Result<Profile, Error> {
        let outcome = self.run(|model| command::profile::run(model, None, cell, options, &()))?;
        Ok(Profile { outcome })
    }

    /// The objective as a function, for a search or a sampler of your own.
    pub fn objective(&self) -> Result<Objective, Error> {
        self.run(|model| command::eval::run(model, None).map(Objective::new))
    }
}

fn replace<T>(values: &mut Vec<(String, T)>, name: &str, value: T) {
    values.retain(|(earlier, _)| earlier != name);
    values.push((name.into(), value));
}

fn guard<T>(run: impl FnOnce() -> Result<T, Failure>) -> Result<T, Error> {
    command::guard(run).map_err(|failure| Error(Diagnostics(failure.diagnostics)))
}

/// Every mistake found in a spec and its data. It displays as the command line shows it.
#[derive(Clone)]
pub struct Error(Diagnostics);

impl Error {
    /// A stable name for each mistake, such as `missing_file`.
    pub fn codes(&self) -> Vec<&str> {
        self.0.0.iter().map(|each| each.code).collect()
    }
}

impl std::error::Error for Error {}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// As `Display`, since this is what `main` and `unwrap` print.
impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "\n{self}")
    }
}

impl fmt::Debug for Spec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Spec")
            .field("path", &self.assessment.spec.path)
            .finish_non_exhaustive()
    }
}

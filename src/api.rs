//! The public interface. It is small because all of it must stay compatible.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use crate::diagnostic::Diagnostics;
use crate::lower::Options;
use crate::output::document::Provenance;
use crate::{admb, estimate, output, spec};

/// A spec that has been read and checked. Clones share their data and compiled code.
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
    spec: spec::Spec,
    /// What the spec was translated from, if anything.
    template: Option<Arc<admb::Loaded>>,
    options: Options,
}

impl Spec {
    /// Reads a spec, or an ADMB template. Its data files are read once, by the first fit.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        let (path, files) = (path.as_ref(), Arc::default());
        let (spec, template) = if admb::is_template(path) {
            let template = admb::load(path, None, None, files).map_err(Error)?;
            (template.spec.clone(), Some(Arc::new(template)))
        } else {
            (spec::Spec::load(path, files).map_err(Error)?, None)
        };
        Ok(Self {
            spec,
            template,
            options: Options::default(),
        })
    }

    /// The same spec with another value for a constant, as `--set` gives it.
    #[must_use]
    pub fn set(&self, name: &str, value: impl fmt::Display) -> Self {
        let mut changed = self.clone();
        changed.options.set.retain(|(earlier, _)| earlier != name);
        changed.options.set.push((name.into(), value.to_string()));
        changed
    }

    /// The same spec with a parameter (`beta`), or one cell of it (`q[seine]`), held at a value.
    #[must_use]
    pub fn fix(&self, name: &str, value: f64) -> Self {
        let mut changed = self.clone();
        changed.options.fix.retain(|(earlier, _)| earlier != name);
        changed.options.fix.push((name.into(), value));
        changed
    }

    /// Fits the model, writing no files. A search that fails is not an error: see [`Fit::is_trusted`].
    pub fn fit(&self) -> Result<Fit, Error> {
        let fit = match &self.template {
            Some(template) => template.fit(&self.options),
            None => estimate::fit(&self.spec, &self.options, &estimate::Start::default()),
        };
        let (mut fit, mut confirmed) = (fit.map_err(Error)?, true);
        if let Some(template) = &self.template {
            let replay = template.results(&fit, self.options.set.is_empty());
            fit.problems.extend(replay.problems);
            fit.problems.extend(template.warnings.iter().cloned());
            confirmed = replay.confirmed;
        }
        fit.problems.extend(self.spec.files.warnings());
        let estimates = fit.estimates.iter().map(|each| Estimate {
            name: each.name.clone(),
            index: each.index.iter().map(ToString::to_string).collect(),
            value: each.value,
            se: each.se,
        });
        Ok(Fit {
            estimates: estimates.collect(),
            fit,
            confirmed,
        })
    }
}

/// Estimates with their standard errors, and whether to trust them.
pub struct Fit {
    fit: estimate::Fit,
    estimates: Vec<Estimate>,
    /// False if a template, run at the estimates, disagrees with its translation.
    confirmed: bool,
}

impl Fit {
    /// Whether the search converged, to a point at which the data determine every parameter.
    /// An ADMB template must also give the same objective there as its translation.
    pub fn is_trusted(&self) -> bool {
        self.confirmed && self.fit.status.is_trusted()
    }

    /// The minimum. With random effects, it is the Laplace approximation to the marginal.
    pub fn objective(&self) -> f64 {
        self.fit.objective
    }

    /// Every cell of the parameters and random effects, then of the reports.
    pub fn estimates(&self) -> &[Estimate] {
        &self.estimates
    }

    /// One cell, named as `beta`, `run[1976]` or `catch[1976,seine]`.
    pub fn estimate(&self, cell: &str) -> Option<&Estimate> {
        let position = self
            .fit
            .estimates
            .iter()
            .position(|each| cell.starts_with(&each.name) && each.label() == cell);
        self.estimates.get(position?)
    }

    /// Why the fit is not trusted, and any other warnings, in words.
    pub fn problems(&self) -> Vec<String> {
        let all = self.fit.model().warnings.iter().chain(&self.fit.problems);
        all.map(ToString::to_string).collect()
    }

    /// Everything else, as `redd fit --json` prints it.
    pub fn to_json(&self) -> String {
        let engine = self.fit.engine();
        let provenance = Provenance::new(&engine.spec, &engine.options);
        let mut document = output::fit::document(&self.fit);
        if !self.confirmed {
            document = document.field("status", "unconfirmed");
        }
        document.provenance(provenance).to_json()
    }
}

/// One cell of a parameter, a random effect or a report, on the scale declared.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Estimate {
    /// The name in the spec.
    pub name: String,
    /// The subscripts, such as a year and a gear. Empty for a single number.
    pub index: Vec<String>,
    /// The estimate.
    pub value: f64,
    /// Its standard error, unless it is fixed, on a bound, or not determined by the data.
    pub se: Option<f64>,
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
            .field("path", &self.spec.path)
            .finish_non_exhaustive()
    }
}

impl fmt::Debug for Fit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Fit")
            .field("status", &self.fit.status)
            .field("objective", &self.objective())
            .finish_non_exhaustive()
    }
}

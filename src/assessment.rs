//! A spec or an ADMB template, with its options. Every command loads, fits and confirms it here.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustc_hash::FxHashSet;

use crate::admb::{self, Loaded, Replay};
use crate::data::Files;
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::estimate::{self, Engine, Estimate, Fit, Optimum, Output, Start, TermValue};
use crate::lower::Options;
use crate::model::Model;
use crate::progress::{Cancel, Monitor, Progress};
use crate::spec::Spec;
use crate::store::document::Provenance;
use crate::verdict::Verdict;
use crate::words::portable;

/// Where a model is, and what is asked of it whatever the command.
#[derive(Clone)]
pub struct Request {
    pub path: PathBuf,
    pub options: Options,
    /// ADMB's `-ind` and `-ainp`: a template's data file and its start values.
    pub ind: Option<PathBuf>,
    pub ainp: Option<PathBuf>,
    pub seed: u64,
    pub cancel: Cancel,
}

/// Clones share their data and their compiled code.
#[derive(Clone)]
pub struct Assessment {
    pub request: Request,
    /// For a template, its translation.
    pub spec: Spec,
    pub template: Option<Arc<Loaded>>,
}

/// What is doubtful in a model, whatever a command goes on to find. A command needs this to conclude,
/// and only an [`Assessment`] can make it.
#[derive(Clone)]
pub struct Doubts {
    lints: Vec<Diagnostic>,
    of_template: Vec<Diagnostic>,
    is_unconfirmed: bool,
}

/// A fit that has been checked against its template, if it has one.
pub struct Fitted {
    pub fit: Fit,
    pub doubts: Doubts,
    pub replay: Option<Replay>,
}

impl Request {
    pub fn new(path: impl Into<PathBuf>) -> Self {
        Self {
            path: path.into(),
            options: Options::default(),
            ind: None,
            ainp: None,
            seed: 1,
            cancel: Cancel::default(),
        }
    }

    /// The file's name without its extension.
    pub fn name(&self) -> String {
        let stem = self.path.file_stem().unwrap_or_default();
        stem.to_string_lossy().into_owned()
    }

    /// Reads and checks the model.
    pub fn load(&self, files: Arc<Files>) -> Result<Assessment, Diagnostics> {
        let (mut spec, template) = if admb::is_template(&self.path) {
            let find = |given: &PathBuf| self.find_beside_template(given, &files);
            let [ind, ainp] = [&self.ind, &self.ainp].map(|given| given.as_ref().map(find));
            let template = admb::load(&self.path, ind, ainp, files)?;
            (template.spec.clone(), Some(Arc::new(template)))
        } else if self.ind.is_some() || self.ainp.is_some() {
            let error = Diagnostic::error("template_option", "`--ind` and `--ainp` are for a .tpl");
            let fix = "a spec names its own data files and start values";
            return Err(error.help(fix).into());
        } else {
            (Spec::load(&self.path, files)?, None)
        };
        spec.cancel = self.cancel.clone();
        Ok(Assessment {
            request: self.clone(),
            spec,
            template,
        })
    }

    /// The working folder is tried first.
    fn find_beside_template(&self, given: &Path, files: &Files) -> String {
        let here = files.find_ignoring_case(given).and_then(|found| {
            let inside = found.strip_prefix(self.path.parent()?).map(Path::to_owned);
            inside.or_else(|_| std::path::absolute(&found)).ok()
        });
        here.as_deref().unwrap_or(given).display().to_string()
    }
}

impl Assessment {
    pub fn with_options(&self, options: Options) -> Self {
        let mut varied = self.clone();
        varied.request.options = options;
        varied
    }

    pub fn lower(&self) -> Result<Model, Diagnostics> {
        self.spec.lower(&self.request.options)
    }

    pub fn engine(&self) -> Result<Engine, Diagnostics> {
        Engine::new(&self.spec, &self.request.options)
    }

    pub fn monitor<'a>(&'a self, progress: &'a dyn Progress) -> Monitor<'a> {
        let cancel = &self.spec.cancel;
        Monitor { progress, cancel }
    }

    /// The search alone, from the start values. A template goes ADMB's way, to reach the same optimum.
    pub fn optimise(&self, engine: &Engine) -> Result<Optimum, Diagnostics> {
        match &self.template {
            Some(template) => template.optimise(engine),
            None => engine.optimise(&Start::default()),
        }
    }

    /// A fit that does not converge is still returned, and says so.
    pub fn fit(&self, start: &Start) -> Result<Fitted, Diagnostics> {
        let fit = match &self.template {
            Some(template) if start.is_empty() => {
                template.ease_deviations(self.optimise(&self.engine()?)?.into_fit())?
            }
            _ => estimate::fit(&self.spec, &self.request.options, start)?,
        };
        fit.engine().verify_not_cancelled()?;
        Ok(self.confirm(fit))
    }

    pub fn confirm(&self, fit: Fit) -> Fitted {
        let replay = self.replay(&fit.estimates, &fit.terms);
        let doubts = Doubts::new(fit.model(), replay.as_ref());
        Fitted {
            fit,
            doubts,
            replay,
        }
    }

    /// For a command that makes no fit: a template is checked at these coordinates instead.
    pub fn doubts_at(&self, model: &Model, x: &[f64]) -> Doubts {
        let replay = self.template.as_ref().and_then(|_| {
            let values = model.values_at(x, &[]);
            let estimate = |output: Output| output.estimate(values[output.node().index()]);
            let estimates: Vec<_> = Output::all(model).map(estimate).collect();
            self.replay(&estimates, &TermValue::all(model, &values))
        });
        Doubts::new(model, replay.as_ref())
    }

    fn replay(&self, estimates: &[Estimate], terms: &[TermValue]) -> Option<Replay> {
        let Options {
            set,
            weights,
            omit,
            files,
            ..
        } = &self.request.options;
        let as_written =
            set.is_empty() && weights.is_empty() && omit.is_empty() && files.is_empty();
        Some(self.template.as_ref()?.replay(estimates, terms, as_written))
    }

    /// A command's own problems, among the warnings about the model, its files and its compiler.
    pub fn problems(&self, doubts: &Doubts, own: Vec<Diagnostic>) -> Vec<Diagnostic> {
        let mut all = [&doubts.lints[..], &own, &doubts.of_template].concat();
        all.extend(
            self.template
                .iter()
                .flat_map(|template| template.warnings.clone()),
        );
        all.extend(self.spec.files.warnings());
        all.extend(self.spec.compiler.warning());
        // A study may have met a warning in each of its models.
        let mut seen = FxHashSet::default();
        all.retain(|each| {
            seen.insert((
                each.message.clone(),
                each.labels
                    .first()
                    .map(|(span, _)| (span.source.name.clone(), span.start)),
            ))
        });
        all
    }

    /// Complete once the spec has been lowered, since that reads the data.
    pub fn provenance(&self) -> Provenance {
        let request = &self.request;
        let mut provenance = Provenance::new(&self.spec, &request.options);
        for (name, path) in [("ind", &request.ind), ("ainp", &request.ainp)] {
            path.iter()
                .for_each(|path| provenance.add_option(name, portable(path)));
        }
        // The tables made from a template lie under its name, and follow from the files that it read.
        let made = format!(
            "{}/",
            request.path.file_name().unwrap_or_default().display()
        );
        provenance.hashes.retain(|name, _| !name.starts_with(&made));
        provenance.seed = Some(request.seed);
        provenance
    }
}

impl Doubts {
    fn new(model: &Model, replay: Option<&Replay>) -> Self {
        Self {
            lints: model.warnings.clone(),
            of_template: replay.map_or(Vec::new(), |replay| replay.problems.clone()),
            is_unconfirmed: replay.is_some_and(|replay| replay.is_unconfirmed),
        }
    }

    /// For a result that also rests on another model.
    pub fn share_verdict(&mut self, other: &Self) {
        self.is_unconfirmed |= other.is_unconfirmed;
    }

    /// Whatever else was found, an unconfirmed model cannot be trusted.
    pub fn verdict(&self, found: Verdict) -> Verdict {
        match found.exit_status() {
            0 | 3 if self.is_unconfirmed => Verdict::Unconfirmed,
            _ => found,
        }
    }
}

impl Fitted {
    pub fn verdict(&self) -> Verdict {
        self.doubts.verdict(self.fit.status.into())
    }
}

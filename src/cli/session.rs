//! What the commands that take a spec share: their options, loading, and saving results.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use clap::{Args, ValueHint};

use super::{Console, Failure, Outcome, Verdict};
use crate::admb::{self, Loaded};
use crate::data::Files;
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::estimate::{self, Fit, Start};
use crate::lower::Options;
use crate::model::Model;
use crate::output::document::{Document, Provenance};
use crate::output::folder::Folder;
use crate::output::terminal::Style;
use crate::spec::Spec;
use crate::words::portable;

#[derive(Args, Clone)]
pub struct SpecArgs {
    /// A .redd spec, or an ADMB .tpl
    #[arg(value_hint = ValueHint::FilePath)]
    pub spec: PathBuf,
    /// Give a constant another value; may be repeated
    #[arg(long, value_name = "NAME=VALUE", value_parser = setting, help_heading = "Model")]
    pub set: Vec<(String, String)>,
    /// Hold a parameter, or one cell of it, at a value; may be repeated
    #[arg(long, value_name = "NAME=VALUE", value_parser = fixing, help_heading = "Model")]
    pub fix: Vec<(String, f64)>,
    /// For a .tpl: its data file [default: the .dat of its name]
    #[arg(long, value_name = "FILE", help_heading = "Model")]
    pub ind: Option<PathBuf>,
    /// For a .tpl: its start values [default: the .pin of its name]
    #[arg(long, value_name = "FILE", help_heading = "Model")]
    pub ainp: Option<PathBuf>,
    /// The folder for results [default: results/<spec name>]
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath, help_heading = "General")]
    pub out: Option<PathBuf>,
    /// The seed of any random numbers
    #[arg(long, value_name = "N", default_value_t = 1, help_heading = "General")]
    pub seed: u64,
}

pub fn setting(text: &str) -> Result<(String, String), String> {
    match text.split_once('=') {
        Some((name, value)) if !name.trim().is_empty() => {
            Ok((name.trim().to_owned(), value.trim().to_owned()))
        }
        _ => Err("write NAME=VALUE, with no spaces around the `=`".into()),
    }
}

pub fn fixing(text: &str) -> Result<(String, f64), String> {
    let (name, value) = setting(text)?;
    match value.replace('_', "").parse::<f64>() {
        Ok(number) if number.is_finite() => Ok((name, number)),
        _ => Err(format!("`{value}` is not a finite number")),
    }
}

impl SpecArgs {
    /// Reads and checks the spec.
    pub fn load(&self) -> Result<Session, Failure> {
        Ok(self.load_from(Arc::default())?)
    }

    pub fn load_from(&self, files: Arc<Files>) -> Result<Session, Diagnostics> {
        if admb::is_template(&self.spec) {
            let template = load_template(&self.spec, &self.ind, &self.ainp, files)?;
            let mut session = self.session(template.spec.clone());
            session.template = Some(template);
            return Ok(session);
        }
        if self.ind.is_some() || self.ainp.is_some() {
            let error = Diagnostic::error("template_option", "`--ind` and `--ainp` are for a .tpl");
            return Err(error
                .help("a spec names its own data files and start values")
                .into());
        }
        Ok(self.session(Spec::load(&self.spec, files)?))
    }

    pub fn session(&self, spec: Spec) -> Session {
        Session {
            spec,
            options: self.options(),
            args: self.clone(),
            template: None,
        }
    }

    pub fn options(&self) -> Options {
        Options {
            set: self.set.clone(),
            fix: self.fix.clone(),
            ..Options::default()
        }
    }

    /// The spec's file name without its extension.
    pub fn name(&self) -> String {
        let stem = self.spec.file_stem().unwrap_or_default();
        stem.to_string_lossy().into_owned()
    }

    pub fn results(&self) -> PathBuf {
        let default = || PathBuf::from("results").join(self.name());
        self.out.clone().unwrap_or_else(default)
    }
}

/// `--ind` and `--ainp` are looked for in the working folder, and then beside the template.
pub fn load_template(
    path: &Path,
    ind: &Option<PathBuf>,
    ainp: &Option<PathBuf>,
    files: Arc<Files>,
) -> Result<Loaded, Diagnostics> {
    let from_template = |given: &PathBuf| {
        let here = files.find_ignoring_case(given).and_then(|found| {
            let inside = found.strip_prefix(path.parent()?).map(Path::to_owned);
            inside.or_else(|_| std::path::absolute(&found)).ok()
        });
        here.as_ref()
            .unwrap_or(given)
            .to_string_lossy()
            .into_owned()
    };
    let [ind, ainp] = [ind, ainp].map(|given| given.as_ref().map(from_template));
    admb::load(path, ind, ainp, files)
}

/// A checked spec, with what the command line asks of it.
pub struct Session {
    pub spec: Spec,
    /// `--set` and `--fix`. A command may change the rest before it lowers.
    pub options: Options,
    pub args: SpecArgs,
    /// The ADMB template that the spec was translated from.
    pub template: Option<Loaded>,
}

impl Session {
    pub fn lower(&self) -> Result<Model, Failure> {
        Ok(self.spec.lower(&self.options)?)
    }

    /// With no start given, a template goes the way that ADMB goes, to reach the same optimum.
    pub fn fit(&self, start: &Start) -> Result<Fit, Diagnostics> {
        match &self.template {
            Some(template) if start.is_empty() => template.fit(&self.options),
            _ => estimate::fit(&self.spec, &self.options, start),
        }
    }

    /// The results folder, to `add` files to.
    pub fn folder(&self) -> Folder {
        Folder::new(self.args.results())
    }

    /// Complete once the spec has been lowered, since that reads the data.
    pub fn provenance(&self) -> Provenance {
        let mut provenance = Provenance::new(&self.spec, &self.args.options());
        for (name, path) in [("ind", &self.args.ind), ("ainp", &self.args.ainp)] {
            let given = path
                .as_ref()
                .map(|path| (name.into(), portable(path).into()));
            provenance.options.extend(given);
        }
        // The tables made from a template lie under its name, and follow from the files that it read.
        let made = format!(
            "{}/",
            self.args.spec.file_name().unwrap_or_default().display()
        );
        provenance.hashes.retain(|name, _| !name.starts_with(&made));
        provenance.seed = Some(self.args.seed);
        provenance
    }

    /// What was doubtful in a template, or in the files read so far.
    pub fn warnings(&self) -> Vec<Diagnostic> {
        let of_template = self.template.iter().flat_map(|template| &template.warnings);
        of_template
            .cloned()
            .chain(self.spec.files.warnings())
            .collect()
    }

    /// Adds those warnings and the provenance.
    pub fn stamp(&self, document: Document) -> Document {
        document
            .problems(&self.warnings())
            .provenance(self.provenance())
    }

    /// Stamps the document, and finishes as [`finish`] does.
    pub fn finish(
        &self,
        console: &Console,
        document: Document,
        mut folder: Folder,
        verdict: Verdict,
        summary: impl FnOnce() -> String,
    ) -> Outcome {
        folder.spare(&self.spec.files);
        finish(console, self.stamp(document), folder, verdict, summary)
    }
}

/// Saves the folder, with the document last as `<command>.json`, and then presents the result.
/// If saving fails the result is still shown, as it may have taken hours.
pub fn finish(
    console: &Console,
    document: Document,
    mut folder: Folder,
    verdict: Verdict,
    summary: impl FnOnce() -> String,
) -> Outcome {
    folder.add(format!("{}.json", document.command()), document.to_json());
    match folder.save() {
        Ok(()) => console.present(&document, verdict, || summary() + &saved_line(&folder)),
        Err(error) => console.present(&document.problems([&error]), Verdict::Rejected, summary),
    }
}

fn saved_line(folder: &Folder) -> String {
    const MOST_NAMED: usize = 6;
    let top = |name: &str| name.split_inclusive('/').next().unwrap_or(name).to_owned();
    let mut names: Vec<_> = folder.names().map(top).collect();
    names.dedup();
    // The JSON is saved last but named first.
    names.rotate_right(1);
    if names.len() > MOST_NAMED {
        let more = names.split_off(MOST_NAMED - 1).len();
        names.push(format!("and {more} more"));
    }
    let names = Style::Faint.on(names.join(", "));
    format!("\nSaved in {}: {names}\n", folder.path().display())
}

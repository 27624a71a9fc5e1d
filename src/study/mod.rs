//! A study file as a numbered list of tasks, and their records as tidy tables.
//!
//! The `file`, with its `values` and `grid`, spells out `cases`. They are run as one of three kinds of
//! study: `scenarios`, a `simulation` test or a model `selection`.

mod cases;
mod file;
mod grid;
mod scenarios;
mod selection;
mod simulation;
mod values;

use std::path::Path;
use std::sync::Arc;

use serde_json::{Map, Value};
use toml::Spanned;

use crate::assessment::{Assessment, Doubts, Request};
use crate::data::Files;
use crate::diagnostic::{Diagnostic, Diagnostics, Source, Span};
use crate::estimate::{Fit, Output, Start};
use crate::model::{Member, Model};
use crate::store::journal::Record;
use crate::tasks::Tasks;
use crate::verdict::Verdict;
use cases::Choice;
use file::StudyFile;
use selection::Selection;
use simulation::SimulationTest;

/// Tasks that can be run in any order and anywhere, and summarised from their records.
pub trait Study: Tasks {
    /// `records` come in order of number, and may stop early.
    fn summarise(&self, records: &mut dyn Iterator<Item = Record>)
    -> Result<Findings, Diagnostics>;
}

pub struct Findings {
    pub kind: &'static str,
    pub tables: Vec<ResultTable>,
    pub failed: u64,
    pub verdict: Verdict,
    pub problems: Vec<Diagnostic>,
}

/// One table of results. A column that a row lacks is missing there.
pub struct ResultTable {
    pub name: &'static str,
    pub title: &'static str,
    /// The columns to show on a terminal; none to leave the table to its file.
    pub shown: &'static [&'static str],
    pub rows: Vec<Map<String, Value>>,
}

impl ResultTable {
    fn new(name: &'static str, title: &'static str, shown: &'static [&'static str]) -> Self {
        Self {
            name,
            title,
            shown,
            rows: Vec::new(),
        }
    }

    /// One row from the fields of several objects.
    fn push<const N: usize>(&mut self, parts: [Value; N]) {
        let fields = parts.into_iter().filter_map(|part| match part {
            Value::Object(fields) => Some(fields),
            _ => None,
        });
        self.rows.push(fields.flatten().collect());
    }
}

pub struct Plan {
    pub study: Box<dyn Study>,
    /// The base case, with the study's seed.
    pub base: Assessment,
    pub doubts: Doubts,
    /// The doubts about each other model that the study reads.
    pub problems: Vec<Diagnostic>,
}

impl Plan {
    /// Checks the file and lowers every case, so that mistakes show before any work is done.
    /// The request's options, and `seed`, override the file's base case.
    pub fn new(request: &Request, seed: Option<u64>) -> Result<Self, Diagnostics> {
        let files = Arc::<Files>::default();
        let source = files.text(&request.path)?;
        let file = StudyFile::read(&source)?;
        let seed = seed.or(file.seed).unwrap_or(1);
        let folder = request.path.parent().unwrap_or(Path::new(""));
        let cases = file.cases(&source, folder, &request.options)?;
        let mut context = Context {
            source,
            request: Request {
                seed,
                ..request.clone()
            },
            files,
            loaded: Vec::new(),
        };
        let base = context.assessment(&cases[0].fitted);
        base.map_err(|errors| cases[0].blame(errors))?;
        let study: Box<dyn Study> = match (&file.simulation, &file.selection) {
            (Some(settings), _) => {
                let test = SimulationTest::new(&mut context, &file, settings, cases, seed);
                Box::new(test?)
            }
            (_, Some(settings)) => Box::new(Selection::new(&mut context, settings, &cases[0])?),
            _ => Box::new(scenarios::Scenarios::new(&mut context, &file, cases)?),
        };
        let (base, mut doubts) = context.loaded.remove(0);
        let mut problems = Vec::new();
        for (other, own) in context.loaded {
            problems.extend(other.problems(&own, Vec::new()));
            doubts.share_verdict(&own);
        }
        Ok(Self {
            study,
            base,
            doubts,
            problems,
        })
    }
}

struct Context {
    source: Arc<Source>,
    request: Request,
    files: Arc<Files>,
    /// Each spec or template, as first used.
    loaded: Vec<(Assessment, Doubts)>,
}

fn mistake(span: &Span, message: impl Into<String>) -> Diagnostic {
    Diagnostic::error("bad_study", message).at(span, "")
}

impl Context {
    /// An error about one value in the study file.
    fn mistake(&self, value: &Spanned<String>, message: impl Into<String>) -> Diagnostic {
        mistake(&Span::new(&self.source, value.span()), message)
    }

    fn assessment(&mut self, choice: &Choice) -> Result<Assessment, Diagnostics> {
        let is_same = |(known, _): &&(Assessment, _)| known.request.path == choice.spec;
        if let Some((known, _)) = self.loaded.iter().find(is_same) {
            return Ok(known.with_options(choice.options.clone()));
        }
        let request = Request {
            path: choice.spec.clone(),
            options: choice.options.clone(),
            ..self.request.clone()
        };
        let assessment = request.load(Arc::clone(&self.files))?;
        let model = assessment.lower()?;
        let doubts = assessment.doubts_at(&model, &model.start());
        self.loaded.push((assessment.clone(), doubts));
        Ok(assessment)
    }

    /// Fits as `redd fit` does. If that fit is unconfirmed, so is the study.
    fn fit(&mut self, choice: &Choice) -> Result<Fit, Diagnostics> {
        let assessment = self.assessment(choice)?;
        let fitted = assessment.fit(&Start::default())?;
        if fitted.verdict() == Verdict::Unconfirmed {
            self.loaded.push((assessment, fitted.doubts));
        }
        Ok(fitted.fit)
    }

    /// Checks that a model has each of the names that the study follows.
    fn check_names(&self, names: &[Spanned<String>], model: &Model) -> Result<(), Diagnostic> {
        let known = || model.quantities().map(|each| each.name.as_str());
        let is_known = |name: &str| match name.contains('[') {
            true => Output::all(model).any(|output| Cell::of(&output).is(name)),
            false => known().any(|each| each == name),
        };
        let Some(name) = names.iter().find(|name| !is_known(name.get_ref())) else {
            return Ok(());
        };
        let message = format!("the spec has no parameter or report `{name}`");
        let error = self.mistake(name, message);
        let fix = "to follow a `let`, make it a `report`";
        Err(error.suggest(name.get_ref(), known(), fix))
    }
}

/// One cell of an unknown or a report, by which models are matched with one another.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Cell {
    name: String,
    index: Vec<Member>,
}

impl Cell {
    fn of(output: &Output) -> Self {
        Self {
            name: output.quantity.name.clone(),
            index: output.quantity.cells.index(output.cell),
        }
    }

    /// Whether `written` names this cell or its whole array.
    fn is(&self, written: &str) -> bool {
        let plain = |name: &str| name.replace([' ', '"'], "");
        self.name == written
            || (written.contains('[')
                && plain(&crate::estimate::label(&self.name, &self.index)) == plain(written))
    }

    fn columns(&self) -> Value {
        serde_json::json!({"name": self.name, "index": self.index})
    }
}

/// The outputs that a study follows, each with its position: those named, or else all that are not fixed.
fn followed(model: &Model, names: &[String]) -> Vec<(usize, Cell)> {
    let outputs = Output::all(model).enumerate();
    let cells = outputs.filter(|(_, output)| !output.fixed || !names.is_empty());
    cells
        .map(|(at, output)| (at, Cell::of(&output)))
        .filter(|(_, cell)| names.is_empty() || names.iter().any(|name| cell.is(name)))
        .collect()
}

fn plain(names: &[Spanned<String>]) -> Vec<String> {
    names.iter().map(|name| name.get_ref().clone()).collect()
}

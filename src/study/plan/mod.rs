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

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde_json::{Map, Value};

use super::tasks::Tasks;
use crate::diagnostic::{Diagnostic, Diagnostics, Source, Span};
use crate::estimate::{Engine, Output};
use crate::lower::Options;
use crate::model::{Member, Model};
use crate::spec::Spec;
use cases::Choice;
use file::StudyFile;

/// Tasks that can be run in any order and anywhere, and summarised from their records.
pub trait Study: Tasks {
    /// `records` come in order of number, and may stop early.
    fn summarise(
        &self,
        records: &mut dyn Iterator<Item = super::tasks::Record>,
    ) -> Result<Findings, Diagnostics>;
}

pub struct Findings {
    pub kind: &'static str,
    pub tables: Vec<Tidy>,
    pub failed: u64,
    pub is_trusted: bool,
    pub problems: Vec<Diagnostic>,
}

/// One table of results. A column that a row lacks is missing there.
pub struct Tidy {
    pub name: &'static str,
    pub title: &'static str,
    /// The columns to show on a terminal; none to leave the table to its file.
    pub shown: &'static [&'static str],
    pub rows: Vec<Map<String, Value>>,
}

impl Tidy {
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

/// Reads a spec, or an ADMB template.
pub type Loader<'a> = &'a dyn Fn(&Path) -> Result<Spec, Diagnostics>;

pub struct Plan {
    pub study: Box<dyn Study>,
    pub seed: u64,
    /// That of the base case.
    pub spec: Spec,
}

impl Plan {
    /// Checks the file and lowers every case, so that mistakes show before any work is done.
    /// `options` and `seed` are from the command line, and override the file's base case.
    pub fn new(
        source: &Arc<Source>,
        path: &Path,
        load: Loader,
        options: &Options,
        seed: Option<u64>,
    ) -> Result<Self, Diagnostics> {
        let file = StudyFile::read(source)?;
        let seed = seed.or(file.seed).unwrap_or(1);
        let folder = path.parent().unwrap_or(Path::new(""));
        let mut context = Context {
            source: Arc::clone(source),
            load,
            specs: BTreeMap::new(),
        };
        let cases = file.cases(source, folder, options)?;
        let spec = context
            .spec(&cases[0].fitted)
            .map_err(|errors| cases[0].blame(errors))?;
        let study: Box<dyn Study> = match (&file.simulation, &file.selection) {
            (Some(settings), _) => Box::new(simulation::SimulationTest::new(
                &mut context,
                &file,
                settings,
                cases,
                seed,
            )?),
            (_, Some(settings)) => Box::new(selection::Selection::new(
                &mut context,
                settings,
                &cases[0],
            )?),
            _ => Box::new(scenarios::Scenarios::new(&mut context, &file, cases)?),
        };
        Ok(Self { study, seed, spec })
    }
}

struct Context<'a> {
    source: Arc<Source>,
    load: Loader<'a>,
    specs: BTreeMap<PathBuf, Spec>,
}

impl Context<'_> {
    fn span(&self, range: std::ops::Range<usize>) -> Span {
        Span::new(&self.source, range)
    }

    fn spec(&mut self, choice: &Choice) -> Result<Spec, Diagnostics> {
        if !self.specs.contains_key(&choice.spec) {
            let spec = (self.load)(&choice.spec)?;
            self.specs.insert(choice.spec.clone(), spec);
        }
        Ok(self.specs[&choice.spec].clone())
    }

    fn engine(&mut self, choice: &Choice) -> Result<Engine, Diagnostics> {
        Engine::new(&self.spec(choice)?, &choice.options)
    }

    /// Checks that a model has each of the names that the study follows.
    fn check_names(
        &self,
        names: &[toml::Spanned<String>],
        model: &Model,
    ) -> Result<(), Diagnostic> {
        let known = || model.quantities().map(|each| each.name.as_str());
        let is_cell = |name: &str| {
            name.contains('[') && Output::all(model).any(|output| Cell::of(&output).is(name))
        };
        let Some(name) = names
            .iter()
            .find(|name| known().all(|each| each != name.get_ref()) && !is_cell(name.get_ref()))
        else {
            return Ok(());
        };
        let message = format!("the spec has no parameter or report `{}`", name.get_ref());
        let error = Diagnostic::error("bad_study", message).at(&self.span(name.span()), "");
        Err(error.suggest(
            name.get_ref(),
            known(),
            "to follow a `let`, make it a `report`",
        ))
    }
}

/// One cell of an unknown or a report, by which models are matched with one another.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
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
    let cells = Output::all(model)
        .enumerate()
        .filter(|(_, output)| !output.fixed || !names.is_empty());
    let cells = cells.map(|(at, output)| (at, Cell::of(&output)));
    cells
        .filter(|(_, cell)| names.is_empty() || names.iter().any(|name| cell.is(name)))
        .collect()
}

fn plain(names: &[toml::Spanned<String>]) -> Vec<String> {
    names.iter().map(|name| name.get_ref().clone()).collect()
}

//! The files of `redd simulate`: a copy of the spec's inputs with the drawn cells replaced.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

use super::Draw;
use super::Simulator;
use crate::data::{Change, Table};
use crate::diagnostic::Diagnostic;
use crate::estimate::{Engine, Residual, residuals};
use crate::model::{Model, Term};
use crate::store::csv::Subscripts;
use crate::store::folder::Folder;
use crate::store::output_table::OutputTable;
use crate::words::portable;

pub struct SimulatedFiles<'a> {
    engine: &'a Engine,
    /// Each input file's name in the results, and its bytes.
    inputs: BTreeMap<PathBuf, (String, Arc<Vec<u8>>)>,
    unwritten: BTreeMap<&'a str, Diagnostic>,
    pub folder: Folder,
    /// The files that hold drawn values.
    pub simulated: BTreeSet<String>,
    pub warnings: Vec<Diagnostic>,
}

fn resolved(path: &Path) -> PathBuf {
    Path::new(".")
        .join(path)
        .canonicalize()
        .unwrap_or_else(|_| path.to_owned())
}

impl<'a> SimulatedFiles<'a> {
    pub fn new(engine: &'a Engine, folder: Folder) -> Result<Self, Diagnostic> {
        let home = engine.spec.path.parent().unwrap_or(Path::new(""));
        let home = home.strip_prefix(".").unwrap_or(home);
        let paths: Vec<PathBuf> = engine
            .spec
            .files
            .hashes()
            .into_iter()
            .map(|(path, _)| path)
            .collect();
        let originals: BTreeSet<PathBuf> = paths.iter().map(|path| resolved(path)).collect();
        let (mut inputs, mut warnings) = (BTreeMap::new(), Vec::new());
        for path in paths {
            let Some(bytes) = engine.spec.files.saved_bytes(&path) else {
                continue;
            };
            let plain = |inner: &&Path| {
                inner
                    .components()
                    .all(|part| matches!(part, Component::Normal(_)))
            };
            let name = match path.strip_prefix(home).ok().filter(plain) {
                Some(inner) => portable(inner),
                None => {
                    let name = format!(
                        "outside/{}-{}",
                        warnings.len() + 1,
                        path.file_name().unwrap_or_default().display()
                    );
                    let message = format!(
                        "{} lies outside the spec's folder, so it is saved as {name}",
                        path.display()
                    );
                    warnings.push(moved(message));
                    name
                }
            };
            if originals.contains(&resolved(&folder.path().join(&name))) {
                let message = format!(
                    "simulating into {} would replace {}",
                    folder.path().display(),
                    path.display()
                );
                return Err(Diagnostic::error("would_replace_data", message)
                    .help("give `--out` another folder"));
            }
            inputs.insert(resolved(&path), (name, bytes));
        }
        Ok(Self {
            engine,
            inputs,
            unwritten: BTreeMap::new(),
            folder,
            simulated: BTreeSet::new(),
            warnings,
        })
    }

    pub fn add(&mut self, subfolder: &str, simulator: &Simulator<'a>, draw: &Draw) {
        let (model, truth) = (&*self.engine.model, &simulator.truth(draw));
        let (cells, lost) = simulator.cells(draw, false);
        self.unwritten.extend(
            lost.into_iter()
                .map(|term| (term.name.as_str(), unwritten(term))),
        );
        // Several `data` statements may read one table.
        let mut changes = vec![Vec::new(); model.readings.len()];
        for ((array, cell), value) in cells {
            let data = &model.data[array];
            let (row, column) = data.places[cell];
            data.reading
                .inspect(|&at| changes[at].push((row, column, value)));
        }
        // The tables of each file or sheet that has any change.
        let mut edits = BTreeMap::<(PathBuf, String), Vec<(&Table, &[Change])>>::new();
        for (reading, changes) in model.readings.iter().zip(&changes) {
            let key = (resolved(&reading.path), reading.table.sheet_name());
            edits
                .entry(key)
                .or_default()
                .push((&reading.table, changes));
        }
        edits.retain(|_, tables| tables.iter().any(|each| !each.1.is_empty()));
        for (path, (name, bytes)) in &self.inputs {
            let mut own = edits.iter().filter(|(key, _)| key.0 == *path).peekable();
            if own.peek().is_none() {
                self.folder
                    .add(format!("{subfolder}{name}"), bytes.to_vec());
            }
            for (sheet, ((_, title), tables)) in (1..).zip(own) {
                let is_workbook = tables[0].0.is_workbook();
                let name = if is_workbook {
                    format!("{name}.{sheet}.csv")
                } else {
                    name.clone()
                };
                self.folder
                    .add(format!("{subfolder}{name}"), Table::rewritten(tables));
                if self.simulated.insert(name.clone()) && is_workbook {
                    self.warnings.push(moved(format!(
                        "Redd does not write workbooks, so {title} is saved as {name}"
                    )));
                }
            }
        }
        let mut table = OutputTable::new(model, &[], &["value"]);
        for output in self.engine.outputs() {
            let estimate = output.estimate(truth[output.node().index()]);
            table.cell(&estimate).number(estimate.value);
        }
        self.add_own(subfolder, "truth.csv", table.csv.finish());
        self.add_own(subfolder, "observations.csv", observations(model, truth));
    }

    /// Gives way to an input file of the same name.
    fn add_own(&mut self, subfolder: &str, name: &str, text: String) {
        let taken = self
            .inputs
            .values()
            .any(|(input, _)| input.eq_ignore_ascii_case(name));
        self.folder.add(
            format!("{subfolder}{}{name}", if taken { "simulate_" } else { "" }),
            text,
        );
    }

    /// A warning for each term whose draws are not all in the files.
    pub fn unwritten(&self) -> impl Iterator<Item = Diagnostic> {
        self.unwritten.values().cloned()
    }
}

fn moved(message: String) -> Diagnostic {
    Diagnostic::warning("file_moved", message)
        .help("point the copy of the spec at it before fitting")
}

fn observations(model: &Model, truth: &[f64]) -> String {
    let names = |term| Residual::axes(term).map(|axis| axis.name.as_str());
    let subscripts = Subscripts::new(model.terms.iter().map(names));
    let positions: Vec<_> = model
        .terms
        .iter()
        .map(|term| subscripts.positions(names(term)))
        .collect();
    let mut csv = subscripts.csv(&["term"], &["observed", "fitted"]);
    for residual in residuals::all(model, truth) {
        let term = &model.terms[residual.term as usize];
        positions[residual.term as usize].write(csv.text(&term.name), &residual.index(term));
        csv.number(residual.observed).number(residual.fitted);
    }
    csv.finish()
}

fn unwritten(term: &Term) -> Diagnostic {
    let message = format!(
        "some draws of `{}` have no cell of a data file to go in, so those cells are the originals",
        term.name
    );
    Diagnostic::warning("not_simulated", message).at(&term.span, "").help(
        "observations.csv has every draw; to have them in the files, observe a column that is read from a file",
    )
}

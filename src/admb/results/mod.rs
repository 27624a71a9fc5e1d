//! ADMB's result files for a fitted template.

mod confirm;
mod layout;

use std::sync::Arc;

use rustc_hash::FxHashMap;

pub use self::confirm::{Replay, agree, disagreement, unchecked};
pub use self::layout::stated_objective;

use self::layout::Row;
use super::Loaded;
use super::run::{self, Global, Shape};
use super::syntax::DeclarationKind;
use crate::diagnostic::{Diagnostic, Source};
use crate::estimate::{Estimate, Fit, Output};
use crate::model::Member;
use crate::sample::Posterior;

/// A .cor of this many rows has 64 MB.
const MOST_CORRELATED: usize = 4000;

/// A cell of a spec: its array's name, and its subscripts.
pub type Cell = (String, Vec<Member>);

#[derive(Default)]
pub struct Results {
    pub files: Vec<(String, Vec<u8>)>,
    /// What the template wrote, under whatever paths it chose.
    pub written: Vec<(String, String)>,
    /// Files that an earlier fit may have left, to be removed unless this one replaces them.
    pub stale: Vec<String>,
    pub problems: Vec<Diagnostic>,
}

/// A cell of the template.
struct Entry<'a> {
    global: &'a Global,
    /// As ADMB prints it.
    name: String,
    /// None if the spec leaves it out.
    cell: Option<Cell>,
    start: f64,
    estimated: bool,
}

impl Loaded {
    /// The cells of each global of these kinds.
    fn entries(&self, wanted: impl Fn(&Global) -> bool) -> Vec<Vec<Entry<'_>>> {
        let wanted = (0..self.state.globals.len()).filter(|at| wanted(&self.state.globals[*at]));
        wanted.map(|at| self.entries_of(at)).collect()
    }

    fn entries_of(&self, id: usize) -> Vec<Entry<'_>> {
        let (global, renamed) = (&self.state.globals[id], &self.translation.names[id]);
        let names = (layout::entries(global).into_iter())
            .flat_map(|(name, shape)| std::iter::repeat_n(name, shape.subscripts().len()));
        let members = |indices: Vec<i64>| indices.into_iter().map(Member::Integer).collect();
        let subscripts = global.shape.iter().flat_map(Shape::subscripts).map(members);
        let entries = names
            .zip(subscripts)
            .enumerate()
            .map(|(at, (name, index))| Entry {
                global,
                name,
                cell: renamed.clone().zip(Some(index)),
                start: global.values[at],
                estimated: global.unknown.iter().all(|unknown| unknown.phase[at] >= 0),
            });
        entries.collect()
    }

    fn unknowns(&self) -> Vec<Vec<Entry<'_>>> {
        self.entries(|global| global.unknown.is_some())
    }

    /// The values in a .par or .pin file, which ADMB reads by position.
    pub fn read_parameters(
        &self,
        source: &Arc<Source>,
    ) -> Result<Vec<(String, Vec<Member>, f64)>, Diagnostic> {
        let point = run::read_parameters(source, &self.state)?;
        let cells = self.unknowns().into_iter().flatten().zip(point.concat());
        Ok(cells
            .filter_map(|(entry, value)| entry.cell.map(|(name, index)| (name, index, value)))
            .collect())
    }

    /// The name and bytes of the .psv file: the estimated parameters in each draw, chain after chain.
    pub fn psv(&self, posterior: &Posterior) -> (String, Vec<u8>) {
        let cell = |column: Output| {
            (
                column.quantity.name.clone(),
                column.quantity.cells.index(column.cell),
            )
        };
        let positions: FxHashMap<Cell, usize> =
            Output::all(&posterior.model).map(cell).zip(0..).collect();
        let entries = self
            .unknowns()
            .into_iter()
            .flatten()
            .filter(|entry| entry.estimated);
        let columns: Vec<_> = entries
            .filter_map(|entry| positions.get(&entry.cell?).copied())
            .collect();
        let draws = posterior.chains.iter().flat_map(|chain| &chain.draws);
        let values = draws.flat_map(|draw| columns.iter().map(|&column| draw.values[column]));
        (self.file_name("psv"), layout::psv(columns.len(), values))
    }

    fn file_name(&self, extension: &str) -> String {
        format!("{}.{extension}", self.state.options.model)
    }

    /// The template's own objective where the spec's cells have these values.
    pub fn objective_at(&self, value: impl Fn(&Cell) -> Option<f64>) -> Result<f64, Diagnostic> {
        let point = self.point(value);
        run::evaluate(&self.template, &self.state, &self.spec.files, &point, None)?.objective
    }

    fn point(&self, value: impl Fn(&Cell) -> Option<f64>) -> Vec<Vec<f64>> {
        let value = |entry: &Entry| entry.cell.as_ref().and_then(&value).unwrap_or(entry.start);
        self.unknowns()
            .iter()
            .map(|entries| entries.iter().map(value).collect())
            .collect()
    }

    /// ADMB's files, from a fit and the replay at its estimates.
    pub fn results(&self, fit: &Fit, replay: Replay) -> Results {
        let positions = positions(&fit.estimates);
        let position = |entry: &Entry| positions.get(entry.cell.as_ref()?).copied();
        let mut results = Results {
            written: replay.written,
            problems: replay.report_problems,
            ..Results::default()
        };
        let mut listed: Vec<_> = self.unknowns().into_iter().flatten().collect();
        listed.retain(|entry| {
            entry.estimated && position(entry).is_none_or(|at| !fit.estimates[at].fixed)
        });
        listed.sort_by_key(|entry| entry.global.kind == DeclarationKind::RandomEffect);
        let count = listed
            .iter()
            .filter(|entry| entry.global.kind == DeclarationKind::Parameter)
            .count();
        let reports = self.entries(|global| global.kind == DeclarationKind::Reported);
        listed.extend(reports.into_iter().flatten());

        let par = layout::par(
            &self.state,
            &replay.point,
            count,
            fit.objective,
            fit.max_gradient,
        );
        results.files.push((self.file_name("par"), par.into()));
        let listed: Vec<_> = listed
            .iter()
            .filter_map(|entry| Some((entry, position(entry)?)))
            .collect();
        self.add_errors(fit, &listed, &mut results);
        results.stale = ["std", "cor", "rep"]
            .map(|each| self.file_name(each))
            .into();
        results
    }

    /// The .std and .cor files, from each row and its place among the estimates.
    fn add_errors(&self, fit: &Fit, listed: &[(&Entry, usize)], results: &mut Results) {
        if !fit.status.is_trusted() {
            return;
        }
        let row = |&(entry, at): &(&Entry, usize)| {
            let Estimate { value, se, .. } = fit.estimates[at];
            Row {
                name: entry.name.clone(),
                value,
                error: se.unwrap_or(0.0),
            }
        };
        let rows: Vec<_> = listed.iter().map(row).collect();
        results
            .files
            .push((self.file_name("std"), layout::std(&rows).into()));
        if rows.len() > MOST_CORRELATED {
            let message = format!(
                "no .cor is written for {} estimates; the limit is {MOST_CORRELATED}",
                rows.len()
            );
            let doubt = Diagnostic::warning("admb_report_skipped", message);
            return results
                .problems
                .push(doubt.help("correlation.csv covers the parameters"));
        }
        let among: Vec<_> = listed.iter().map(|(_, at)| *at).collect();
        let correlation = fit.correlation(&among);
        // The last of a vector of deviations follows from the others.
        let is_free = |row: &usize| {
            let global = listed[*row].0.global;
            let last = listed
                .get(row + 1)
                .is_none_or(|next| !std::ptr::eq(next.0.global, global));
            let follows = last
                && global
                    .unknown
                    .as_ref()
                    .is_some_and(|unknown| unknown.deviations);
            global.kind == DeclarationKind::Parameter && rows[*row].error > 0.0 && !follows
        };
        let free: Vec<_> = (0..rows.len()).filter(is_free).collect();
        let factor = correlation
            .select_rows(&free)
            .select_columns(&free)
            .cholesky();
        let log_variances: f64 = free.iter().map(|&row| 2.0 * rows[row].error.ln()).sum();
        let log_determinant =
            factor.map_or(f64::NAN, |factor| -factor.ln_determinant() - log_variances);
        let cor = layout::cor(&rows, &correlation, log_determinant);
        results.files.push((self.file_name("cor"), cor.into()));
    }
}

fn positions(estimates: &[Estimate]) -> FxHashMap<Cell, usize> {
    let cells = estimates
        .iter()
        .map(|each| (each.name.clone(), each.index.clone()));
    cells.zip(0..).collect()
}

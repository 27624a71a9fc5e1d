//! Runs the procedure and the reports at given parameter values.

use super::machine::{MOST_STATEMENTS_IN_REPORTS, Machine};
use super::output::Output;
use super::state::Carried;
use super::stop::{Outcome, Stop, unsupported};
use super::value::{Value, shared};
use crate::admb::syntax::{FunctionKind, Statement};
use crate::diagnostic::Diagnostic;

const MOST_PHASES: i64 = 100;

/// For the cells of `sdreport` variables, by name.
pub type StandardErrors = [(String, Vec<f64>)];

/// What a template gives at one point.
pub struct Evaluation {
    /// The objective of the last phase, or why it could not be computed.
    pub objective: Result<f64, Diagnostic>,
    /// The parameters as the procedure left them, in the order of `State::unknowns`.
    pub parameters: Vec<Vec<f64>>,
    /// The name and text of the report, and of each file that the template writes itself.
    pub files: Vec<(String, String)>,
    pub warnings: Vec<Diagnostic>,
}

impl<'t> Machine<'t> {
    pub fn evaluation(
        &mut self,
        point: &[Vec<f64>],
        carried: &Carried,
        reports: Option<&StandardErrors>,
    ) -> Evaluation {
        self.warnings.clear();
        // What is skipped now either spoils the objective, and is reported as its cause, or does not matter.
        self.quiet = true;
        let objective = self
            .last_objective(point, carried)
            .map_err(|stop| self.cause(stop));
        self.quiet = false;
        let unknowns = self.variables.iter().filter(|each| each.unknown.is_some());
        let parameters = unknowns
            .map(|each| each.value.values().unwrap_or_default())
            .collect();
        if let Some(errors) = reports {
            self.standard_errors = errors.to_vec();
            self.reports(point);
        }
        let files = self.written.iter().map(|file| {
            let file = &mut *file.borrow_mut();
            (file.name.clone(), std::mem::take(&mut file.text))
        });
        Evaluation {
            objective,
            parameters,
            files: files.collect(),
            warnings: std::mem::take(&mut self.warnings),
        }
    }

    /// Runs a new machine with the cells past the end of a file poisoned, to see whether they matter.
    pub fn missing_data_needed(mut self) -> Option<Diagnostic> {
        self.poisons_missing_data = true;
        let outcome = self.prepare().and_then(|()| {
            self.enter_phase(self.last_phase)?;
            self.procedure(&[])
        });
        Some(self.cause(outcome.err()?)).filter(|cause| cause.code == "admb_short_file")
    }

    fn last_objective(&mut self, point: &[Vec<f64>], carried: &Carried) -> Outcome<f64> {
        let unknowns = self.variables.iter().filter(|each| each.unknown.is_some());
        for (variable, values) in unknowns.zip(point) {
            variable.value.fill(values.iter().copied());
        }
        let first = if carried.across_phases {
            1
        } else {
            self.last_phase
        };
        self.run_phases(first, point)?;
        for _ in 1..carried.passes {
            self.procedure(point)?;
        }
        self.procedure(point)
    }

    /// Evaluates each phase from `first` once, and stops on entering the last.
    pub fn run_phases(&mut self, first: i64, point: &[Vec<f64>]) -> Outcome<()> {
        for phase in first..self.last_phase.min(MOST_PHASES) {
            self.enter_phase(phase)?;
            self.procedure(point)?;
        }
        self.enter_phase(self.last_phase)
    }

    pub fn enter_phase(&mut self, phase: i64) -> Outcome<()> {
        self.phase = Some(phase);
        self.section(&self.template.between_phases)
    }

    /// Sets the estimated parameters as ADMB does before an evaluation, which centres deviations.
    pub fn set_parameters(&self, point: &[Vec<f64>]) {
        let variables = self.variables.iter();
        let unknowns = variables.filter_map(|each| Some((&each.value, each.unknown.as_ref()?)));
        for ((value, unknown), given) in unknowns.zip(point) {
            let centre = match unknown.deviations {
                true => given.iter().sum::<f64>() / given.len() as f64,
                false => 0.0,
            };
            let cells = given
                .iter()
                .zip(value.values().unwrap_or_default())
                .zip(&unknown.phase);
            value.fill(
                cells.map(|((given, held), phase)| if *phase >= 0 { given - centre } else { held }),
            );
        }
    }

    pub fn procedure(&mut self, point: &[Vec<f64>]) -> Outcome<f64> {
        let objective = self.objective().map(|objective| objective.value.clone());
        let objective = objective.ok_or_else(|| unsupported("a template with no objective"))?;
        objective.fill([0.0]);
        self.set_parameters(point);
        self.section(&self.template.procedure)?;
        let mut functions = self.template.functions.iter();
        if let Some(prior) = functions.find(|function| function.kind == FunctionKind::Prior) {
            return Err(unsupported("this kind of function").at(&prior.span));
        }
        objective.known()
    }

    fn reports(&mut self, point: &[Vec<f64>]) {
        let template = self.template;
        self.most_statements = MOST_STATEMENTS_IN_REPORTS;
        if !template.report.is_empty() {
            let name = Value::string(format!("{}.rep", self.options.model));
            let report = Output::new(self.create(&[name]).unwrap_or_default());
            self.locals.push(("report", Value::Output(shared(report))));
            self.locals.push(("gradients", Value::Void));
            self.optional(&template.report);
            self.locals.clear();
        }
        // To find the standard errors, ADMB runs the procedure again with whatever `sd_phase()` guards.
        if self.asked_sd_phase && (self.written.len() > 1 || !template.final_section.is_empty()) {
            self.sd_phase = true;
            self.set_parameters(point);
            self.objective()
                .inspect(|objective| objective.value.fill([0.0]));
            self.optional(&template.procedure);
            self.sd_phase = false;
        }
        self.optional(&template.final_section);
    }

    fn optional(&mut self, statements: &'t [Statement]) {
        match self.section(statements) {
            Ok(()) | Err(Stop::Exit(_)) => {}
            Err(stop) => self.warn(&self.cause(stop), ", so the rest of the section is skipped"),
        }
    }
}

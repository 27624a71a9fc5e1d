//! Runs the procedure and the reports at given parameter values.

use super::carried::PhaseUse;
use super::effects::Effects;
use super::machine::Machine;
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
    /// Whether the report, which ADMB runs after every phase, may change the objective of later ones.
    pub report_may_feed_back: bool,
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
        let parameters = self.unknowns().map(|(each, _)| each.cells()).collect();
        let mut report_may_feed_back = false;
        if let Some(errors) = reports {
            self.standard_errors = errors.to_vec();
            self.phase_use = PhaseUse::default();
            self.report();
            report_may_feed_back = objective
                .as_ref()
                .is_ok_and(|before| self.report_may_feed_back(point, *before));
            self.finish(point);
        }
        let files = self.written.iter().map(|file| {
            let file = &mut *file.borrow_mut();
            (file.name.clone(), std::mem::take(&mut file.text))
        });
        Evaluation {
            objective,
            report_may_feed_back,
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

    /// Fixed ones too.
    fn set_all_parameters(&self, point: &[Vec<f64>]) {
        for ((variable, _), values) in self.unknowns().zip(point) {
            variable.value.fill(values.iter().copied());
        }
    }

    fn last_objective(&mut self, point: &[Vec<f64>], carried: &Carried) -> Outcome<f64> {
        self.set_all_parameters(point);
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
        for ((variable, unknown), given) in self.unknowns().zip(point) {
            let centre = match unknown.deviations {
                true => given.iter().sum::<f64>() / given.len() as f64,
                false => 0.0,
            };
            let cells = given.iter().zip(variable.cells()).zip(&unknown.phase);
            let cells =
                cells.map(|((given, held), phase)| if *phase >= 0 { given - centre } else { held });
            variable.value.fill(cells);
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

    fn report(&mut self) {
        if !self.template.report.is_empty() {
            let name = Value::string(format!("{}.rep", self.options.model));
            let report = Output::new(self.create(&[name]).unwrap_or_default());
            self.locals.push(("report", Value::Output(shared(report))));
            self.locals.push(("gradients", Value::Void));
            self.optional(&self.template.report);
            self.locals.clear();
        }
    }

    /// After the last report: whether it changed the objective, or has code for other phases that could.
    fn report_may_feed_back(&mut self, point: &[Vec<f64>], before: f64) -> bool {
        if self.last_phase == 1 || self.template.report.is_empty() {
            return false;
        }
        let untaken = std::mem::take(&mut self.phase_use.untaken);
        let writes = |statement| Effects::of(self, statement).variables(self).count() > 0;
        let writes_in_other_phases = untaken.into_iter().any(writes);
        self.quiet = true;
        let after = self.procedure(point);
        self.quiet = false;
        writes_in_other_phases || after.is_ok_and(|after| after != before)
    }

    /// The objective of the last phase, when each phase before it has ended with its report.
    pub fn objective_after_reports(
        &mut self,
        point: &[Vec<f64>],
        carried: &Carried,
    ) -> Outcome<f64> {
        self.set_all_parameters(point);
        for phase in 1..self.last_phase.min(MOST_PHASES) {
            self.enter_phase(phase)?;
            self.procedure(point)?;
            self.report();
        }
        self.enter_phase(self.last_phase)?;
        for _ in 0..carried.passes {
            self.procedure(point)?;
        }
        self.procedure(point)
    }

    /// What follows the last phase.
    fn finish(&mut self, point: &[Vec<f64>]) {
        let template = self.template;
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

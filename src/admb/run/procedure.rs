//! Runs the procedure and the reports at given parameter values.

use super::machine::Machine;
use super::output::Output;
use super::stop::{Outcome, Poison, Stop, unsupported};
use super::value::{Value, shared};
use crate::admb::syntax::{DeclarationKind, FunctionKind, Statement};
use crate::diagnostic::Diagnostic;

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
        reports: Option<&StandardErrors>,
    ) -> Evaluation {
        self.warnings.clear();
        self.phase = Some(self.last_phase);
        let objective = self
            .settled_objective(point)
            .map_err(|stop| self.cause(stop));
        let unknowns = self.variables.iter().filter(|each| each.unknown.is_some());
        let parameters = unknowns
            .map(|each| each.value.values().unwrap_or_default())
            .collect();
        if let Some(errors) = reports {
            self.reports(point, errors);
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

    /// Sets the parameters as ADMB does before an evaluation, which centres active deviations.
    fn set_parameters(&self, point: &[Vec<f64>], fixed_too: bool) {
        let variables = self.variables.iter();
        let unknowns = variables.filter_map(|each| Some((&each.value, each.unknown.as_ref()?)));
        for ((value, unknown), given) in unknowns.zip(point) {
            let centre = match unknown.phase.first() {
                Some(0..) if unknown.deviations => given.iter().sum::<f64>() / given.len() as f64,
                _ => 0.0,
            };
            let cells = given
                .iter()
                .zip(value.values().unwrap_or_default())
                .zip(&unknown.phase);
            value.fill(
                cells.map(|((given, held), phase)| match fixed_too || *phase >= 0 {
                    true => given - centre,
                    false => held,
                }),
            );
        }
    }

    fn procedure(&mut self, point: &[Vec<f64>]) -> Outcome<f64> {
        let objective = self.objective().map(|objective| objective.value.clone());
        let objective = objective.ok_or_else(|| unsupported("a template with no objective"))?;
        objective.fill([0.0]);
        self.set_parameters(point, false);
        self.section(&self.template.procedure)?;
        let mut functions = self.template.functions.iter();
        if let Some(prior) = functions.find(|function| function.kind == FunctionKind::Prior) {
            return Err(unsupported("this kind of function").at(&prior.span));
        }
        objective.known()
    }

    /// The objective of a second evaluation, as ADMB's last one also follows others at the same point.
    fn settled_objective(&mut self, point: &[Vec<f64>]) -> Outcome<f64> {
        self.set_parameters(point, true);
        self.section(&self.template.between_phases)?;
        let before = self.snapshot();
        // What is poisoned now is reported as the cause of a poisoned objective, or does not matter.
        self.quiet = true;
        let first = self.procedure(point);
        let after = self.snapshot();
        let second = first.and_then(|first| Ok((first, self.procedure(point)?)));
        self.quiet = false;
        let (first, second) = second?;
        if first != second && first.is_finite() {
            let settled = self.snapshot();
            let culprit = self.carried_variable(point, &before, &after, &settled);
            self.restore(&settled);
            let message = format!(
                "the objective depends on the evaluation before: it is {first}, and then {second} at the same parameters"
            );
            let doubt = Diagnostic::warning("admb_carried_state", message)
                .help("ADMB resets only the objective; set this at the top of the procedure");
            self.warnings.push(match culprit {
                Some(variable) => doubt.at(self.variables[variable].span, "read before it is set"),
                None => doubt,
            });
        }
        Ok(second)
    }

    /// Marks each cell that the procedure changes, and sees whose mark reaches the objective.
    fn carried_variable(
        &mut self,
        point: &[Vec<f64>],
        before: &[Vec<f64>],
        after: &[Vec<f64>],
        settled: &[Vec<f64>],
    ) -> Option<usize> {
        let first_mark = self.causes.len();
        for (position, variable) in self.variables.iter().enumerate() {
            let mark = Poison((first_mark + position) as u32).number();
            self.causes
                .push(Diagnostic::error("admb_carried_state", variable.name));
            if variable.kind != DeclarationKind::Objective {
                let cells = before[position]
                    .iter()
                    .zip(&after[position])
                    .zip(&settled[position]);
                let marked = |((a, b), c): ((&f64, &f64), &f64)| if a == b { *c } else { mark };
                variable.value.fill(cells.map(marked));
            }
        }
        let quiet = std::mem::replace(&mut self.quiet, true);
        let outcome = self.procedure(point);
        self.quiet = quiet;
        let Err(Stop::Poisoned(Poison(mark))) = outcome else {
            return None;
        };
        let position = (mark as usize).checked_sub(first_mark);
        position.filter(|&position| position < self.variables.len())
    }

    fn snapshot(&self) -> Vec<Vec<f64>> {
        let numbers = |value: &Value| match value {
            Value::Place(_) | Value::Array(_) => value.values().unwrap_or_default(),
            _ => Vec::new(),
        };
        self.variables
            .iter()
            .map(|each| numbers(&each.value))
            .collect()
    }

    fn restore(&self, snapshot: &[Vec<f64>]) {
        for (variable, values) in self.variables.iter().zip(snapshot) {
            variable.value.fill(values.iter().copied());
        }
    }

    fn reports(&mut self, point: &[Vec<f64>], errors: &StandardErrors) {
        let template = self.template;
        if !template.report.is_empty() {
            let name = Value::string(format!("{}.rep", self.options.model));
            let report = Output::new(self.create(&[name]).unwrap_or_default());
            self.locals.push(("report", Value::Output(shared(report))));
            self.locals.push(("gradients", Value::Void));
            self.optional(&template.report);
            self.locals.clear();
        }
        if !template.final_section.is_empty() {
            // ADMB has found the standard errors by now, and with them whatever `sd_phase()` guards.
            self.standard_errors = errors.to_vec();
            self.sd_phase = true;
            let outcome = self.procedure(point);
            self.sd_phase = false;
            if !matches!(outcome, Err(Stop::Exit(_))) {
                self.optional(&template.final_section);
            }
        }
    }

    fn optional(&mut self, statements: &'t [Statement]) {
        match self.section(statements) {
            Ok(()) | Err(Stop::Exit(_)) => {}
            Err(stop) => self.warn(&self.cause(stop), ", so the rest of the section is skipped"),
        }
    }
}

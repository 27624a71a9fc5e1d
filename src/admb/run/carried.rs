//! Finds values that one evaluation leaves for the next, as ADMB resets only the objective.

use super::effects::Effects;
use super::machine::{Machine, Variable};
use super::state::Carried;
use super::stop::{Outcome, Poison, Stop};
use crate::admb::syntax::{DeclarationKind, Statement};
use crate::diagnostic::{Diagnostic, Span};

const MOST_PASSES: usize = 12;
const FIX: &str = "ADMB resets only the objective; set this afresh in each evaluation";

/// Places with their labels.
type Blame = Vec<(Span, String)>;

/// What the procedure asked about phases, and the code that it passed over because of the answers.
#[derive(Default)]
pub struct PhaseUse<'t> {
    pub questions: usize,
    /// How many of the questions were the condition of an `if`.
    pub in_conditions: usize,
    pub untaken: Vec<&'t Statement>,
}

/// Relative differences: between evaluations that repeat, and between two runs that have each settled.
const REPEATS: f64 = 1e-11;
const SAME: f64 = 1e-9;

fn agree(a: f64, b: f64, tolerance: f64) -> bool {
    (a - b).abs() <= tolerance * a.abs().max(1.0)
}

impl Machine<'_> {
    /// An error if the procedure is no function of the parameters, or passes a limit. `fresh` gives another machine in the state that this one starts in.
    pub fn carried(&mut self, fresh: impl Fn() -> Option<Self>) -> Result<Carried, Diagnostic> {
        let (here, elsewhere) = (self.near_start(1.0), self.near_start(-2.0));
        let plain = Carried::default();
        let (first, culprit) = match self.stale_read(&here) {
            Ok((first, Some(culprit))) => (first, culprit),
            // ADMB would not finish an evaluation either, whether or not the objective needs that code.
            Err(Stop::Fatal(cause)) if cause.code == "admb_limit" => return Err(cause),
            _ => return Ok(plain),
        };
        // Most suspicions are false, which one pass through the phases shows.
        let after_history = || {
            let mut machine = fresh()?;
            machine.history(1, &elsewhere, &here)?;
            machine.procedure(&here).ok()
        };
        if here != elsewhere && after_history().is_some_and(|later| agree(first, later, REPEATS)) {
            return Ok(plain);
        }
        let settle =
            |first_phase: i64, earlier: &[Vec<f64>]| fresh()?.settle(first_phase, earlier, &here);
        let last = self.last_phase;
        let Some((alone, passes_alone)) =
            settle(last, &here).filter(|(value, _)| value.is_finite())
        else {
            return Ok(plain);
        };
        let (staged, passes) = settle(1, &here).unwrap_or((alone, passes_alone));
        let diagnose = |new: fn(&'static str, String) -> Diagnostic, message: &str| {
            let mut found = new("admb_carried_state", message.to_owned()).help(FIX);
            for (span, label) in &culprit {
                found = found.at(span, label);
            }
            found
        };
        let passes = passes.max(passes_alone);
        if passes >= MOST_PASSES {
            let message = "the objective changes at every evaluation, even at the same parameters";
            return Err(diagnose(Diagnostic::error, message));
        }
        if settle(1, &elsewhere)
            .is_some_and(|(other, _)| !agree(staged, other, SAME) && other.is_finite())
        {
            let message = "the objective depends on the path that the minimiser took";
            return Err(diagnose(Diagnostic::error, message));
        }
        let across_phases = !agree(alone, staged, SAME) && staged.is_finite();
        let message = match across_phases {
            true => "the objective uses a value left by an earlier phase",
            false => {
                "the objective uses a value left by the evaluation before, so ADMB's gradient is wrong"
            }
        };
        Ok(Carried {
            passes,
            across_phases,
            warning: (across_phases || passes > 1).then(|| diagnose(Diagnostic::warning, message)),
        })
    }

    /// A point at which no parameter has a special value such as 0.
    fn near_start(&self, scale: f64) -> Vec<Vec<f64>> {
        let mut count = 0.0;
        let mut point = Vec::new();
        for (variable, unknown) in self.unknowns() {
            let mut values = variable.cells();
            for (cell, value) in values.iter_mut().enumerate() {
                count += 1.0;
                let size = if *value == 0.0 { 1.0 } else { value.abs() };
                let step = 1e-4 * scale * size * (1.5 + f64::sin(count));
                let inside = |x: &f64| unknown.lower[cell] < *x && *x < unknown.upper[cell];
                if unknown.phase[cell] >= 0 {
                    *value = [*value + step, *value - step]
                        .into_iter()
                        .find(inside)
                        .unwrap_or(*value);
                }
            }
            point.push(values);
        }
        point
    }

    /// Runs the last phase, marks every cell that it or an earlier phase may have changed, and runs it again.
    /// Gives the first objective, with `None` if no mark reaches the second, and otherwise the places to blame, if any are known.
    fn stale_read(&mut self, point: &[Vec<f64>]) -> Outcome<(f64, Option<Blame>)> {
        self.quiet = true;
        self.enter_phase(self.last_phase)?;
        self.set_parameters(point);
        let before: Vec<_> = self.variables.iter().map(Variable::cells).collect();
        self.phase_use = PhaseUse::default();
        let first = self.procedure(point)?;
        let used = std::mem::take(&mut self.phase_use);
        let mut other_phases = vec![false; self.variables.len()];
        let mut jumps = false;
        for statement in used.untaken {
            let effects = Effects::of(self, statement);
            jumps |= effects.jumps;
            effects
                .variables(self)
                .for_each(|at| other_phases[at] = true);
        }
        let first_mark = self.causes.len();
        let after: Vec<_> = self.variables.iter().map(Variable::cells).collect();
        for (position, (variable, after)) in self.variables.iter().zip(after).enumerate() {
            let mark = Poison(self.causes.len() as u32).number();
            self.causes
                .push(Diagnostic::error("admb_carried_state", variable.name));
            let kept =
                |cell| !other_phases[position] && before[position].get(cell) == after.get(cell);
            if variable.kind != DeclarationKind::Objective {
                variable
                    .value
                    .fill((0..after.len()).map(|cell| if kept(cell) { after[cell] } else { mark }));
            }
        }
        self.tracing = true;
        let marked = first_mark..first_mark + self.variables.len();
        match self.procedure(point) {
            Err(Stop::Poisoned(Poison(mark))) if marked.contains(&(mark as usize)) => {
                let cause = &self.causes[mark as usize];
                let label = format!("`{}` is read before it is set", cause.message);
                let declared = self.variables[mark as usize - first_mark].span;
                let place = cause.labels.first().map_or(declared, |(span, _)| span);
                Ok((first, Some(vec![(place.clone(), label)])))
            }
            outcome => {
                let unexplained = used.questions > used.in_conditions || jumps;
                let hidden = self.last_phase > 1
                    && (unexplained || !self.template.between_phases.is_empty());
                let suspect = hidden || outcome.is_err() || !self.statics.is_empty();
                Ok((first, suspect.then(Vec::new)))
            }
        }
    }

    /// Remembers the first place where a mark is seen.
    pub fn trace(&mut self, seen: Option<Poison>, span: &Span) {
        let cause = seen.and_then(|poison| self.causes.get_mut(poison.0 as usize));
        if let Some(cause) = cause.filter(|cause| cause.labels.is_empty()) {
            *cause = cause.clone().at(span, "");
        }
    }

    /// Evaluates the phases before the last at `earlier`, and the last too if that is not `point`.
    fn history(
        &mut self,
        first_phase: i64,
        earlier: &[Vec<f64>],
        point: &[Vec<f64>],
    ) -> Option<()> {
        self.quiet = true;
        self.run_phases(first_phase, earlier).ok()?;
        if earlier != point {
            self.procedure(earlier).ok()?;
        }
        Some(())
    }

    /// The objective once it repeats at `point` after that history, and how many evaluations it took.
    fn settle(
        &mut self,
        first_phase: i64,
        earlier: &[Vec<f64>],
        point: &[Vec<f64>],
    ) -> Option<(f64, usize)> {
        self.history(first_phase, earlier, point)?;
        let mut value = self.procedure(point).ok()?;
        for passes in 1..MOST_PASSES {
            let next = self.procedure(point).ok()?;
            if agree(value, next, REPEATS) || (passes > 2 && next.is_nan()) {
                return Some((next, passes));
            }
            value = next;
        }
        Some((value, MOST_PASSES))
    }
}

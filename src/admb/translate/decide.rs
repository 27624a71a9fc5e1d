//! Settles what the data already decide: conditions on switches that never change, and the form of loops.

use super::access::{Access, Set, Touched};
use super::program::{Program, end_passes_with};
use crate::admb::run::{Shape, State};
use crate::admb::tree::{Head, Id, Kind, Refusal, Step, Term, fold};
use crate::syntax::BinaryOp::{Add, And, LessOrEqual, Or};

/// Removes the branches that cannot be taken, and refuses reads of what could not be computed.
/// `off` is a setting that is known to be 0.
pub fn conditions(program: &mut Program, state: &State, off: Option<Id>) {
    // A branch that goes may hold the only assignment to another switch.
    const MOST_ROUNDS: usize = 8;
    for _ in 0..MOST_ROUNDS {
        let written = Access::new(program).written;
        let mut decider = Decider {
            state,
            written,
            off,
            changed: false,
        };
        program.bodies_mut().for_each(|body| decider.steps(body));
        if !decider.changed {
            break;
        }
    }
}

struct Decider<'a> {
    state: &'a State,
    written: Set,
    off: Option<Id>,
    changed: bool,
}

impl Decider<'_> {
    fn steps(&mut self, steps: &mut Vec<Step>) {
        for mut step in std::mem::take(steps) {
            if steps.last().is_some_and(Step::leaves) {
                break;
            }
            step.terms.iter_mut().for_each(|term| self.code(term));
            step.blocks.iter_mut().for_each(|block| self.steps(block));
            if step.kind == Kind::If
                && let Some(value) = self.value(&step.terms[0])
            {
                self.changed = true;
                steps.append(&mut step.blocks[usize::from(value == 0.0)]);
            } else if let Some((counter, first, last)) = step.counted()
                && let (Some(from), Some(to)) = (self.value(first), self.value(last))
                && to < from
            {
                self.changed = true;
                let counter = Term::variable(counter);
                steps.push(Step::assign(counter, first.clone(), &step.span));
            } else {
                steps.push(step);
            }
        }
    }

    fn code(&mut self, code: &mut Term) {
        if matches!(code.head, Head::Refused(_)) {
            return;
        }
        code.parts.iter_mut().for_each(|part| self.code(part));
        let holds = |at: usize| self.value(&code.parts[at]).map(|value| value != 0.0);
        let kept = match code.head {
            Head::Variable(variable) if !self.written.contains(variable) => {
                let global = self.state.globals.get(variable);
                if let Some(error) = global.and_then(|global| global.poison.clone()) {
                    code.head = Head::Refused(Refusal(error));
                }
                return;
            }
            Head::If => holds(0).map(|holds| if holds { 1 } else { 2 }),
            Head::Binary(operator @ (And | Or)) => {
                let neutral = operator == And;
                match (holds(0), holds(1)) {
                    (Some(left), _) => Some(usize::from(left == neutral)),
                    (_, Some(right)) if right == neutral => Some(0),
                    (_, Some(_)) if !code.parts[0].has_effects() => Some(1),
                    _ => None,
                }
            }
            _ => None,
        };
        if let Some(kept) = kept {
            *code = code.parts.swap_remove(kept);
        }
    }

    fn value(&self, code: &Term) -> Option<f64> {
        let part = |at: usize| self.value(code.parts.get(at)?);
        match code.head {
            Head::Number(value) => Some(value),
            Head::Variable(variable) if self.off == Some(variable) => Some(0.0),
            Head::Variable(variable) => self.cell(variable, None),
            Head::Index if code.parts.len() == 2 => self.cell(code.parts[0].id()?, Some(part(1)?)),
            Head::Call(_) if code.callee() == Some("trunc") => Some(part(0)?.trunc()),
            Head::Call(_) if code.callee() == Some("floor") => Some(part(0)?.floor()),
            Head::Not => Some(f64::from(part(0)? == 0.0)),
            Head::Binary(operator) => fold(operator, part(0)?, part(1)?),
            _ => None,
        }
    }

    /// A number, or a cell of a vector, that is the same throughout the fit.
    fn cell(&self, variable: Id, subscript: Option<f64>) -> Option<f64> {
        let global = self.state.globals.get(variable)?;
        let constant =
            global.unknown.is_none() && global.poison.is_none() && !self.written.contains(variable);
        let at = match (global.shape.as_ref()?, subscript) {
            (Shape::Scalar, None) => 0,
            (Shape::Vector { first, .. }, Some(subscript)) => {
                usize::try_from((subscript as i64).checked_sub(*first)?).ok()?
            }
            _ => return None,
        };
        global.values.get(at).copied().filter(|_| constant)
    }
}

/// Turns into `while` each counted loop whose body can change its counter or its limit.
pub fn loops(program: &mut Program) {
    let access = Access::new(program);
    program.bodies_mut().for_each(|body| uncount(body, &access));
}

fn uncount(steps: &mut Vec<Step>, access: &Access) {
    for mut step in std::mem::take(steps) {
        step.blocks
            .iter_mut()
            .for_each(|block| uncount(block, access));
        if let Some((id, first, last)) = step.counted() {
            let (counter, mut control) = (Term::variable(id), Touched::default());
            access.visit_values(last, &mut control);
            access.visit(&counter, &mut control);
            if access.changes(&step.blocks[0], &control.reads) || !access.is_alone(id) {
                steps.push(Step::assign(counter.clone(), first.clone(), &step.span));
                let test = counter.clone().join(LessOrEqual, last.clone());
                let advance = Step::new(
                    Kind::Assign(Some(Add)),
                    [counter, Term::number(1.0)],
                    &step.span,
                );
                end_passes_with(&mut step.blocks[0], &[advance]);
                (step.kind, step.terms) = (Kind::While, vec![test]);
            }
        }
        steps.push(step);
    }
}

//! Settles what the data already decide: conditions on switches that never change, and the form of loops.

use super::access::{Access, Set, Touched};
use super::code::{Code, Head, Program, Step, StepKind, VariableId, end_passes_with};
use crate::admb::run::{Contents, Shape, State};

/// Removes the branches that cannot be taken, and refuses reads of what could not be computed.
/// `known` gives the values of variables that are not the template's.
pub fn conditions(program: &mut Program, state: &State, known: &[(VariableId, f64)]) {
    // A branch that goes may hold the only assignment to another switch.
    const MOST_ROUNDS: usize = 8;
    for _ in 0..MOST_ROUNDS {
        let written = Access::new(program).written;
        let mut decider = Decider {
            state,
            written,
            known,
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
    known: &'a [(VariableId, f64)],
    changed: bool,
}

impl Decider<'_> {
    fn steps(&mut self, steps: &mut Vec<Step>) {
        for mut step in std::mem::take(steps) {
            if steps.last().is_some_and(Step::leaves) {
                break;
            }
            let (codes, blocks) = step.parts_mut();
            codes.into_iter().for_each(|code| self.code(code));
            blocks.into_iter().for_each(|block| self.steps(block));
            match step.kind {
                StepKind::If(ref condition, ref mut then, ref mut otherwise)
                    if let Some(value) = self.value(condition) =>
                {
                    self.changed = true;
                    steps.append(if value == 0.0 { otherwise } else { then });
                }
                StepKind::For(counter, [ref first, ref last], _) if self.is_empty(first, last) => {
                    self.changed = true;
                    steps.push(Step::new(
                        StepKind::Assign(Code::variable(counter), "=", first.clone()),
                        &step.span,
                    ));
                }
                _ => steps.push(step),
            }
        }
    }

    fn is_empty(&self, first: &Code, last: &Code) -> bool {
        self.value(first)
            .zip(self.value(last))
            .is_some_and(|(first, last)| last < first)
    }

    fn code(&mut self, code: &mut Code) {
        if matches!(code.head, Head::Refused(_)) {
            return;
        }
        code.parts.iter_mut().for_each(|part| self.code(part));
        let holds = |at: usize| self.value(&code.parts[at]).map(|value| value != 0.0);
        let kept = match code.head {
            Head::Variable(variable) if !self.written.contains(variable) => {
                if let Some(error) = self
                    .state
                    .globals
                    .get(variable)
                    .and_then(|global| global.poison.clone())
                {
                    code.head = Head::Refused(error);
                }
                return;
            }
            Head::Choice => holds(0).map(|holds| if holds { 1 } else { 2 }),
            Head::Operator(symbol @ ("and" | "or")) => {
                let neutral = symbol == "and";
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

    fn value(&self, code: &Code) -> Option<f64> {
        let part = |at: usize| self.value(code.parts.get(at)?);
        match code.head {
            Head::Number(value) => Some(value),
            Head::Variable(variable)
                if let Some((_, value)) = self.known.iter().find(|each| each.0 == variable) =>
            {
                Some(*value)
            }
            Head::Variable(variable) => self.cell(variable, None),
            Head::Index if code.parts.len() == 2 => {
                self.cell(code.parts[0].as_variable()?, Some(part(1)?))
            }
            Head::Builtin("trunc") => Some(part(0)?.trunc()),
            Head::Builtin("floor") => Some(part(0)?.floor()),
            Head::Operator("not") => Some(f64::from(part(0)? == 0.0)),
            Head::Operator(symbol) => {
                let (left, right) = (part(0)?, part(1)?);
                Some(match symbol {
                    "+" => left + right,
                    "-" => left - right,
                    "*" => left * right,
                    "==" => f64::from(left == right),
                    "!=" => f64::from(left != right),
                    "<" => f64::from(left < right),
                    "<=" => f64::from(left <= right),
                    ">" => f64::from(left > right),
                    ">=" => f64::from(left >= right),
                    _ => return None,
                })
            }
            _ => None,
        }
    }

    /// A number, or a cell of a vector, that is the same throughout the fit.
    fn cell(&self, variable: VariableId, subscript: Option<f64>) -> Option<f64> {
        let global = self.state.globals.get(variable)?;
        let constant =
            global.unknown.is_none() && global.poison.is_none() && !self.written.contains(variable);
        let Contents::Numbers { shape, values } = &global.contents else {
            return None;
        };
        let at = match (shape, subscript) {
            (Shape::Scalar, None) => 0,
            (Shape::Vector { first, .. }, Some(subscript)) => {
                usize::try_from((subscript as i64).checked_sub(*first)?).ok()?
            }
            _ => return None,
        };
        values.get(at).copied().filter(|_| constant)
    }
}

/// Turns into `while` each counted loop whose body can change its counter or its limit.
pub fn loops(program: &mut Program) {
    let access = Access::new(program);
    program.bodies_mut().for_each(|body| uncount(body, &access));
}

fn uncount(steps: &mut Vec<Step>, access: &Access) {
    for mut step in std::mem::take(steps) {
        step.parts_mut()
            .1
            .into_iter()
            .for_each(|block| uncount(block, access));
        if let StepKind::For(counter, [first, last], body) = &mut step.kind {
            let mut control = Touched::default();
            access.visit_values(last, &mut control);
            access.visit(&Code::variable(*counter), &mut control);
            if access.writes(body).meets(&control.reads) || !access.is_alone(*counter) {
                let counter = Code::variable(*counter);
                let assign = |operator, value| {
                    Step::new(
                        StepKind::Assign(counter.clone(), operator, value),
                        &step.span,
                    )
                };
                steps.push(assign("=", first.clone()));
                end_passes_with(body, &[assign("+=", Code::number(1.0))]);
                step.kind = StepKind::While(counter.with("<=", last.clone()), std::mem::take(body));
            }
        }
        steps.push(step);
    }
}

//! The steps of a procedure or of a block function.

use pest::iterators::Pair;

use super::{BinaryOp, ExprKind, Parts, Reader, Rule, Step, StepKind};

impl Reader<'_> {
    pub(super) fn block(&mut self, pair: Pair<Rule>) -> Vec<Step> {
        pair.into_inner().map(|each| self.step(each)).collect()
    }

    fn step(&mut self, pair: Pair<Rule>) -> Step {
        let (span, rule) = (self.span(&pair), pair.as_rule());
        let mut parts = Parts::of(pair);
        let kind = match rule {
            Rule::variable => {
                StepKind::Variable(self.heading(&mut parts), self.expression(parts.any()))
            }
            Rule::alias => {
                let name = parts.required(Rule::name);
                match parts.any().as_str() {
                    "=" => StepKind::Alias(self.name(name), self.expression(parts.any())),
                    _ => StepKind::Repoint(self.primary(name), self.expression(parts.any())),
                }
            }
            Rule::for_loop => {
                parts.any();
                let binders = std::iter::from_fn(|| parts.optional(Rule::item));
                let binders = binders.map(|each| self.binder(each)).collect();
                StepKind::For(binders, self.block(parts.any()))
            }
            Rule::while_loop => StepKind::While(
                self.expression(parts.required(Rule::expression)),
                self.after(Rule::word_limit, &mut parts),
                self.block(parts.any()),
            ),
            Rule::branch => self.branch(parts),
            Rule::leave if span.text() == "break" => StepKind::Break,
            Rule::leave => StepKind::Continue,
            Rule::give => StepKind::Return(parts.0.nth(1).map(|value| self.expression(value))),
            Rule::fail => StepKind::Fail(self.name(parts.required(Rule::text)).text),
            _ => self.assignment(parts),
        };
        Step { span, kind }
    }

    fn branch(&mut self, parts: Parts) -> StepKind {
        let (mut branches, mut otherwise, mut condition) = (Vec::new(), Vec::new(), None);
        for part in parts.0 {
            match part.as_rule() {
                Rule::expression => condition = Some(self.expression(part)),
                Rule::block => match condition.take() {
                    Some(condition) => branches.push((condition, self.block(part))),
                    None => otherwise = self.block(part),
                },
                _ => {}
            }
        }
        StepKind::If(branches, otherwise)
    }

    fn assignment(&mut self, mut parts: Parts) -> StepKind {
        let first = parts.any();
        let mut rest = parts.0.peekable();
        let target = self.operand(first, &mut rest);
        if let Some((sign, value)) = rest.next().zip(rest.next()) {
            let op = BinaryOp::from_symbol(sign.as_str().trim_end_matches('='));
            return StepKind::Assign(target, op, self.expression(value));
        }
        if !matches!(target.kind, ExprKind::Call(..)) {
            let fix = "a step declares a `var`, assigns with `=` or `+=`, loops, branches or calls a function";
            self.reject("idle_step", &target.span, "this step does nothing", fix);
        }
        StepKind::Call(target)
    }
}

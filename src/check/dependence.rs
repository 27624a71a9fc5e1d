//! Which values depend on a parameter, and the places where they must not.

use super::{Binding, Builtin, Checker, SymbolKind};
use crate::diagnostic::{Diagnostic, Span};
use crate::graph::Op;
use crate::syntax::{DeclarationKind, Expr};

/// Why an expression must be data.
#[derive(Clone, Copy, Debug)]
pub enum Purpose {
    Subscript,
    Range,
    Filter,
    Membership,
    Rounding,
    Constant,
    Data,
    Bound,
    Start,
    Phase,
    Weight,
    Censoring,
    Observation,
}

impl Purpose {
    pub fn depends_on_parameter(self, span: &Span) -> Diagnostic {
        let (what, fix) = match self {
            Self::Subscript => (
                "a subscript",
                "subscripts are checked before the fit; choose between cells with `if`",
            ),
            Self::Range => (
                "a range or a list of members",
                "run over every member, and choose with `if`",
            ),
            Self::Filter => (
                "a `where`",
                "`where` is decided before the fit; use `if ... then ... else 0`",
            ),
            Self::Membership => ("a test with `in`", "compare with `<` and `>`"),
            Self::Rounding => (
                "a value to be rounded",
                "rounding has no derivative, so the fit could not move; leave the value unrounded",
            ),
            Self::Constant => ("a `const`", "define it with `let`"),
            Self::Data => ("data", "define it with `let`"),
            Self::Bound => (
                "a bound",
                "use a `constraint`, or estimate the distance from the bound",
            ),
            Self::Start => ("a start value", "give a number, or an expression of data"),
            Self::Censoring => (
                "a limit of `censored`",
                "give the limit that was in force when the value was recorded",
            ),
            Self::Phase => ("a phase", "give a whole number"),
            Self::Weight => (
                "a weight",
                "the fit would drive it to 0; estimate the distribution's scale instead",
            ),
            Self::Observation => (
                "the left side of `observe`",
                "move the parameter to the right side; a density for an unknown is a `process` or a `prior`",
            ),
        };
        let message = format!("{what} cannot depend on a parameter");
        let error = Diagnostic::error("depends_on_parameter", message);
        error.at(span, "this does").help(fix)
    }
}

impl Checker<'_> {
    fn declaration_of(&self, binding: Binding) -> Option<usize> {
        match binding {
            Binding::Global(symbol) => {
                let symbol = &self.checked.symbols[symbol];
                (symbol.kind != SymbolKind::Variable).then_some(symbol.declaration)
            }
            Binding::Function(declaration) => Some(declaration),
            _ => None,
        }
    }

    pub(super) fn verify_dependence(&mut self) {
        let mut users = vec![Vec::new(); self.declarations.len()];
        for &(user, binding, place) in &self.uses {
            let passes_on = matches!(
                self.declarations[user].kind,
                DeclarationKind::Equation(_) | DeclarationKind::Function(_)
            );
            if let Some(used) = self
                .declaration_of(binding)
                .filter(|_| passes_on && !place.shape_only && !place.procedural)
            {
                users[used].push(user);
            }
        }
        let is_unknown =
            |&at: &usize| matches!(self.declarations[at].kind, DeclarationKind::Unknown(_));
        let mut pending: Vec<usize> = (0..self.declarations.len()).filter(is_unknown).collect();
        let mut varies = vec![false; self.declarations.len()];
        while let Some(declaration) = pending.pop() {
            if !std::mem::replace(&mut varies[declaration], true) {
                pending.extend(&users[declaration]);
            }
        }
        let mut reported = None;
        for (declaration, expr, purpose) in std::mem::take(&mut self.data_only) {
            // Nested places are listed innermost first, and one report is enough.
            if let Some(culprit) = self.varying_part(expr, &varies)
                && reported.replace(culprit.id) != Some(culprit.id)
            {
                self.current = declaration;
                self.error(purpose.depends_on_parameter(&culprit.span));
            }
        }
    }

    fn varying_part<'e>(&self, expr: &'e Expr, varies: &[bool]) -> Option<&'e Expr> {
        match self.checked.binding(expr) {
            Binding::Builtin(builtin)
                if builtin.is_about_shape() || builtin == Builtin::Primitive(Op::Detach) =>
            {
                return None;
            }
            binding if self.declaration_of(binding).is_some_and(|at| varies[at]) => {
                return Some(expr);
            }
            _ => {}
        }
        let mut found = None;
        expr.kind
            .for_each_child(|child| found = found.or_else(|| self.varying_part(child, varies)));
        found
    }
}

//! Warnings about specs that are valid but probably not what was meant.

use std::sync::Arc;

use super::{Binding, Checker, SymbolId, SymbolKind};
use crate::diagnostic::Diagnostic;
use crate::syntax::{BinaryOp, Declaration, DeclarationKind, Expr, ExprKind, Name, Role};

impl Checker<'_> {
    pub(super) fn lint(&mut self) {
        // An error often leaves names unused, and a translation is not the user's to tidy.
        let Some(last) = self.declarations.last() else {
            return;
        };
        if self.checked.errors.is_empty() && last.span.source.line_origins.is_empty() {
            self.lint_unused();
            self.lint_random_effects();
        }
    }

    fn lint_unused(&mut self) {
        let mut used_symbols = vec![false; self.checked.symbols.len()];
        let mut used_functions = vec![false; self.declarations.len()];
        let (idle_priors, mut has_prior) = (self.idle_priors(), used_symbols.clone());
        for &(user, binding, _) in &self.uses {
            match binding {
                Binding::Global(symbol)
                    if idle_priors[user]
                        && self.checked.symbols[symbol].kind == SymbolKind::Unknown =>
                {
                    has_prior[symbol] = true
                }
                Binding::Global(symbol) => {
                    let used = &self.checked.symbols[symbol];
                    used_symbols[symbol] |=
                        used.declaration != user || used.kind == SymbolKind::Variable;
                }
                Binding::Function(function) => used_functions[function] |= function != user,
                _ => {}
            }
        }
        let mut unused: Vec<(&Name, &str)> = Vec::new();
        let symbols = self.checked.symbols.iter().enumerate();
        for (id, symbol) in symbols.filter(|(id, _)| !used_symbols[*id]) {
            let fix = match &self.declarations[symbol.declaration].kind {
                DeclarationKind::Equation(equation) if equation.reported => continue,
                DeclarationKind::Equation(_) => "use it, remove it, or make it a `report`",
                DeclarationKind::Unknown(_) if has_prior[id] => {
                    "it has only its prior, so the data say nothing of it: use it or remove it"
                }
                DeclarationKind::Unknown(_) => "nothing can estimate it: use it or remove it",
                DeclarationKind::DataFile(..) | DeclarationKind::DataInline(..) => {
                    "it has no part in the fit: `observe` it or remove it"
                }
                _ => "use it or remove it",
            };
            unused.push((&symbol.name, fix));
        }
        for (declaration, used) in self.declarations.iter().zip(used_functions) {
            if let (DeclarationKind::Function(function), false) = (&declaration.kind, used) {
                unused.push((&function.name, "call it or remove it"));
            }
        }
        // A file that several specs use need not be used whole by each.
        let main = &self
            .checked
            .spans
            .first()
            .map(|span| Arc::clone(&span.source));
        let warnings: Vec<_> = unused
            .into_iter()
            .filter(|(name, _)| {
                main.as_ref()
                    .is_none_or(|main| Arc::ptr_eq(main, &name.span.source))
            })
            .map(|(name, fix)| {
                Diagnostic::warning("unused", format!("`{}` is never used", name.text))
                    .at(&name.span, "")
                    .help(fix)
            })
            .collect();
        self.checked.warnings.extend(warnings);
    }

    /// The unknown on the left of a `process` or a `prior`.
    fn given_density(&self, declaration: &Declaration) -> Option<SymbolId> {
        match &declaration.kind {
            DeclarationKind::Term(term) if term.role != Role::Observe => {
                self.checked.subject(&term.left).map(|subject| subject.1)
            }
            _ => None,
        }
    }

    /// The declarations that are a `prior` with constant arguments, in a spec that observes data.
    /// Such a prior does not use its parameter: the data would never reach it.
    fn idle_priors(&self) -> Vec<bool> {
        let has_role = |each: &Declaration, role| matches!(&each.kind, DeclarationKind::Term(term) if term.role == role);
        let observes = self
            .declarations
            .iter()
            .any(|each| has_role(each, Role::Observe));
        let mut idle: Vec<bool> = self
            .declarations
            .iter()
            .map(|each| observes && has_role(each, Role::Prior))
            .collect();
        for &(user, binding, _) in &self.uses {
            idle[user] &= matches!(binding, Binding::Global(symbol)
                if matches!(self.checked.symbols[symbol].kind, SymbolKind::Constant | SymbolKind::Dimension)
                    || self.given_density(&self.declarations[user]) == Some(symbol));
        }
        idle
    }

    fn lint_random_effects(&mut self) {
        let mut has_density = vec![false; self.declarations.len()];
        for declaration in self.declarations {
            if let Some(symbol) = self.given_density(declaration) {
                has_density[self.checked.symbols[symbol].declaration] = true;
            }
        }
        // A density may be written out as a penalty, perhaps by way of equations, functions or a procedure.
        let is_penalty = |each: &Declaration| matches!(each.kind, DeclarationKind::Penalty(..));
        let any_penalty = self.declarations.iter().any(is_penalty);
        let mut in_penalty: Vec<bool> = self.declarations.iter().map(is_penalty).collect();
        let mut growing = any_penalty;
        while std::mem::take(&mut growing) {
            for &(user, binding, place) in self.uses.iter().rev() {
                let used = match binding {
                    Binding::Global(symbol) => self.checked.symbols[symbol].declaration,
                    Binding::Function(function) => function,
                    _ => continue,
                };
                if (in_penalty[user] || place.procedural) && !place.shape_only {
                    growing |= !std::mem::replace(&mut in_penalty[used], true);
                    has_density[used] = true;
                }
            }
        }
        for (declaration, has_density) in self.declarations.iter().zip(has_density) {
            if let DeclarationKind::Unknown(unknown) = &declaration.kind
                && unknown.random
                && !has_density
            {
                let name = &unknown.heading.name;
                self.checked.warnings.push(
                    Diagnostic::warning(
                        "no_process",
                        format!("the random effect `{}` has no `process`", name.text),
                    )
                    .at(&name.span, "it is integrated out with a flat density")
                    .help(format!(
                        "give it one: `process {} ~ normal(mean = 0, sd = tau)`",
                        name.text
                    )),
                );
            }
        }
    }

    /// The dimension that a subscript such as `y` or `y - 1` runs over.
    fn home(&self, subscript: &Expr) -> Option<SymbolId> {
        match (&subscript.kind, self.checked.binding(subscript)) {
            (_, Binding::Local(place)) => self.locals[place as usize].dimension,
            (ExprKind::Binary(BinaryOp::Add | BinaryOp::Subtract, sides), _)
                if matches!(sides[1].kind, ExprKind::Number(_)) =>
            {
                self.home(&sides[0])
            }
            _ => None,
        }
    }

    pub(super) fn lint_subscripts(&mut self, expr: &Expr, subscripts: &[Expr], sets: &[&Expr]) {
        let declared = |at: usize| {
            sets[at]
                .as_name()
                .and_then(|name| self.globals.get(name).copied())
        };
        let belongs_at = |from: usize, to: usize| {
            self.home(&subscripts[from])
                .is_some_and(|home| Some(home) == declared(to))
        };
        // The other one may be a number, a `:` or a member of a range, which says nothing either way.
        let may_belong_at =
            |from: usize, to: usize| belongs_at(from, to) || self.home(&subscripts[from]).is_none();
        let places = || 0..subscripts.len();
        let swapped = places()
            .flat_map(|first| places().map(move |second| (first, second)))
            .find(|&(a, b)| {
                declared(a).is_some_and(|own| Some(own) != declared(b))
                    && belongs_at(a, b)
                    && may_belong_at(b, a)
            });
        if let Some((first, second)) = swapped {
            let listed: Vec<_> = sets.iter().map(|set| set.span.text()).collect();
            self.checked.warnings.push(
                Diagnostic::warning("swapped_subscripts", "these subscripts look swapped")
                    .at(
                        &subscripts[first].span,
                        format!("runs over `{}`", listed[second]),
                    )
                    .at(
                        &subscripts[second].span,
                        match belongs_at(second, first) {
                            true => format!("runs over `{}`", listed[first]),
                            false => format!("is in the place of `{}`", listed[second]),
                        },
                    )
                    .help(format!(
                        "the subscripts of `{}` are [{}]",
                        expr.base().span.text(),
                        listed.join(", ")
                    )),
            );
        }
    }
}

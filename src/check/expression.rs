//! Names, subscripts and calls.

use super::{
    Binding, Builtin, Checker, Local, MatrixFunction, Purpose, SymbolId, SymbolKind, defined_twice,
};
use crate::diagnostic::{Diagnostic, suggestion};
use crate::distribution::{Family, known_as};
use crate::syntax::{
    Argument, BinaryOp, Binder, DeclarationKind, Expr, ExprKind, Function, Name, StepKind,
};
use crate::words;

const NUMBERS: [(&str, f64); 4] = [
    ("inf", f64::INFINITY),
    ("pi", std::f64::consts::PI),
    ("true", 1.0),
    ("false", 0.0),
];

impl<'a> Checker<'a> {
    /// An expression that must not depend on a parameter.
    pub(super) fn data(&mut self, expr: &'a Expr, purpose: Purpose) {
        self.expression(expr);
        self.require_data(expr, purpose);
    }

    pub(super) fn all_data(&mut self, all: impl IntoIterator<Item = &'a Expr>, purpose: Purpose) {
        all.into_iter().for_each(|expr| self.data(expr, purpose));
    }

    fn require_data(&mut self, expr: &'a Expr, purpose: Purpose) {
        // In procedural code a variable is data at one step and not at the next: lowering decides.
        if !self.place.procedural {
            self.data_only.push((self.current, expr, purpose));
        }
    }

    pub(super) fn bind(&mut self, expr: &Expr, binding: Binding) {
        self.checked.bindings[expr.id as usize] = binding;
        if matches!(binding, Binding::Global(_) | Binding::Function(_)) {
            self.uses.push((self.current, binding, self.place));
        }
    }

    pub(super) fn expression(&mut self, expr: &'a Expr) {
        let outer = self.locals.len();
        match &expr.kind {
            ExprKind::Name(name) => self.name(expr, name),
            ExprKind::Index(array, subscripts) => self.index(expr, array, subscripts),
            ExprKind::Call(function, arguments) => self.call(expr, function, arguments),
            ExprKind::Reduce(function, binders, body) => {
                self.reduction(expr, function);
                self.binders(binders);
                self.expression(body);
            }
            ExprKind::Build(binders, body) => {
                self.binders(binders);
                self.expression(body);
            }
            ExprKind::Solve(variable, parts) => self.search(variable, &parts[..]),
            ExprKind::Argmax(variable, parts, _) => self.search(variable, &parts[..]),
            ExprKind::Density(term) => self.term(term),
            ExprKind::Binary(BinaryOp::In, sides) => {
                self.data(&sides[0], Purpose::Membership);
                self.set(&sides[1]);
            }
            ExprKind::Binary(BinaryOp::Range, _) | ExprKind::Pair(_) => {
                let message = format!("`{}` is not a value", expr.span.text());
                let fix = "a range follows `in` or is a subscript, and a list is written `[a, b]`";
                self.reject("not_a_value", &expr.span, &message, fix);
            }
            other => other.for_each_child(|child| self.expression(child)),
        }
        self.locals.truncate(outer);
    }

    /// `parts` are the two limits, then what depends on the variable.
    fn search(&mut self, variable: &'a Name, parts: &'a [Expr]) {
        parts[..2].iter().for_each(|limit| self.expression(limit));
        self.locals.push(Local {
            name: &variable.text,
            dimension: None,
            assignable: false,
        });
        parts[2..].iter().for_each(|side| self.expression(side));
    }

    fn lookup(&self, name: &str) -> Option<Binding> {
        let local = self.locals.iter().rposition(|local| local.name == name);
        let global = || self.globals.get(name).copied().map(Binding::Global);
        let number = || NUMBERS.iter().find(|each| each.0 == name);
        local
            .map(|place| Binding::Local(place as u32))
            .or_else(global)
            .or_else(|| Some(Binding::Number(number()?.1)))
            .or((name == "NA").then_some(Binding::Missing))
    }

    fn name(&mut self, expr: &'a Expr, name: &str) {
        let Some(binding) = self.lookup(name) else {
            return self.undefined(expr, name);
        };
        self.bind(expr, binding);
        if self.checked.symbol(expr, SymbolKind::Dimension).is_some() {
            let member = name.chars().next().unwrap_or('i');
            self.error(
                Diagnostic::error("dimension_as_value", format!("`{name}` is a dimension, not a value"))
                    .at(&expr.span, "")
                    .help(format!("name a member with `{member} in {name}`, take them all with `:`, or use `first({name})`")),
            );
        }
    }

    fn undefined(&mut self, expr: &Expr, name: &str) {
        let error = Diagnostic::error("undefined_name", format!("`{name}` is not defined"))
            .at(&expr.span, "");
        let listed_label = |declaration: &crate::syntax::Declaration| {
            matches!(declaration.kind, DeclarationKind::Dimension(_))
                && declaration.span.text().contains(&format!("\"{name}\""))
        };
        // Suggestions cost a pass over every name, so a flood of errors goes without them.
        let error = if self.checked.errors.len() > 100 {
            error
        } else if self.declarations.iter().any(listed_label) {
            error.help(format!("a label goes in quotes: `\"{name}\"`"))
        } else {
            let locals = self.locals.iter().map(|local| local.name);
            let known = locals.chain(self.globals.keys().copied()).chain(["inf"]);
            let callable = self.functions.contains_key(name) || Builtin::named(name).is_some();
            let fallback = match callable {
                true => format!(
                    "`{name}` is a function: call it as `{name}(...)`, or declare a variable of that name"
                ),
                false => format!(
                    "declare it with `data`, `param`, `const` or `let`, or bind it as in `[{name} in year]`"
                ),
            };
            error.suggest(name, known, fallback)
        };
        self.error(error);
    }

    /// Binds a name that can only be a dimension here, even where a binder shares its name.
    fn dimension_named(&mut self, expr: &Expr) -> Option<SymbolId> {
        let name = expr.as_name()?;
        let symbol = *self.globals.get(name)?;
        let hides = |local: &Local| local.name == name && local.dimension.is_none();
        let hidden = self.locals.iter().any(hides);
        (self.checked.symbols[symbol].kind == SymbolKind::Dimension && !hidden).then(|| {
            self.bind(expr, Binding::Global(symbol));
            symbol
        })
    }

    /// What follows `in`: a dimension, a range or a list.
    pub(super) fn set(&mut self, set: &'a Expr) -> Option<SymbolId> {
        if let Some(dimension) = self.dimension_named(set) {
            return Some(dimension);
        }
        match &set.kind {
            ExprKind::Binary(BinaryOp::Range, ends) => self.all_data(&**ends, Purpose::Range),
            ExprKind::List(members) => self.all_data(members, Purpose::Range),
            _ => {
                let text = set.span.text();
                let is_dimension =
                    |id: usize| self.checked.symbols[id].kind == SymbolKind::Dimension;
                let globals = self.globals.iter();
                let dimensions =
                    globals.filter_map(|(&name, &id)| is_dimension(id).then_some(name));
                let help = "write a dimension (`y in year`), a range (`a in 3..8`) or a list; declare a dimension with `dim`";
                let error =
                    Diagnostic::error("not_a_dimension", format!("`{text}` is not a dimension"));
                self.error(error.at(&set.span, "").suggest(text, dimensions, help));
                // So that its uses as a subscript are not reported as well.
                self.checked.bindings[set.id as usize] = Binding::None;
            }
        }
        None
    }

    /// Leaves the binders in scope.
    pub(super) fn binders(&mut self, binders: &'a [Binder]) {
        for (at, binder) in binders.iter().enumerate() {
            let dimension = self.set(&binder.set);
            let name = binder.name.as_ref().map(|name| name.text.as_str());
            let mut earlier = binders[..at].iter().filter_map(|other| other.name.as_ref());
            if let Some(again) = &binder.name
                && let Some(first) = earlier.find(|other| other.text == again.text)
            {
                let fix = "give each subscript its own name";
                self.error(defined_twice(again, &first.span).help(fix));
            }
            let name = name.or(binder.set.as_name()).unwrap_or("");
            self.locals.push(Local {
                name,
                dimension,
                assignable: false,
            });
            self.all_data(&binder.filter, Purpose::Filter);
        }
    }

    /// The sets that a symbol's subscripts run over, where its declaration fixes their number.
    pub(super) fn declared_sets(&self, symbol: SymbolId) -> Option<Vec<&'a Expr>> {
        let symbol = &self.checked.symbols[symbol];
        let sets = |binders: &'a [Binder]| binders.iter().map(|binder| &binder.set).collect();
        let keys = |array: &'a crate::syntax::DataArray| {
            array.keys.iter().map(|key| &key.dimension).collect()
        };
        match &self.declarations[symbol.declaration].kind {
            DeclarationKind::DataFile(_, arrays) => Some(keys(&arrays[symbol.item])),
            DeclarationKind::DataInline(array, _) => Some(keys(array)),
            DeclarationKind::Unknown(unknown) => Some(sets(&unknown.heading.binders)),
            DeclarationKind::Equation(equation) if !equation.heading.binders.is_empty() => {
                Some(sets(&equation.heading.binders))
            }
            _ => None,
        }
    }

    fn index(&mut self, expr: &'a Expr, array: &'a Expr, subscripts: &'a [Expr]) {
        self.expression(array);
        for subscript in subscripts {
            match &subscript.kind {
                ExprKind::Binary(BinaryOp::Range, _) => drop(self.set(subscript)),
                _ => self.data(subscript, Purpose::Subscript),
            }
        }
        let Binding::Global(symbol) = self.checked.binding(array) else {
            return;
        };
        let declared = &self.checked.symbols[symbol];
        // A `var` may be given arrays as its cells, so only lowering can count its subscripts.
        if let DeclarationKind::Procedure(steps) = &self.declarations[declared.declaration].kind
            && let StepKind::Variable(heading, _) = &steps[declared.item].kind
            && subscripts.len() <= heading.binders.len()
        {
            let sets: Vec<_> = heading.binders.iter().map(|binder| &binder.set).collect();
            return self.lint_subscripts(expr, subscripts, &sets);
        }
        let Some(sets) = self.declared_sets(symbol) else {
            return;
        };
        // Procedural code may take a row by its first subscripts alone.
        if subscripts.len() == sets.len()
            || (self.place.procedural && subscripts.len() < sets.len())
        {
            return self.lint_subscripts(expr, subscripts, &sets);
        }
        let name = &self.checked.symbols[symbol].name;
        let wanted = words::count(sets.len(), "subscript");
        let message = format!("`{name}` has {wanted}, not {}", subscripts.len());
        let listed = words::joined(sets.iter().map(|set| set.span.text()), ", ");
        let help = match sets.is_empty() {
            true => format!("it is one number: write `{name}` alone"),
            false => format!("its subscripts are [{listed}]; `:` takes a whole dimension"),
        };
        let error = Diagnostic::error("subscript_count", message).at(&expr.span, "");
        self.error(error.at(&name.span, "declared here").help(help));
    }

    fn call(&mut self, expr: &'a Expr, function: &'a Name, arguments: &'a [Argument]) {
        let (name, outer) = (function.text.as_str(), self.place);
        let builtin = Builtin::named(name).filter(|_| !self.functions.contains_key(name));
        if let Some(&declaration) = self.functions.get(name) {
            self.bind(expr, Binding::Function(declaration));
            if let DeclarationKind::Function(called) = &self.declarations[declaration].kind {
                self.verify_arguments(expr, called, arguments);
            }
        } else if let Some(builtin) = builtin {
            self.bind(expr, Binding::Builtin(builtin));
            self.verify_builtin_arguments(expr, name, builtin, arguments);
            self.place.shape_only |= builtin.is_about_shape();
        } else {
            self.undefined_function(function);
        }
        let takes_dimension = matches!(
            builtin,
            Some(Builtin::First | Builtin::Last | Builtin::Size)
        );
        for Argument { value, .. } in arguments {
            if !takes_dimension || self.dimension_named(value).is_none() {
                self.expression(value);
            }
            if builtin.is_some_and(Builtin::rounds) {
                self.require_data(value, Purpose::Rounding);
            }
        }
        self.place = outer;
    }

    fn undefined_function(&mut self, function: &Name) {
        let name = function.text.as_str();
        let fix = if self.lookup(name).is_some() {
            format!(
                "`{name}` is a variable: subscripts go in square brackets, and a product needs `*`"
            )
        } else if Family::ALL.iter().any(|family| family.0 == name)
            || super::Series::ALL.iter().any(|series| series.0 == name)
        {
            format!("`{name}` is a distribution, which can only follow `~`")
        } else if let Some(ours) = Builtin::known_as(name) {
            format!("write `{ours}`")
        } else if let Some(ours) = known_as(name) {
            format!("write `x ~ {ours}` in a term, or `log_density(x ~ ...)` for a number")
        } else {
            let builtins = Builtin::ALL.iter().map(|each| each.0);
            let known = self.functions.keys().copied().chain(builtins);
            suggestion(name, known).unwrap_or_else(|| format!("define it: `fn {name}(x) = ...`"))
        };
        let message = format!("there is no function `{name}`");
        self.reject("undefined_function", &function.span, &message, &fix);
    }

    fn verify_arguments(&mut self, call: &Expr, called: &Function, arguments: &[Argument]) {
        let names = || called.parameters.iter().map(|each| &each.name.text);
        let name = &called.name;
        let signature = format!("`{name}({})`", words::joined(names(), ", "));
        if arguments.len() != names().len() {
            let error = miscounted(call, &name.text, names().len(), arguments.len());
            let error = error.at(&name.span, "defined here");
            return self.error(error.help(format!("call it as {signature}")));
        }
        self.verify_order(arguments, names().map(String::as_str), &signature);
    }

    fn verify_order<'n>(
        &mut self,
        arguments: &[Argument],
        names: impl Iterator<Item = &'n str>,
        signature: &str,
    ) {
        for (argument, expected) in arguments.iter().zip(names) {
            if let Some(given) = &argument.name
                && given.text != expected
            {
                let message = format!("the argument in this place is `{expected}`, not `{given}`");
                let fix = format!("give the arguments in the order of {signature}");
                self.reject("argument_name", &given.span, &message, &fix);
            }
        }
    }

    fn verify_builtin_arguments(
        &mut self,
        call: &Expr,
        name: &str,
        builtin: Builtin,
        arguments: &[Argument],
    ) {
        let least = *builtin.arity().start();
        if !builtin.arity().contains(&arguments.len()) {
            let help = match builtin {
                Builtin::Matrix(MatrixFunction::Solve) => "write `solve(a, b)` for matrices, `inverse(a)`, or `solve(x in (0, 5): left == right)` for a root".into(),
                Builtin::Reduce(_) => format!("write `{name}(x[:])` or `{name}(a in age: x[a])`"),
                Builtin::Compound(function) => format!("write `{name}({})`", function.arguments().join(", ")),
_ => format!("write `{name}({})`", ["x", "y"][..least].join(", ")),
            };
            self.error(miscounted(call, name, least, arguments.len()).help(help));
        } else if let Builtin::Compound(function) = builtin {
            let names = function.arguments();
            self.verify_order(
                arguments,
                names.iter().copied(),
                &format!("`{name}({})`", names.join(", ")),
            );
        } else if let Some(given) = arguments.iter().find_map(|argument| argument.name.as_ref()) {
            let message = format!("the arguments of `{name}` have no names");
            let fix = format!("remove `{given} =`");
            self.reject("argument_name", &given.span, &message, &fix);
        }
    }

    fn reduction(&mut self, expr: &Expr, function: &Name) {
        let name = function.text.as_str();
        if let Some(builtin @ Builtin::Reduce(_)) = Builtin::named(name) {
            return self.bind(expr, Binding::Builtin(builtin));
        }
        let all = Builtin::ALL.iter();
        let reductions =
            all.filter_map(|each| matches!(each.1, Builtin::Reduce(_)).then_some(each.0));
        let listed = words::joined(reductions.clone(), ", ");
        let usual = format!("only {listed} do; for a slice write `{name}([a in age: ...])`");
        let fix = suggestion(name, reductions).unwrap_or(usual);
        let message = format!("`{name}` does not take binders");
        self.reject("not_a_reduction", &function.span, &message, &fix);
    }
}

fn miscounted(call: &Expr, name: &str, wanted: usize, given: usize) -> Diagnostic {
    let wanted = words::count(wanted, "argument");
    let message = format!("`{name}` takes {wanted}, not {given}");
    Diagnostic::error("argument_count", message).at(&call.span, "")
}

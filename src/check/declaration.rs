//! Declarations other than terms.

use super::{Binding, Checker, Local, Place, Purpose, SymbolKind, defined_twice};
use crate::diagnostic::Diagnostic;
use crate::syntax::{
    BinaryOp, Body, DataArray, Declaration, DeclarationKind, Dimension, Expr, ExprKind, Function,
    Members, TableSource, Unknown,
};

impl<'a> Checker<'a> {
    pub(super) fn declaration(&mut self, declaration: &'a Declaration) {
        self.place = Place::default();
        match &declaration.kind {
            DeclarationKind::Use(_) => {}
            DeclarationKind::Dimension(dimension) => self.dimension(dimension),
            DeclarationKind::Constant(_, value) => self.data(value, Purpose::Constant),
            DeclarationKind::DataFile(table, arrays) => {
                self.table(table, &[]);
                arrays.iter().for_each(|array| self.data_array(array));
            }
            DeclarationKind::DataInline(array, values) => {
                self.data_array(array);
                self.data(values, Purpose::Data);
            }
            DeclarationKind::Unknown(unknown) => self.unknown(unknown),
            DeclarationKind::Equation(equation) => {
                self.binders(&equation.heading.binders);
                self.expression(&equation.value);
            }
            DeclarationKind::Report(name) => self.report(name),
            DeclarationKind::Function(function) => self.function(function),
            DeclarationKind::Term(term) => self.term(term),
            DeclarationKind::Penalty(heading, value, weight) => {
                self.binders(&heading.binders);
                self.expression(value);
                weight
                    .iter()
                    .for_each(|weight| self.data(weight, Purpose::Weight));
            }
            DeclarationKind::Constraint(heading, comparison) => {
                self.binders(&heading.binders);
                self.constraint(comparison);
            }
            DeclarationKind::Procedure(steps) => self.procedure(steps),
        }
    }

    fn dimension(&mut self, dimension: &'a Dimension) {
        match &dimension.members {
            Members::Listed(set) => drop(self.set(set)),
            Members::Values(table) => self.table(table, &["column"]),
            Members::Columns(table) => self.table(table, &["except"]),
            Members::Rows(table) => self.table(table, &[]),
        }
        if !dimension.time {
            return;
        }
        let earlier = self.declarations[..self.current]
            .iter()
            .find_map(|each| match &each.kind {
                DeclarationKind::Dimension(other) if other.time => Some(&other.name),
                _ => None,
            });
        if let Some(earlier) = earlier {
            self.error(
                Diagnostic::error("two_times", "only one dimension can be `time`")
                    .at(&dimension.name.span, "this is the second")
                    .at(&earlier.span, "this is the first")
                    .help(format!("keep `time` on one, and define the other from it: `first({0}) - 7 .. last({0}) - 4`", earlier.text)),
            );
        }
    }

    fn table(&mut self, table: &'a TableSource, extras: &[&str]) {
        for (at, (option, value)) in table.options.iter().enumerate() {
            let word = option.text.as_str();
            if matches!(word, "column" | "except") && !extras.contains(&word) {
                self.error(
                    Diagnostic::error("misplaced_option", format!("`{word}` does not apply here"))
                        .at(&option.span, "")
                        .help("`column` follows `dim d from \"file\"`, and `except` follows `dim d from columns of \"file\"`"),
                );
            }
            if let Some((first, _)) = table.options[..at]
                .iter()
                .find(|other| other.0.text == word)
            {
                self.error(defined_twice(option, &first.span).help("keep one of them"));
            }
            self.data(value, Purpose::Data);
        }
        for filter in &table.filters {
            match filter.test {
                BinaryOp::In => drop(self.set(&filter.value)),
                _ => self.data(&filter.value, Purpose::Filter),
            }
        }
    }

    fn data_array(&mut self, array: &'a DataArray) {
        for dimension in array
            .keys
            .iter()
            .map(|key| &key.dimension)
            .chain(&array.member_of)
        {
            self.set(dimension);
        }
    }

    fn unknown(&mut self, unknown: &'a Unknown) {
        let name = &unknown.heading.name;
        self.binders(&unknown.heading.binders);
        if let Some(bounds) = &unknown.bounds {
            self.data(&bounds.lower, Purpose::Bound);
            self.data(&bounds.upper, Purpose::Bound);
        }
        unknown
            .start
            .iter()
            .for_each(|start| self.data(start, Purpose::Start));
        unknown
            .phase
            .iter()
            .for_each(|phase| self.data(phase, Purpose::Phase));
        if (unknown.simplex || unknown.sum_to_zero) && unknown.heading.binders.is_empty() {
            let shape = if unknown.simplex {
                "simplex"
            } else {
                "sum_to_zero"
            };
            self.error(
                Diagnostic::error(
                    "shape_without_cells",
                    format!(
                        "`{shape}` needs an array, but `{}` is one number",
                        name.text
                    ),
                )
                .at(&name.span, "")
                .help(format!(
                    "give it a dimension: `param {}[age] {shape}`",
                    name.text
                )),
            );
        }
        if unknown.fixed && unknown.start.is_none() && !unknown.simplex && !unknown.sum_to_zero {
            self.error(
                Diagnostic::error(
                    "fixed_without_value",
                    format!("`{}` is fixed, but at no value", name.text),
                )
                .at(&name.span, "")
                .help(format!("give it one: `param {} = 0.2 fixed`", name.text)),
            );
        }
    }

    fn report(&mut self, name: &'a Expr) {
        self.expression(name);
        let kind = match self.checked.binding(name) {
            Binding::None => return,
            Binding::Global(symbol) => Some(self.checked.symbols[symbol].kind),
            _ => None,
        };
        if !matches!(
            kind,
            Some(SymbolKind::Equation | SymbolKind::Variable | SymbolKind::Data)
        ) {
            self.error(
                Diagnostic::error("bad_report", format!("`{}` is not a `let`, a `var` or data", name.span.text()))
                    .at(&name.span, "")
                    .help("parameters are always reported; for anything else write `report name = expression`"),
            );
        }
    }

    fn function(&mut self, function: &'a Function) {
        let block = matches!(function.body, Body::Block(_));
        for (at, parameter) in function.parameters.iter().enumerate() {
            let name = &parameter.name;
            if let Some(first) = function.parameters[..at]
                .iter()
                .find(|other| other.name.text == name.text)
            {
                self.error(defined_twice(name, &first.name.span).help("rename one"));
            }
            self.locals.push(Local {
                name: &name.text,
                dimension: None,
                assignable: block,
            });
        }
        self.place = Place {
            procedural: block,
            in_function: true,
            ..Place::default()
        };
        match &function.body {
            Body::Expression(value) => self.expression(value),
            Body::Block(steps) => self.block(steps),
        }
    }

    fn constraint(&mut self, comparison: &'a Expr) {
        use BinaryOp::*;
        self.expression(comparison);
        if !matches!(
            comparison.kind,
            ExprKind::Binary(Equal | Less | LessOrEqual | Greater | GreaterOrEqual, _)
        ) {
            self.error(
                Diagnostic::error("bad_constraint", "a constraint is one comparison")
                    .at(&comparison.span, "")
                    .help(
                        "use `>=`, `<=` or `==`, and write a second constraint in place of `and`",
                    ),
            );
        }
    }
}

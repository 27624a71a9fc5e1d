//! Declarations other than terms.

use super::{Binding, Checker, Local, Place, Purpose, SymbolKind, defined_twice};
use crate::diagnostic::Diagnostic;
use crate::model::Shape;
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
                self.all_data(weight, Purpose::Weight);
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
            let (name, first) = (&dimension.name, &earlier.span);
            let fix = format!(
                "keep `time` on one, and define the other from it: `first({earlier}) - 7 .. last({earlier}) - 4`"
            );
            let error = Diagnostic::error("two_times", "only one dimension can be `time`");
            let error = error.at(&name.span, "this is the second").help(fix);
            self.error(error.at(first, "this is the first"));
        }
    }

    fn table(&mut self, table: &'a TableSource, extras: &[&str]) {
        for (at, (option, value)) in table.options.iter().enumerate() {
            let word = option.text.as_str();
            if matches!(word, "column" | "except") && !extras.contains(&word) {
                let message = format!("`{word}` does not apply here");
                let fix = "`column` follows `dim d from \"file\"`, and `except` follows `dim d from columns of \"file\"`";
                self.reject("misplaced_option", &option.span, &message, fix);
            }
            let mut earlier = table.options[..at].iter().map(|other| &other.0);
            if let Some(first) = earlier.find(|other| other.text == word) {
                self.error(defined_twice(option, &first.span).help("keep one of them"));
            }
            match value.kind {
                ExprKind::Binary(BinaryOp::Range, _) => drop(self.set(value)),
                _ => self.data(value, Purpose::Data),
            }
        }
        for filter in &table.filters {
            match filter.test {
                BinaryOp::In => drop(self.set(&filter.value)),
                _ => self.data(&filter.value, Purpose::Filter),
            }
        }
    }

    fn data_array(&mut self, array: &'a DataArray) {
        let keys = array.keys.iter().map(|key| &key.dimension);
        for dimension in keys.chain(&array.member_of) {
            self.set(dimension);
        }
        if let Some(default) = array.default.as_ref().filter(|_| array.member_of.is_some()) {
            self.reject(
                "misplaced_option",
                &default.span,
                "an array of members has no `default`",
                "allow missing cells with `?`",
            );
        }
    }

    fn unknown(&mut self, unknown: &'a Unknown) {
        let name = &unknown.heading.name;
        self.binders(&unknown.heading.binders);
        if let Some(bounds) = &unknown.bounds {
            self.data(&bounds.lower, Purpose::Bound);
            self.data(&bounds.upper, Purpose::Bound);
        }
        self.all_data(&unknown.start, Purpose::Start);
        self.all_data(&unknown.phase, Purpose::Phase);
        self.all_data(&unknown.fixed_where, Purpose::Filter);
        let shape = unknown.shape.as_deref();
        let (rank, given) = (Shape::named(shape).rank(), unknown.heading.binders.len());
        if let Some(shape) = shape.filter(|_| given < rank) {
            let (needed, subscripts) =
                [("an array", "age"), ("a matrix", "stock, stock")][rank - 1];
            let message = format!(
                "`{shape}` needs {needed}, but `{name}` {}",
                ["is one number", "has one subscript"][given]
            );
            let fix = format!(
                "give it {}: `param {name}[{subscripts}] {shape}`",
                ["a dimension", "a dimension twice"][rank - 1]
            );
            self.reject("shape_without_cells", &name.span, &message, &fix);
        }
        if (unknown.fixed || unknown.fixed_where.is_some())
            && unknown.start.is_none()
            && shape.is_none()
        {
            let message = format!("`{name}` is fixed, but at no value");
            let fix = format!("give it one: `param {name} = 0.2 fixed`");
            self.reject("fixed_without_value", &name.span, &message, &fix);
        }
    }

    fn report(&mut self, name: &'a Expr) {
        self.expression(name);
        let reportable = [SymbolKind::Equation, SymbolKind::Variable, SymbolKind::Data];
        match self.checked.binding(name) {
            Binding::None => {}
            Binding::Global(id) if reportable.contains(&self.checked.symbols[id].kind) => {}
            _ => {
                let message = format!("`{}` is not a `let`, a `var` or data", name.span.text());
                let fix = "parameters are always reported; for anything else write `report name = expression`";
                self.reject("bad_report", &name.span, &message, fix);
            }
        }
    }

    fn function(&mut self, function: &'a Function) {
        let block = matches!(function.body, Body::Block(_));
        for (at, parameter) in function.parameters.iter().enumerate() {
            let name = &parameter.name;
            let mut earlier = function.parameters[..at].iter().map(|other| &other.name);
            if let Some(first) = earlier.find(|other| other.text == name.text) {
                self.error(defined_twice(name, &first.span).help("rename one"));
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
            let message = "a constraint is one comparison";
            let fix = "use `>=`, `<=` or `==`, and write a second constraint in place of `and`";
            self.reject("bad_constraint", &comparison.span, message, fix);
        }
    }
}

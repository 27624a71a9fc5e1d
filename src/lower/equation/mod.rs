//! Constants and equations, whose cells are computed when first needed, and the `heading` that
//! says which cells a declaration has.

mod heading;

use std::rc::Rc;

use super::Lowerer;
use super::stop::{Lowered, Stop};
use super::value::{Global, KeyList, Layout, Value};
use crate::check::{Purpose, SymbolId};
use crate::data::composed;
use crate::diagnostic::{Diagnostic, Span};
use crate::graph::Stage;
use crate::model::{Cells, Quantity};
use crate::syntax::{DeclarationKind, Equation, Expr, Name, description};

/// Longer chains of cells go on a work list, so that a recurrence of any length fits the stack.
const MOST_NESTED_CELLS: usize = 24;

/// The depth of expressions beyond which no more work lists are begun within others.
const DEEPEST_WORK_LIST: usize = 500;

impl Lowerer<'_> {
    pub fn constant(&mut self, symbol: SymbolId, name: &Name, expr: &Expr) -> Lowered<()> {
        let mut value = self.evaluate(expr)?;
        if matches!(value, Value::Node(_)) {
            self.values.number(&value, &expr.span, Purpose::Constant)?;
        }
        if let Some((_, text)) = self.options.set.iter().rfind(|each| each.0 == name.text) {
            let number = match text.as_str() {
                "true" | "false" => Some(f64::from(text == "true")),
                _ => text.replace('_', "").parse::<f64>().ok(),
            };
            value = match (&value, number.filter(|number| !number.is_nan())) {
                (Value::Label(..), Some(number))
                    if self.values.is_number(&value)
                        && self.values.calendar_of(&value).is_none() =>
                {
                    Value::Number(number)
                }
                (Value::Text(_) | Value::Label(..), _) => {
                    let text = Value::Text(Rc::new(composed(text.trim_matches('"')).into()));
                    match self.values.calendar_of(&value) {
                        Some(_) => self
                            .values
                            .date(&text, &expr.span)
                            .map_or(text, |date| date.0),
                        None => text,
                    }
                }
                (Value::Number(_) | Value::Node(_), Some(number)) => Value::Number(number),
                _ => {
                    let message = format!("`{}` cannot be set to `{text}`", name.text);
                    let error = Diagnostic::error("bad_set", message);
                    let error = error.at(&expr.span, "its value in the spec");
                    let fix = "a number replaces a number, and text replaces text";
                    return Err(error.help(fix).into());
                }
            };
        }
        value.freeze();
        self.values.globals[symbol] = Global::single(value);
        Ok(())
    }

    pub fn lay_out_equation(&mut self, symbol: SymbolId, equation: &Equation) -> Lowered<()> {
        let layout = self.layout(&equation.heading)?;
        let count = layout.count;
        self.values.globals[symbol] = Global::new(layout, vec![Value::Nothing; count]);
        self.values.globals[symbol].busy = vec![false; count];
        Ok(())
    }

    /// Makes a symbol ready to read.
    #[inline]
    pub fn require(&mut self, symbol: SymbolId, span: &Span) -> Lowered<()> {
        let declared = &self.checked.symbols[symbol];
        if self.values.globals.running != Some(declared.declaration) {
            return self.prepare(declared.declaration);
        }
        if self.values.globals[symbol].values.is_empty() {
            let error = Diagnostic::error(
                "used_before_declared",
                format!("`{}` is used before its `var`", declared.name.text),
            );
            return Err(error
                .at(span, "used here")
                .at(&declared.name.span, "declared here")
                .help("steps run in order: move the `var` up")
                .into());
        }
        Ok(())
    }

    #[inline]
    pub fn cell(&mut self, symbol: SymbolId, cell: usize) -> Lowered<Value> {
        let global = &mut self.values.globals[symbol];
        match global.values[cell] {
            Value::Number(number) if global.replaceable => {
                let node = self.values.builder.graph().leaf(Stage::Data, number);
                global.values[cell] = Value::Node(node);
                if let Some(calendar) = global.calendar {
                    self.values.dates.insert(node, calendar);
                }
            }
            Value::Nothing if !global.busy.is_empty() => self.compute(symbol, cell)?,
            _ => {}
        }
        Ok(self.values.globals[symbol].values[cell].clone())
    }

    fn compute(&mut self, symbol: SymbolId, cell: usize) -> Lowered<()> {
        let declaration = self.checked.symbols[symbol].declaration;
        self.schedule.verify_sound(declaration)?;
        if std::mem::replace(&mut self.values.globals[symbol].busy[cell], true) {
            let cycle = self.schedule.cell_cycle(&self.values.globals, symbol, cell);
            self.schedule.errors.push(cycle);
            return Err(Stop::Reported);
        }
        let base = self.schedule.chain.len();
        self.schedule.chain.push((symbol, cell));
        match self.frames.current.nested_cells {
            0 => {}
            MOST_NESTED_CELLS => return Err(Stop::Deferred),
            nested => return self.compute_last(nested + 1),
        }
        let mut length = base;
        while self.schedule.chain.len() > base {
            // A sum over many long chains would start again for each. So a cell that has been put
            // off once gives each cell that it needs a work list of its own, while the stack allows.
            let now = self.schedule.chain.len();
            let again = std::mem::replace(&mut length, now) > now;
            let own_lists = again && self.values.budget.depth < DEEPEST_WORK_LIST;
            if let Err(Stop::Reported) = self.compute_last(usize::from(!own_lists)) {
                self.schedule.abandon_chain(base);
                return Err(Stop::Reported);
            }
        }
        Ok(())
    }

    /// Computes the cell at the end of the chain and takes it off. Errors are recorded here.
    fn compute_last(&mut self, nested_cells: usize) -> Lowered<()> {
        let (symbol, cell) = self.schedule.chain[self.schedule.chain.len() - 1];
        let declared = &self.checked.symbols[symbol];
        let DeclarationKind::Equation(equation) =
            &self.checked.declarations[declared.declaration].kind
        else {
            return Err(Stop::Reported);
        };
        let layout = Rc::clone(&self.values.globals[symbol].layout);
        let computed = self.in_own_frame(nested_cells, |this| {
            this.values.verify_work(&declared.name.span)?;
            this.values.budget.verify_depth(&declared.name.span)?;
            this.bind_cell(&layout, cell);
            this.equation(symbol, equation, &layout, cell)
        });
        match computed.map_err(|stop| stop.in_cell(&declared.name, &layout.cells, cell)) {
            Ok(value) => self.values.globals[symbol].values[cell] = value,
            Err(Stop::Error(error)) => {
                self.schedule.errors.push(error);
                return Err(Stop::Reported);
            }
            Err(stop) => return Err(stop),
        }
        self.schedule.chain.pop();
        Ok(())
    }

    fn equation(
        &mut self,
        symbol: SymbolId,
        equation: &Equation,
        layout: &Layout,
        cell: usize,
    ) -> Lowered<Value> {
        let (binders, span) = (&equation.heading.binders, &equation.value.span);
        if binders.is_empty() {
            let value = self.evaluate_sparse(&equation.value)?;
            value.freeze();
            return match value {
                Value::Nothing => Err(self.values.not_a_number(&value, span).into()),
                _ => Ok(value),
            };
        }
        let value = self.evaluate(&equation.value)?;
        // A slice stands for the last subscripts, if it does not mention them, and gives all their cells at once.
        if let Some(first) = binders
            .len()
            .checked_sub(value.rank())
            .filter(|&first| first < binders.len())
            && !self.mentions_binder(&equation.value, first..binders.len())
        {
            let is_in_row = |&other: &usize| {
                layout.cells.keys(other)[..first] == layout.cells.keys(cell)[..first]
            };
            let start = (0..cell).rev().take_while(is_in_row).last().unwrap_or(cell);
            for other in (start..layout.count).take_while(is_in_row) {
                self.values.globals[symbol].values[other] =
                    self.share_of(value.clone(), layout, other, span)?;
            }
            return Ok(self.values.globals[symbol].values[cell].clone());
        }
        match &value {
            Value::Array(array)
                if array.index.positional || binders.iter().all(|each| each.name.is_none()) =>
            {
                return self.share_of(value, layout, cell, span);
            }
            Value::Array(_) | Value::Nothing => {
                return Err(self.values.not_a_number(&value, span).into());
            }
            _ => {}
        }
        Ok(value)
    }

    /// A symbol's cells and their nodes. Unless `strict`, cells that are not numbers are left out.
    pub fn quantity(&mut self, symbol: SymbolId, strict: bool) -> Lowered<Quantity> {
        let declared = &self.checked.symbols[symbol];
        let layout = Rc::clone(&self.values.globals[symbol].layout);
        let mut quantity = Quantity {
            name: declared.name.text.clone(),
            description: description(&declared.span),
            span: declared.name.span.clone(),
            cells: Cells::new(layout.cells.axes.clone()),
            nodes: Vec::with_capacity(self.values.globals[symbol].values.len()),
        };
        for cell in 0..self.values.globals[symbol].values.len() {
            let value = self.cell(symbol, cell)?;
            let mut keys = KeyList::from_slice(layout.cells.keys(cell));
            let listed = self
                .values
                .list_cells(&value, &mut keys, &mut quantity, strict);
            let name = || Cells::name_at(&quantity.name, &quantity.cells.axes, &keys);
            listed.map_err(|stop| match keys.is_empty() {
                true => stop,
                false => stop.within(&declared.name.span, || format!("in {}", name())),
            })?;
        }
        Ok(quantity)
    }
}

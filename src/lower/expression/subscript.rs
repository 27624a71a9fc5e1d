//! Subscripts and slices.

use std::rc::Rc;

use smallvec::SmallVec;

use crate::check::{Binding, SymbolId, SymbolKind};
use crate::diagnostic::{Diagnostic, Span};
use crate::graph::Node;
use crate::lower::Lowerer;
use crate::lower::stop::{Lowered, Stop, refuse};
use crate::lower::value::{Array, Index, IndexedMatrix, KeyList, Layout, Place, Value, as_integer};
use crate::model::Cells;
use crate::syntax::{BinaryOp, Expr, ExprKind};

/// What one subscript takes.
enum Selection {
    One(i64),
    All,
    Range(Index),
    /// In a procedure, a subscript that depends on a parameter.
    Varying(Node),
}

impl Lowerer<'_> {
    #[inline]
    fn selection(&mut self, subscript: &Expr, index: &Index, may_vary: bool) -> Lowered<Selection> {
        match subscript.kind {
            ExprKind::All => Ok(Selection::All),
            ExprKind::Binary(BinaryOp::Range, ref ends)
                if self.values.dimensions.units(index.dimension).is_some() =>
            {
                let (first, last) = (self.evaluate(&ends[0])?, self.evaluate(&ends[1])?);
                let spans = [&ends[0].span, &ends[1].span];
                Ok(Selection::Range(self.values.members_between(
                    [&first, &last],
                    index,
                    spans,
                )?))
            }
            ExprKind::Binary(BinaryOp::Range, _) => {
                let mut range = self.set(subscript)?;
                self.values
                    .key(&Value::Number(0.0), index, &subscript.span)?;
                range.dimension = index.dimension;
                Ok(Selection::Range(range))
            }
            _ => {
                let member = self.evaluate(subscript)?;
                if let (true, &Value::Node(node)) = (may_vary, &member)
                    && self.values.graph().varies(node)
                {
                    return Ok(Selection::Varying(node));
                }
                let key = self.values.key(&member, index, &subscript.span)?;
                Ok(Selection::One(key))
            }
        }
    }

    /// The cell that subscripts such as `[y - 1, g]` name. Most are of this kind, and need no checks but this.
    #[inline]
    fn plain_cell(&self, layout: &Layout, subscripts: &[Expr]) -> Option<usize> {
        if subscripts.len() != layout.extents.len() {
            return None;
        }
        let local = |expr: &Expr| match self.checked.binding(expr) {
            Binding::Local(place) => Some(self.frames.local(place)),
            _ => None,
        };
        let number = |expr: &Expr| match (&expr.kind, local(expr)) {
            (ExprKind::Number(number), _) | (_, Some(Value::Number(number))) => Some(*number),
            _ => None,
        };
        let mut place = 0;
        for (subscript, extent) in subscripts.iter().zip(&layout.extents) {
            let key = match (&subscript.kind, local(subscript)) {
                (_, Some(&Value::Label(dimension, key))) if Some(dimension) == extent.dimension => {
                    key
                }
                _ if !self.values.dimensions.is_whole_numbers(extent.dimension) => return None,
                (ExprKind::Binary(BinaryOp::Add, sides), _) => {
                    as_integer(number(&sides[0])? + number(&sides[1])?)?
                }
                (ExprKind::Binary(BinaryOp::Subtract, sides), _) => {
                    as_integer(number(&sides[0])? - number(&sides[1])?)?
                }
                _ => as_integer(number(subscript)?)?,
            };
            place = place * extent.len() + extent.position(key)?;
        }
        layout.cell_at(place)
    }

    pub fn index(&mut self, expr: &Expr, array: &Expr, subscripts: &[Expr]) -> Lowered<Value> {
        let takes_all = || {
            subscripts
                .iter()
                .all(|each| matches!(each.kind, ExprKind::All))
        };
        if let Binding::Global(symbol) = self.checked.binding(array)
            && {
                self.require(symbol, &array.span)?;
                !matches!(self.values.globals[symbol].whole, Some(Value::Matrix(_)))
            }
        {
            let layout = &self.values.globals[symbol].layout;
            if let Some(cell) = self.plain_cell(layout, subscripts) {
                return self.cell(symbol, cell);
            }
            // To a procedure, data and parameters are arrays like its own.
            let kind = self.checked.symbols[symbol].kind;
            let whole = self.values.globals.running.is_some()
                && kind != SymbolKind::Equation
                && layout.is_full();
            if !layout.extents.is_empty() && !whole && !takes_all() {
                return self.index_declared(expr, symbol, subscripts);
            }
        }
        let value = match self.evaluate_sparse(array)? {
            Value::Matrix(matrix) if subscripts.len() == 2 && !takes_all() => {
                return self.index_matrix(matrix, expr, array, subscripts);
            }
            // The same value, so that what was worked out from it is found again.
            value if takes_all() && value.rank() == subscripts.len() && value.is_frozen() => {
                return Ok(value);
            }
            value => self.values.plain(value, &array.span)?,
        };
        let place = self.locate(value, array, subscripts)?;
        self.take(place, &expr.span)
    }

    /// A cell, a row or a column needs no more of a matrix to be written out.
    fn index_matrix(
        &mut self,
        matrix: Rc<IndexedMatrix>,
        expr: &Expr,
        array: &Expr,
        subscripts: &[Expr],
    ) -> Lowered<Value> {
        let mut position = |at: usize, index: &Index| match self.selection(
            &subscripts[at],
            index,
            self.values.globals.running.is_some(),
        )? {
            Selection::One(key) => Lowered::Ok(index.position(key)),
            _ => Ok(None),
        };
        let (value, rest) = match (position(0, &matrix.rows)?, position(1, &matrix.columns)?) {
            (Some(row), Some(column)) => {
                return Ok(matrix
                    .entries
                    .get(row, column)
                    .map_or(Value::Number(0.0), |node| self.values.value_of(node)));
            }
            (Some(row), None) => (self.values.row_of(&matrix, row), &subscripts[1..]),
            (None, Some(column)) => {
                let turned = self.values.transposed(&matrix);
                (self.values.row_of(&turned, column), &subscripts[..1])
            }
            _ => (
                self.values.plain(Value::Matrix(matrix), &array.span)?,
                subscripts,
            ),
        };
        let place = self.locate(value, array, rest)?;
        self.take(place, &expr.span)
    }

    /// A cell or a slice of an array declared with subscripts. Only those cells are computed.
    fn index_declared(
        &mut self,
        expr: &Expr,
        symbol: SymbolId,
        subscripts: &[Expr],
    ) -> Lowered<Value> {
        let layout = Rc::clone(&self.values.globals[symbol].layout);
        let mut selections: SmallVec<[Selection; 4]> = SmallVec::new();
        for (subscript, extent) in subscripts.iter().zip(&layout.extents) {
            // Data that name a missing member give a missing value, as in arithmetic.
            if matches!(subscript.kind, ExprKind::Index(..)) {
                let member = self.evaluate(subscript)?;
                if matches!(member, Value::Missing(..)) {
                    return Ok(member);
                }
                let key = self.values.key(&member, extent, &subscript.span)?;
                selections.push(Selection::One(key));
            } else {
                selections.push(self.selection(subscript, extent, false)?);
            }
        }
        let (mut keys, span) = (KeyList::new(), &expr.span);
        if let Some(slice) = self.gather(symbol, &layout, &selections, &mut keys, span)? {
            slice.freeze();
            return Ok(slice);
        }
        // Every subscript is in range here, so the cells were left out by `where`.
        while let Some(Selection::One(key)) = selections.get(keys.len()) {
            keys.push(*key);
        }
        match layout.extents.get(keys.len()) {
            Some(sliced) => Ok(self
                .values
                .array(Index::run(sliced.dimension, 1, 0), Vec::new())),
            None => Err(self.no_cell(symbol, &keys, span).into()),
        }
    }

    /// The selected cells under the subscripts in `keys`; `None` if the array has none of them.
    fn gather(
        &mut self,
        symbol: SymbolId,
        layout: &Layout,
        selections: &[Selection],
        keys: &mut KeyList,
        span: &Span,
    ) -> Lowered<Option<Value>> {
        let outer = keys.len();
        while let Some(Selection::One(key)) = selections.get(keys.len()) {
            keys.push(*key);
        }
        let Some(extent) = layout.extents.get(keys.len()) else {
            let value = match layout.cell(keys) {
                Some(cell) => Some(self.cell(symbol, cell)?),
                None if layout.place(keys).is_some() => None,
                None => return Err(self.no_cell(symbol, keys, span).into()),
            };
            keys.truncate(outer);
            return Ok(value);
        };
        let (index, explicit) = match selections.get(keys.len()) {
            Some(Selection::Range(range)) => (range, true),
            _ => (extent, false),
        };
        let (mut present, mut cells) = (Vec::new(), Vec::new());
        for key in index.iter() {
            self.values.count_member(span)?;
            keys.push(key);
            match self.gather(symbol, layout, selections, keys, span)? {
                Some(cell) => {
                    present.extend((!layout.is_full()).then_some(key));
                    cells.push(cell);
                }
                None if explicit && keys.len() == layout.extents.len() => {
                    return Err(self.no_cell(symbol, keys, span).into());
                }
                None => {}
            }
            keys.pop();
        }
        keys.truncate(outer);
        Ok(match cells.len() {
            all if all == index.len() => Some(self.values.array(index.clone(), cells)),
            0 => None,
            _ => Some(
                self.values
                    .array(Index::of(index.dimension, &present), cells),
            ),
        })
    }

    #[cold]
    fn no_cell(&self, symbol: SymbolId, keys: &[i64], span: &Span) -> Diagnostic {
        let layout = &self.values.globals[symbol].layout;
        let name = &self.checked.symbols[symbol].name;
        let cell = Cells::name_at(&name.text, &layout.cells.axes, keys);
        let mut subscripts = layout.extents.iter().zip(keys);
        let outside = subscripts.find(|(extent, key)| extent.position(**key).is_none());
        let Some((extent, &key)) = outside else {
            return Diagnostic::error("out_of_range", format!("{cell} does not exist"))
                .at(span, "")
                .at(&name.span, "its declaration leaves that cell out")
                .help("guard this with the same condition, using `if` or `where`");
        };
        let fits = |other: &Index| other.position(key).is_some();
        let fix = match layout.extents.iter().any(fits) {
            true => "check the order of the subscripts, or guard the ends with `if` or `where`",
            false => "guard the ends with `if y == first(year) then ... else ...`, or with `where`",
        };
        let dimensions = &self.values.dimensions;
        let key = dimensions.describe(&dimensions.member_at(extent.dimension, key));
        let extent = dimensions.describe_index(extent);
        let message = format!("{cell} does not exist: {key} is outside {extent}");
        let error = Diagnostic::error("out_of_range", message);
        error.at(span, "").help(fix)
    }

    /// A symbol with no subscripts: a number, or all its cells.
    #[inline]
    pub fn whole_array(&mut self, symbol: SymbolId, span: &Span) -> Lowered<Value> {
        self.require(symbol, span)?;
        let global = &self.values.globals[symbol];
        if global.layout.extents.is_empty() {
            return self.cell(symbol, 0);
        }
        if let Some(whole) = &global.whole {
            return Ok(whole.clone());
        }
        let layout = Rc::clone(&global.layout);
        let whole = self.gather(symbol, &layout, &[], &mut KeyList::new(), span)?;
        let none = Index::run(layout.extents[0].dimension, 1, 0);
        let whole = whole.unwrap_or_else(|| self.values.array(none, Vec::new()));
        whole.freeze();
        Ok(self.values.globals[symbol].whole.insert(whole).clone())
    }

    /// Every place that a subscript could choose. Where it chooses none, the objective is NaN.
    fn choose_cell(
        &mut self,
        array: &Array,
        key: Node,
        array_expr: &Expr,
        subscripts: &[Expr],
    ) -> Lowered<Place> {
        let mut ways = Vec::new();
        for (position, member) in array.index.iter().enumerate() {
            self.values.count_step(&array_expr.span)?;
            let place = match &subscripts[1..] {
                [] => Place::Cell(Rc::clone(&array.store), array.offset + position),
                rest => self.locate(array.get(position), array_expr, rest)?,
            };
            let units = self.values.dimensions.units(array.index.dimension);
            let member = units.map_or(member as f64, |units| units.value(member));
            let chosen = self.values.builder.expr(key).equal(member);
            ways.push((chosen.node, place));
        }
        let found = self.values.graph().sum(ways.iter().map(|way| way.0));
        let lost = self.values.builder.expr(found).equal(0.0).node;
        let base = self.frames.guards();
        self.open_guard(lost, subscripts[0].id, None);
        self.fail_under_guards();
        self.close_guards(base)?;
        Ok(Place::Chosen(ways))
    }

    /// The cell or the view that subscripts choose from an array value.
    pub fn locate(
        &mut self,
        value: Value,
        array_expr: &Expr,
        subscripts: &[Expr],
    ) -> Lowered<Place> {
        let Some((subscript, rest)) = subscripts.split_first() else {
            return Ok(Place::Value(value));
        };
        let Value::Array(array) = value else {
            return match value {
                Value::Missing(..) => Ok(Place::Value(value)),
                _ => {
                    let message = format!("`{}` has too many subscripts", array_expr.span.text());
                    let fix = "remove this one";
                    refuse("subscript_count", message, &subscript.span, fix)
                }
            };
        };
        let outside = |this: &Self, key: i64| -> Stop {
            let dimensions = &this.values.dimensions;
            let member = dimensions.describe(&dimensions.member_at(array.index.dimension, key));
            let message = format!(
                "{member} is outside `{}`, which runs over {}",
                array_expr.span.text(),
                dimensions.describe_index(&array.index)
            );
            Diagnostic::error("out_of_range", message)
                .at(&subscript.span, "")
                .help("check the subscript, and the range of the loop")
                .into()
        };
        let may_vary = self.values.globals.running.is_some() && array.len() > 0;
        let view = match self.selection(subscript, &array.index, may_vary)? {
            Selection::Varying(key) => {
                return self.choose_cell(&array, key, array_expr, subscripts);
            }
            Selection::One(key) => {
                let position = match array.index.position(key) {
                    Some(position) => position,
                    // A search that would run off the end may well stop before it does.
                    None if may_vary && self.frames.in_search() => {
                        self.fail_under_guards();
                        0
                    }
                    None => return Err(outside(self, key)),
                };
                return match rest.is_empty() {
                    true => Ok(Place::Cell(array.store.clone(), array.offset + position)),
                    false => self.locate(array.get(position), array_expr, rest),
                };
            }
            Selection::All => Array::clone(&array),
            Selection::Range(range) if range.len() == 0 => Array {
                index: range,
                ..Array::clone(&array)
            },
            Selection::Range(range) => {
                let start = array.index.position(range.key(0));
                let start = start.ok_or_else(|| outside(self, range.key(0)))?;
                let mut keys = range.iter().enumerate();
                if let Some((_, key)) =
                    keys.find(|&(at, key)| array.index.position(key) != Some(start + at))
                {
                    return Err(outside(self, key));
                }
                Array {
                    store: Rc::clone(&array.store),
                    offset: array.offset + start,
                    index: range.clone(),
                }
            }
        };
        if rest.is_empty() {
            return Ok(Place::Value(Value::Array(Rc::new(view))));
        }
        let places = (0..view.len()).map(|row| self.locate(view.get(row), array_expr, rest));
        let places = places.collect::<Lowered<_>>()?;
        Ok(Place::Column(view.index, places))
    }
}

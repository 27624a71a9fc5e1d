//! Sets, and running over them.

use rustc_hash::FxHashSet;

use crate::check::{Binding, Checked, Purpose, Reduction, SymbolKind};
use crate::lower::Lowerer;
use crate::lower::budget::{Work, verify_cells};
use crate::lower::data::{labelled, ordered};
use crate::lower::stop::{Lowered, Stop, refuse};
use crate::lower::value::reduction::reduce;
use crate::lower::value::{Index, Value, as_integer};
use crate::syntax::{BinaryOp, Binder, Expr, ExprKind};

/// Whether to go on to the next member.
pub type Visit<'v, 'a> = dyn FnMut(&mut Lowerer<'a>) -> Lowered<bool> + 'v;

impl<'a> Lowerer<'a> {
    pub fn set(&mut self, set: &Expr) -> Lowered<Index> {
        if let Some(symbol) = self.checked.symbol(set, SymbolKind::Dimension) {
            self.prepare(self.checked.symbols[symbol].declaration)?;
            let dimension = self.values.globals[symbol]
                .dimension
                .ok_or(Stop::Reported)?;
            return Ok(self.values.dimensions[dimension].index.clone());
        }
        match &set.kind {
            ExprKind::Binary(BinaryOp::Range, ends) => {
                let (first, last) = (self.evaluate(&ends[0])?, self.evaluate(&ends[1])?);
                let spans = [&ends[0].span, &ends[1].span];
                if let Some(days) = self.values.days_between([&first, &last], spans)? {
                    return Ok(days);
                }
                let first = self.values.integer(&first, spans[0], Purpose::Range)?;
                let last = self.values.integer(&last, spans[1], Purpose::Range)?;
                Ok(Index::run(None, first, (last - first + 1).max(0) as usize))
            }
            ExprKind::List(members) => self.listed_set(set, members),
            _ => Err(Stop::Reported),
        }
    }

    pub fn whole(&mut self, expr: &Expr, purpose: Purpose) -> Lowered<i64> {
        let value = self.evaluate(expr)?;
        self.values.integer(&value, &expr.span, purpose)
    }

    fn listed_set(&mut self, set: &Expr, members: &[Expr]) -> Lowered<Index> {
        let (mut numbers, mut labels) = (Vec::new(), Vec::new());
        let mut seen = FxHashSet::default();
        for member in members {
            let value = self.evaluate(member)?;
            let new = match self.values.dimensions.text_of(&value) {
                Some(label) => {
                    labels.push(label.to_string());
                    seen.insert(label.into_owned())
                }
                None => {
                    numbers.push(self.values.number(&value, &member.span, Purpose::Range)? + 0.0);
                    seen.insert(numbers[numbers.len() - 1].to_string())
                }
            };
            let (message, fix) = match (new, numbers.is_empty() || labels.is_empty()) {
                (true, true) => continue,
                (false, _) => ("this member is listed twice", "remove one"),
                (_, false) => (
                    "this list mixes numbers and labels",
                    "put every member in quotes, or none",
                ),
            };
            return refuse("bad_members", message, &member.span, fix);
        }
        if !labels.is_empty() {
            return Ok(self.values.dimensions.of_list(set.id, labelled(labels)));
        }
        if let Some(keys) = numbers
            .iter()
            .map(|&number| as_integer(number))
            .collect::<Option<Vec<_>>>()
        {
            return Ok(Index::of(None, &keys));
        }
        let bins: Vec<_> = numbers
            .iter()
            .map(|&number| (number.to_string(), number))
            .collect();
        match ordered(bins, None).filter(|_| numbers.is_sorted()) {
            Some(axis) => Ok(self.values.dimensions.of_list(set.id, axis)),
            None => {
                let message =
                    "members that are not whole numbers must be finite, and in rising order";
                refuse(
                    "bad_members",
                    message,
                    &set.span,
                    "sort them, or put them in quotes to make them labels",
                )
            }
        }
    }

    /// A set that needs only dimensions and constants, and so is known before any loop is run.
    fn declared_set(&mut self, set: &Expr) -> Option<Index> {
        needs_only_constants(self.checked, set).then(|| self.set(set).ok())?
    }

    /// The sets of binders that have no `where` and need only dimensions and constants, if all are such and none is empty.
    pub fn plain_extents(&mut self, binders: &[Binder]) -> Option<Vec<Index>> {
        let extent = |binder: &Binder| {
            let set = binder
                .filter
                .is_none()
                .then(|| self.declared_set(&binder.set))?;
            set.filter(|set| set.len() > 0)
        };
        binders.iter().map(extent).collect()
    }

    /// How many combinations of members such binders have.
    pub fn plain_count(&mut self, binders: &[Binder]) -> Option<f64> {
        let extents = self.plain_extents(binders)?;
        Some(extents.iter().map(|each| each.len() as f64).product())
    }

    /// The combinations of members that binders are sure to run over, going by declared sizes.
    fn fewest_members(&mut self, binders: &[Binder]) -> f64 {
        let Some((binder, inner)) = binders.split_first() else {
            return 1.0;
        };
        match self.declared_set(&binder.set).map(|set| set.len() as f64) {
            Some(count) if binder.filter.is_none() => count * self.fewest_members(inner),
            count => count.unwrap_or(1.0),
        }
    }

    /// Visits each combination of members, with the binders in scope. False if a visit ended it early.
    pub fn each(&mut self, binders: &[Binder], visit: &mut Visit<'_, 'a>) -> Lowered<bool> {
        let Some((binder, inner)) = binders.split_first() else {
            return visit(self);
        };
        let set = self.set(&binder.set)?;
        self.each_member(binder, &set, &mut |this| this.each(inner, visit))
    }

    pub fn each_member(
        &mut self,
        binder: &Binder,
        set: &Index,
        visit: &mut Visit<'_, 'a>,
    ) -> Lowered<bool> {
        let slot = self.frames.locals.len();
        let span = binder
            .name
            .as_ref()
            .map_or(&binder.set.span, |name| &name.span);
        let candidates = self.candidates(binder, set)?;
        for at in 0..candidates.as_ref().map_or(set.len(), Vec::len) {
            let position = candidates
                .as_ref()
                .map_or(at, |positions| positions[at] as usize);
            self.values.count_member(&binder.set.span)?;
            let member = self.values.dimensions.member(set, position);
            self.frames.locals.push(member);
            let visited = self
                .passes(binder)
                .and_then(|passes| Ok(!passes || visit(self)?));
            self.frames.pop_locals(slot);
            let dimensions = &self.values.dimensions;
            let label = || format!("at {}", dimensions.describe_member(set, position));
            if !visited.map_err(|stop| stop.within(span, label))? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    #[inline]
    fn passes(&mut self, binder: &Binder) -> Lowered<bool> {
        let Some(filter) = &binder.filter else {
            return Ok(true);
        };
        let value = self.evaluate(filter)?;
        self.values
            .decide(&value, &filter.span)?
            .ok_or_else(|| Purpose::Filter.depends_on_parameter(&filter.span).into())
    }

    /// The array with a cell for each combination of members.
    pub fn build(&mut self, binders: &[Binder], body: &Expr, outer_cells: f64) -> Lowered<Value> {
        let Some((binder, inner)) = binders.split_first() else {
            let value = self.evaluate(body)?;
            return Ok(self.values.copy(value));
        };
        let mut index = self.set(&binder.set)?;
        let cells_so_far = outer_cells * index.len() as f64;
        verify_cells(cells_so_far, &binder.set.span)?;
        let (mut keys, mut cells) = (Vec::new(), Vec::with_capacity(index.len()));
        self.each_member(binder, &index, &mut |this| {
            keys.extend(binder.filter.as_ref().map(|_| this.frames.bound_key(1)));
            cells.push(this.build(inner, body, cells_so_far)?);
            Ok(true)
        })?;
        if cells.len() < index.len() {
            index = Index::of(index.dimension, &keys);
        }
        Ok(self.values.array(index, cells))
    }

    pub fn reduce_over(
        &mut self,
        expr: &Expr,
        reduction: Reduction,
        binders: &[Binder],
        body: &Expr,
    ) -> Lowered<Value> {
        if let Some(Binder { set, .. }) = binders.first()
            && self.values.budget.is_new_loop(set)
        {
            let (members, budget) = (self.fewest_members(binders), &mut self.values.budget);
            budget.verify_room(Work::Evaluations, members, &set.span)?;
        }
        if let (Reduction::Sum, Some(binder)) = (reduction, binders.last()) {
            self.groupings.summed(binder, body);
        }
        // Only a sum of constants may have more terms than an array has cells.
        const MANY_TERMS: usize = 100_000;
        let (mut constant, mut constants, mut terms) = (0.0, 0.0, Vec::new());
        self.each(binders, &mut |this| {
            let term = this.evaluate(body)?;
            if !this.values.is_number(&term) && !matches!(term, Value::Missing(..)) {
                return Err(this.values.not_a_number(&term, &body.span).into());
            }
            if let (Reduction::Sum, Value::Number(number), true) =
                (reduction, &term, terms.is_empty())
            {
                constant += number;
                constants += 1.0;
            } else {
                terms.push(term);
                verify_cells(terms.len() as f64, &expr.span)?;
                if terms.len() == MANY_TERMS
                    && let Some(count) = this.plain_count(binders)
                {
                    verify_cells(count - constants, &expr.span)?;
                }
            }
            Ok(true)
        })?;
        self.values.graph().origin = expr.id;
        if constant != 0.0 {
            terms.insert(0, Value::Number(constant));
        }
        reduce(&mut self.values, reduction, &terms, &expr.span)
    }
}

fn needs_only_constants(checked: &Checked, expr: &Expr) -> bool {
    let mut plain = match checked.binding(expr) {
        Binding::Global(symbol) => matches!(
            checked.symbols[symbol].kind,
            SymbolKind::Dimension | SymbolKind::Constant
        ),
        Binding::Local(_) | Binding::Function(_) => false,
        _ => true,
    };
    expr.kind
        .for_each_child(|child| plain &= needs_only_constants(checked, child));
    plain
}

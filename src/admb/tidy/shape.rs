//! The index ranges of expressions, single cells of them, and the values of those that are constant.

use rustc_hash::FxHashMap;

use super::program::Program;
use crate::admb::tree::{Head, Id, Kind, Step, Term, fold, walk_steps};
use crate::check::Builtin;
use crate::syntax::BinaryOp::{Add, Range, Subtract};

/// How many functions, one within another, are looked into.
const DEEPEST_CALL: usize = 12;
/// For a binder that nothing refers to.
const UNNAMED: Id = Id::MAX;

/// Binders, one for each subscript. A number has none.
pub type Shape = Vec<Term>;

#[derive(Clone)]
pub struct Shapes<'p> {
    program: &'p Program,
    /// None where it could not be found. What is absent is a binder's name.
    variables: FxHashMap<Id, Option<Shape>>,
    depth: usize,
}

impl<'p> Shapes<'p> {
    pub fn new(program: &'p Program) -> Self {
        let mut shapes = Self {
            program,
            variables: FxHashMap::default(),
            depth: 0,
        };
        shapes.declare(&program.main);
        shapes
    }

    fn declare(&mut self, steps: &[Step]) {
        for step in walk_steps(steps) {
            if let (Some(id), [binders @ .., value]) = (step.declared(), &step.terms[..]) {
                self.set(id, self.of(value).map(|inner| [binders, &inner].concat()));
            }
        }
    }

    pub fn set(&mut self, variable: Id, shape: Option<Shape>) {
        self.variables.insert(variable, shape);
    }

    pub fn of(&self, term: &Term) -> Option<Shape> {
        let widest = |parts: &[Term]| {
            let shapes: Option<Vec<_>> = parts.iter().map(|part| self.of(part)).collect();
            let array = shapes?.into_iter().find(|shape| !shape.is_empty());
            Some(array.unwrap_or_default())
        };
        match (&term.head, &term.parts[..]) {
            (Head::Name(name), _) => {
                Some(self.program.headings.get(name).cloned().unwrap_or_default())
            }
            (Head::Variable(id), _) => self.variables.get(id).cloned().unwrap_or(Some(Vec::new())),
            (Head::If, [_, branches @ ..]) => widest(branches),
            (Head::Index, [array, subscripts @ ..]) => {
                let (mut shape, mut kept, mut chosen) =
                    (self.of(array)?.into_iter(), Vec::new(), Vec::new());
                for subscript in subscripts {
                    let binder = shape.next()?;
                    match subscript.head {
                        Head::All => kept.push(binder),
                        _ if subscript.is_single() => {
                            chosen.push((binder.id()?, subscript.clone()))
                        }
                        _ => kept.push(Term::binder(binder.id()?, subscript.clone())),
                    }
                }
                kept.extend(shape);
                Some(kept.iter().map(|each| each.substitute(&chosen)).collect())
            }
            (Head::Over(None), [binders @ .., body]) => Some([binders, &self.of(body)?].concat()),
            (Head::Over(_), _) => Some(Vec::new()),
            (Head::List, _) => None,
            (Head::Call(name), parts) if !self.program.functions.contains_key(name) => {
                match Builtin::named(name)? {
                    Builtin::Reduce(_) if parts.len() == 1 => Some(Vec::new()),
                    Builtin::First | Builtin::Last | Builtin::Size => Some(Vec::new()),
                    Builtin::Reindex => {
                        let mut shape = self.of(&parts[0])?;
                        let (first, last) = self.ends(&shape.first()?.parts[0])?;
                        let last = moved(last, &first, &parts[1]);
                        shape[0].parts[0] = self.simplify(&parts[1].clone().with(Range, last));
                        Some(shape)
                    }
                    _ => widest(parts),
                }
            }
            (Head::Call(name), parts) => self.of_call(term, name, parts),
            (_, parts) => widest(parts),
        }
    }

    fn of_call(&self, call: &Term, name: &str, parts: &[Term]) -> Option<Shape> {
        if self.depth >= DEEPEST_CALL {
            return None;
        }
        let mut inner = Self {
            depth: self.depth + 1,
            ..self.clone()
        };
        if let Some(body) = self.expanded(call) {
            return inner.of(&body);
        }
        let function = &self.program.functions[name];
        for (id, part) in function.arguments.iter().zip(parts) {
            inner.set(*id, self.of(part));
        }
        inner.declare(&function.body);
        let returns = walk_steps(&function.body).filter(|step| step.kind == Kind::Return);
        let result = returns.flat_map(|step| &step.terms).last()?;
        // The ranges found inside are in the function's own terms, so only their number is of use.
        let [first, last] = call.ends();
        match inner.of(result)?.len() {
            0 => Some(Vec::new()),
            1 => Some(vec![Term::binder(UNNAMED, first.with(Range, last))]),
            _ => None,
        }
    }

    /// The call of a function of one expression, written out.
    fn expanded(&self, call: &Term) -> Option<Term> {
        let function = self.program.functions.get(call.callee()?)?;
        let [step] = &function.body[..] else {
            return None;
        };
        let body = step.terms.first().filter(|_| step.kind == Kind::Return)?;
        // Written out twice, a binder could capture its own name.
        let clashes = |part: &Term| match part.head {
            Head::Binder(id) => call.mentions(id),
            _ => part.head == call.head,
        };
        let values = function.arguments.iter().copied().zip(call.parts.clone());
        (!body.any(&clashes)).then(|| body.substitute(&Vec::from_iter(values)))
    }

    /// One row or cell of an array expression. A number stands for each cell.
    pub fn element(&self, term: &Term, at: &Term) -> Option<Term> {
        let shape = self.of(term)?;
        if shape.is_empty() {
            return Some(term.clone());
        }
        // The condition of an `if` is a number.
        let cellwise = |from: usize| {
            let mut cell = term.clone();
            for part in &mut cell.parts[from..] {
                *part = self.element(part, at)?;
            }
            Some(cell)
        };
        let indexed = || Some(term.clone().index([at.clone()]));
        match (&term.head, &term.parts[..]) {
            (Head::Negate | Head::Not | Head::Binary(_), _) => cellwise(0),
            (Head::If, _) => cellwise(1),
            (Head::Index, [array, subscripts @ ..]) => {
                let mut subscripts = subscripts.to_vec();
                match subscripts.iter_mut().find(|each| !each.is_single()) {
                    Some(slice) => *slice = at.clone(),
                    None => subscripts.push(at.clone()),
                }
                match array.parts.is_empty() || !subscripts.iter().all(Term::is_single) {
                    true => Some(array.clone().index(subscripts)),
                    false => self.cell(array, &subscripts),
                }
            }
            (Head::Over(None), [binder, body]) if binder.parts.len() == 1 => {
                Some(body.substitute(&[(binder.id()?, at.clone())]))
            }
            (Head::Call(name), parts) if !self.program.functions.contains_key(name) => {
                match Builtin::named(name)? {
                    Builtin::Normalize | Builtin::Softmax | Builtin::CumulativeSum => indexed(),
                    Builtin::Reindex => {
                        let (first, _) = self.ends(&self.of(&parts[0])?.first()?.parts[0])?;
                        let at = moved(at.clone(), &self.simplify(&parts[1]), &first);
                        self.element(&parts[0], &at)
                    }
                    _ => cellwise(0),
                }
            }
            _ => self
                .expanded(term)
                .map_or_else(indexed, |body| self.element(&body, at)),
        }
    }

    pub fn cell(&self, term: &Term, subscripts: &[Term]) -> Option<Term> {
        subscripts
            .iter()
            .try_fold(term.clone(), |term, at| self.element(&term, at))
    }

    /// The first and last members of a range or a dimension.
    pub fn ends(&self, set: &Term) -> Option<(Term, Term)> {
        match (&set.head, &set.parts[..]) {
            (Head::Name(name), _) => self.ends(self.program.definitions.get(name)?),
            (Head::Binary(Range), [first, last]) => {
                Some((self.simplify(first), self.simplify(last)))
            }
            _ => None,
        }
    }

    /// Replaces `first` and `last` of arrays by the ends of their ranges, and `(a * v)[i]` by `a * v[i]`.
    pub fn simplify(&self, term: &Term) -> Term {
        term.rewrite(&|part| match (&part.head, &part.parts[..]) {
            (Head::Index, [array, subscripts @ ..])
                if !array.parts.is_empty() && subscripts.iter().all(Term::is_single) =>
            {
                let subscripts: Vec<_> =
                    subscripts.iter().map(|each| self.simplify(each)).collect();
                self.cell(&self.simplify(array), &subscripts)
            }
            // Outside a procedure, slices can be combined only if they are of one dimension.
            (Head::Call(name), [cells])
                if name == "sum"
                    && cells.head != Head::Index
                    && cells.any(&|inner| inner.is(Range)) =>
            {
                let [binder] = &self.of(cells)?[..] else {
                    return None;
                };
                let id = binder
                    .id()
                    .filter(|id| !term.any(&|inner| inner.id() == Some(*id)))?;
                let cell = self.element(cells, &Term::variable(id))?;
                Some(Term::new(
                    Head::Over(Some(name.clone())),
                    [binder, &cell].map(|part| self.simplify(part)),
                ))
            }
            (Head::Call(end), [array]) if end == "first" || end == "last" => {
                let set = self.of(array)?.into_iter().next()?.parts.swap_remove(0);
                let circular = set.any(&|inner| inner == array);
                let (first, last) = (!circular).then(|| self.ends(&set))??;
                Some(if end == "first" { first } else { last })
            }
            _ => None,
        })
    }

    /// Names the dimension wherever a binder runs over the range that defines it.
    pub fn with_dimensions(&self, term: &Term) -> Term {
        term.rewrite(&|part| {
            let (Head::Binder(_), Some(set)) = (&part.head, part.parts.first()) else {
                return None;
            };
            let mut definitions = self.program.definitions.iter();
            let (name, _) = definitions.find(|(_, range)| set.is(Range) && *range == set)?;
            let mut binder = part.clone();
            binder.parts[0] = Term::name(name);
            Some(binder)
        })
    }

    /// The value of a term made of numbers, constants and these binders.
    pub fn value(&self, term: &Term, binders: &[(Id, f64)]) -> Option<f64> {
        let part = |at: usize| self.value(&term.parts[at], binders);
        Some(match &term.head {
            Head::Number(value) => *value,
            Head::Name(name) => self.value(self.program.definitions.get(name)?, &[])?,
            Head::Variable(id) => binders.iter().find(|(binder, _)| binder == id)?.1,
            Head::Negate => -part(0)?,
            Head::Not => f64::from(part(0)? == 0.0),
            Head::Binary(operator) => fold(*operator, part(0)?, part(1)?)?,
            _ => return None,
        })
    }
}

/// `term + (to - from)`, in its shortest form.
fn moved(term: Term, from: &Term, to: &Term) -> Term {
    let split = |term: &Term| match (term.as_number(), term.less_offset()) {
        (Some(number), _) => (Term::number(0.0), number),
        (_, Some((rest, offset))) => (rest.clone(), offset),
        _ => (term.clone(), 0.0),
    };
    let ((from, less), (to, more)) = (split(from), split(to));
    match from == to {
        true => term.plus(more - less),
        false => term.with(Subtract, from).with(Add, to).plus(more - less),
    }
}

//! The state of a translation: names in scope, the functions met so far, and typed values.
//!
//! Nothing here fails. What cannot be translated becomes refused code, which is an error only if it
//! survives trimming and is then reached with the data.

use rustc_hash::FxHashMap;

use super::program::{FunctionId, Program, Role};
use crate::admb::run::{Section, State};
use crate::admb::syntax::{Element, Template, Type};
use crate::admb::tree::{Head, Id, Kind, Refusal, Step, Term};
use crate::diagnostic::{Diagnostic, Span};
use crate::syntax::BinaryOp::{self, NotEqual};

/// Code with its C++ type, which decides what division, `*` and assignment mean.
#[derive(Clone)]
pub struct Value {
    pub code: Term,
    pub of: Type,
}

impl Value {
    pub fn new(code: Term, element: Element, rank: usize) -> Self {
        Self::typed(code, Type::new(element, rank))
    }

    pub fn typed(code: Term, of: Type) -> Self {
        Self { code, of }
    }

    pub fn integer(code: Term) -> Self {
        Self::new(code, Element::Integer, 0)
    }

    pub fn truth(code: Term) -> Self {
        Self::new(code, Element::Bool, 0)
    }

    /// A real result that has derivatives if any of its inputs has.
    pub fn computed(code: Term, rank: usize, inputs: &[Value]) -> Self {
        let differentiable = inputs.iter().any(|input| input.of.differentiable);
        let of = Type::new(Element::Real, rank);
        Self::typed(code, of.with_derivatives(differentiable))
    }

    pub fn is_whole(&self) -> bool {
        matches!(self.of.element, Element::Integer | Element::Bool)
    }

    pub fn is_numeric(&self) -> bool {
        self.of.is_numeric()
    }

    /// As C++ converts to `int`.
    pub fn whole(self) -> Term {
        match self.code.as_number() {
            _ if self.is_whole() => self.code,
            Some(number) => Term::number(number.trunc()),
            None => Term::call("trunc", [self.code]),
        }
    }

    /// As C++ converts to `bool`.
    pub fn condition(self) -> Term {
        match self.of.element {
            Element::Bool => self.code,
            _ => self.code.join(NotEqual, Term::number(0.0)),
        }
    }

    pub fn converted(self, to: &Type) -> Term {
        match to.element {
            Element::Integer => self.whole(),
            Element::Bool => self.condition(),
            _ => self.code,
        }
    }
}

/// What changes from one function to the next.
#[derive(Default)]
pub struct Frame {
    pub scopes: Vec<FxHashMap<String, Id>>,
    pub function: Option<FunctionId>,
    /// A C++ function outside the model's class, which sees only GLOBALS_SECTION.
    pub is_free: bool,
    pub steps: Vec<Step>,
}

pub struct Builder<'a> {
    pub template: &'a Template,
    pub state: &'a State,
    pub program: Program,
    pub frame: Frame,
    /// Functions by their place in the template and the types of their arguments.
    pub instances: FxHashMap<(usize, Vec<Type>), FunctionId>,
    /// Statements and expressions being translated, one within another.
    pub depth: usize,
    /// Statements and expressions translated so far.
    pub work: usize,
    /// Whether arrays of unequal ranges pair up by subscript, over the left one's range.
    pub pairs_loosely: bool,
    globals: FxHashMap<&'a str, Vec<Id>>,
}

impl<'a> Builder<'a> {
    pub fn new(template: &'a Template, state: &'a State) -> Self {
        let mut program = Program::default();
        let mut globals: FxHashMap<&str, Vec<_>> = FxHashMap::default();
        for global in &state.globals {
            let id = program.add_variable(&global.name, global.of.clone(), Role::Global);
            program.variables[id].unallocated = global.shape.is_some() && global.values.is_empty();
            globals.entry(&global.name).or_default().push(id);
        }
        let [count, truth] = [Element::Integer, Element::Bool].map(|each| Type::new(each, 0));
        program.phase = program.add_variable("phase_now", count, Role::Setting);
        program.sd_phase = program.add_variable("sd_phase", truth, Role::Setting);
        Self {
            template,
            state,
            program,
            frame: Frame::default(),
            instances: FxHashMap::default(),
            depth: 0,
            work: 0,
            pairs_loosely: false,
            globals,
        }
    }

    pub fn lookup(&self, name: &str) -> Option<Id> {
        let mut scopes = self.frame.scopes.iter().rev();
        let local = scopes.find_map(|scope| scope.get(name));
        let visible =
            |id: &&Id| !self.frame.is_free || self.state.globals[**id].section == Section::Globals;
        local
            .or_else(|| self.globals.get(name)?.iter().rfind(visible))
            .copied()
    }

    pub fn declare(&mut self, name: &str, of: Type, role: Role) -> Id {
        let id = self.program.add_variable(name, of, role);
        if let Some(scope) = self.frame.scopes.last_mut() {
            scope.insert(name.to_owned(), id);
        }
        id
    }

    /// A number that the template does not name.
    pub fn temporary(&mut self, name: &str, element: Element) -> Id {
        self.program
            .add_variable(name, Type::new(element, 0), Role::Local)
    }

    pub fn is_function(&self, name: &str) -> bool {
        self.template.functions.iter().any(|each| each.name == name)
    }

    pub fn read(&self, variable: Id) -> Value {
        let of = self.program.variables[variable].of.clone();
        Value::typed(Term::variable(variable), of)
    }

    pub fn push(&mut self, step: Step) {
        self.frame.steps.push(step);
    }

    pub fn emit(&mut self, kind: Kind, terms: impl IntoIterator<Item = Term>, span: &Span) {
        self.push(Step::new(kind, terms, span));
    }

    pub fn refuse(&mut self, error: Diagnostic, span: &Span) {
        self.emit(Kind::Refuse(Refusal(error)), [], span);
    }

    /// The steps that `build` emits, set aside, with its result.
    pub fn collect<T>(&mut self, build: impl FnOnce(&mut Self) -> T) -> (Vec<Step>, T) {
        let outer = std::mem::take(&mut self.frame.steps);
        self.frame.scopes.push(FxHashMap::default());
        let result = build(self);
        self.frame.scopes.pop();
        (std::mem::replace(&mut self.frame.steps, outer), result)
    }

    /// An operation on each pair of cells.
    pub fn paired(&self, left: Term, operator: BinaryOp, right: Term, rank: usize) -> Term {
        match self.pairing(operator.symbol(), rank) {
            Some(name) => Term::call(&name, [left, right]),
            None => left.join(operator, right),
        }
    }

    /// The library's function for an operator, or for `=`, where ranges may differ.
    pub fn pairing(&self, symbol: &str, rank: usize) -> Option<String> {
        super::library::paired(symbol, rank).filter(|_| self.pairs_loosely)
    }

    /// Counts work and depth, as calls nest and a `switch` repeats its cases.
    pub fn limit(&mut self, span: &Span) -> Option<Diagnostic> {
        const MOST_WORK: usize = 2_000_000;
        const DEEPEST: usize = 2500;
        self.work += 1;
        (self.work > MOST_WORK || self.depth > DEEPEST).then(|| {
            Diagnostic::error("admb_too_large", "the procedure is too large or too deeply nested to translate")
                .at(span, "")
                .help("look for functions that call one another with ever new types, or for `switch` within `switch`")
        })
    }
}

pub fn unsupported(what: impl std::fmt::Display, span: &Span) -> Diagnostic {
    Diagnostic::error("admb_unsupported", format!("Redd does not support {what}"))
        .at(span, "this can affect the objective")
        .help("rewrite it with what docs/admb.md lists")
}

pub fn refused(
    what: impl std::fmt::Display,
    span: &Span,
    parts: impl IntoIterator<Item = Term>,
) -> Value {
    let head = Head::Refused(Refusal(unsupported(what, span)));
    Value::new(Term::new(head, parts), Element::Real, 0)
}

pub fn codes(values: impl IntoIterator<Item = Value>) -> impl Iterator<Item = Term> {
    values.into_iter().map(|value| value.code)
}

/// "a vector", for messages.
pub fn describe(of: &Type) -> String {
    match (&of.element, of.rank) {
        _ if of.pointer => "a pointer".into(),
        (Element::Class(name), _) => format!("a `{name}`"),
        (Element::Text, _) => "text".into(),
        (_, 0) => "a number".into(),
        (_, 1) => "a vector".into(),
        (_, 2) => "a matrix".into(),
        (_, rank) => format!("a {rank}-dimensional array"),
    }
}

//! The state of a translation: names in scope, the functions met so far, and typed values.
//!
//! Nothing here fails. What cannot be translated becomes refused code, which is an error only if it
//! survives trimming and is then reached with the data.

use rustc_hash::FxHashMap;

use super::code::{Code, FunctionId, Head, Program, Role, Step, StepKind, VariableId};
use crate::admb::run::{Contents, Section, State};
use crate::admb::syntax::{Element, Template, Type};
use crate::diagnostic::{Diagnostic, Span};

/// Code with its C++ type, which decides what division, `*` and assignment mean.
#[derive(Clone)]
pub struct Value {
    pub code: Code,
    pub of: Type,
}

impl Value {
    pub fn new(code: Code, element: Element, rank: usize) -> Self {
        Self {
            code,
            of: Type::new(element, rank),
        }
    }

    pub fn integer(code: Code) -> Self {
        Self::new(code, Element::Integer, 0)
    }

    pub fn truth(code: Code) -> Self {
        Self::new(code, Element::Bool, 0)
    }

    /// A real result that has derivatives if any of its inputs has.
    pub fn computed(code: Code, rank: usize, inputs: &[Value]) -> Self {
        let differentiable = inputs.iter().any(|input| input.of.differentiable);
        Self {
            code,
            of: Type {
                differentiable,
                ..Type::new(Element::Real, rank)
            },
        }
    }

    pub fn is_whole(&self) -> bool {
        matches!(self.of.element, Element::Integer | Element::Bool)
    }

    pub fn is_numeric(&self) -> bool {
        (self.is_whole() || self.of.element == Element::Real) && !self.of.pointer
    }

    /// As C++ converts to `int`.
    pub fn whole(self) -> Code {
        match self.code.as_number() {
            _ if self.is_whole() => self.code,
            Some(number) => Code::number(number.trunc()),
            None => Code::builtin("trunc", [self.code]),
        }
    }

    /// As C++ converts to `bool`.
    pub fn condition(self) -> Code {
        match self.of.element {
            Element::Bool => self.code,
            _ => self.code.with("!=", Code::number(0.0)),
        }
    }

    pub fn converted(self, to: &Type) -> Code {
        match to.element {
            Element::Integer => self.whole(),
            Element::Bool => self.condition(),
            _ => self.code,
        }
    }
}

/// The variables that stand for ADMB's own state.
#[derive(Clone, Copy)]
pub struct Settings {
    pub phase: VariableId,
    pub sd_phase: VariableId,
}

/// What changes from one function to the next.
#[derive(Default)]
pub struct Frame {
    pub scopes: Vec<FxHashMap<String, VariableId>>,
    pub function: Option<FunctionId>,
    /// A C++ function outside the model's class, which sees only GLOBALS_SECTION.
    pub is_free: bool,
    pub steps: Vec<Step>,
}

pub struct Builder<'a> {
    pub template: &'a Template,
    pub state: &'a State,
    pub program: Program,
    pub settings: Settings,
    pub frame: Frame,
    /// Functions by their place in the template and the types of their arguments.
    pub instances: FxHashMap<(usize, Vec<Type>), FunctionId>,
    /// For each container of parameters asked about by `active`, the array of its members' phases.
    pub phase_tables: Vec<(VariableId, VariableId)>,
    /// Statements and expressions being translated, one within another.
    pub depth: usize,
    /// Statements and expressions translated so far.
    pub work: usize,
    /// Whether arrays of unequal ranges pair up by subscript, over the left one's range.
    pub pairs_loosely: bool,
    globals: FxHashMap<&'a str, Vec<VariableId>>,
}

impl<'a> Builder<'a> {
    pub fn new(template: &'a Template, state: &'a State) -> Self {
        let mut program = Program::default();
        let mut globals: FxHashMap<&str, Vec<_>> = FxHashMap::default();
        for global in &state.globals {
            let id = program.add_variable(&global.name, global.of.clone(), Role::Global);
            let empty =
                matches!(&global.contents, Contents::Numbers { values, .. } if values.is_empty());
            program.variables[id].unallocated = empty;
            globals.entry(&global.name).or_default().push(id);
        }
        let mut setting =
            |name, element| program.add_variable(name, Type::new(element, 0), Role::Setting);
        let settings = Settings {
            phase: setting("phase_now", Element::Integer),
            sd_phase: setting("sd_phase", Element::Bool),
        };
        Self {
            template,
            state,
            program,
            settings,
            frame: Frame::default(),
            instances: FxHashMap::default(),
            phase_tables: Vec::new(),
            depth: 0,
            work: 0,
            pairs_loosely: false,
            globals,
        }
    }

    pub fn lookup(&self, name: &str) -> Option<VariableId> {
        let local = self
            .frame
            .scopes
            .iter()
            .rev()
            .find_map(|scope| scope.get(name));
        let visible = |id: &&VariableId| {
            !self.frame.is_free || self.state.globals[**id].section == Section::Globals
        };
        local
            .or_else(|| self.globals.get(name)?.iter().rfind(visible))
            .copied()
    }

    pub fn declare(&mut self, name: &str, of: Type, role: Role) -> VariableId {
        let id = self.program.add_variable(name, of, role);
        if let Some(scope) = self.frame.scopes.last_mut() {
            scope.insert(name.to_owned(), id);
        }
        id
    }

    pub fn read(&self, variable: VariableId) -> Value {
        Value {
            code: Code::variable(variable),
            of: self.program.variables[variable].of.clone(),
        }
    }

    pub fn emit(&mut self, kind: StepKind, span: &Span) {
        self.frame.steps.push(Step::new(kind, span));
    }

    /// The steps that `build` emits, set aside, with its result.
    pub fn collect<T>(&mut self, build: impl FnOnce(&mut Self) -> T) -> (Vec<Step>, T) {
        let outer = std::mem::take(&mut self.frame.steps);
        self.frame.scopes.push(FxHashMap::default());
        let result = build(self);
        self.frame.scopes.pop();
        (std::mem::replace(&mut self.frame.steps, outer), result)
    }

    /// An operation on each pair of cells. `=` gives the right one's.
    pub fn paired(&self, left: Code, symbol: &'static str, right: Code, rank: usize) -> Code {
        match super::library::paired(symbol, rank).filter(|_| self.pairs_loosely) {
            Some(name) => Code::library(&name, [left, right]),
            None if symbol == "=" => right,
            None => left.with(symbol, right),
        }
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

pub fn refused(what: impl std::fmt::Display, span: &Span, parts: impl Into<Vec<Code>>) -> Value {
    Value::new(
        Code::new(Head::Refused(unsupported(what, span)), parts),
        Element::Real,
        0,
    )
}

pub fn codes(values: impl IntoIterator<Item = Value>) -> Vec<Code> {
    values.into_iter().map(|value| value.code).collect()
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

//! The checker: what every name means, and every mistake that shows without the data.
//!
//! A faulty declaration is marked and the rest go on to be lowered, so that one run also reports
//! the mistakes that only the data reveal.
//!
//! Names are declared here. `declaration`, `term`, `procedure` and `expression` then bind each use,
//! and `dependence` and `lint` go over the uses that they found.

mod builtin;
mod declaration;
mod dependence;
mod expression;
mod lint;
mod procedure;
mod term;

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

pub use builtin::{Builtin, Component, Compound, DatePart, MatrixFunction, Reduction};
pub use dependence::Purpose;
pub use term::Series;

use crate::diagnostic::{Diagnostic, Span};
use crate::distribution::Family;
use crate::syntax::{Declaration, DeclarationKind, Expr, Name, StepKind};

pub type SymbolId = usize;

/// A dimension or a variable.
pub struct Symbol {
    pub name: Name,
    /// Of its whole definition.
    pub span: Span,
    pub declaration: usize,
    /// Its place among the arrays of a `data` statement, or the steps of a procedure.
    pub item: usize,
    pub kind: SymbolKind,
    pub is_random: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SymbolKind {
    Dimension,
    Constant,
    Data,
    Unknown,
    Equation,
    /// An outermost `var` of a procedure.
    Variable,
}

/// What a name, or the function of a call, refers to.
#[derive(Clone, Copy, Debug)]
pub enum Binding {
    None,
    /// A place in the frame. Binders, arguments and `var`s take places in the order written.
    Local(u32),
    Global(SymbolId),
    Number(f64),
    Missing,
    /// The declaration of a user's function.
    Function(usize),
    Builtin(Builtin),
    /// With the form of its arguments.
    Distribution(Family, usize),
    Series(Series),
}

#[derive(Default)]
pub struct Checked {
    pub declarations: Vec<Declaration>,
    /// The span of each expression.
    pub spans: Arc<[Span]>,
    pub symbols: Vec<Symbol>,
    /// The symbols that each declaration defines, in order.
    pub defined: Vec<std::ops::Range<SymbolId>>,
    bindings: Vec<Binding>,
    term_names: FxHashSet<String>,
    /// Which declarations have errors.
    pub faulty: Vec<bool>,
    pub errors: Vec<Diagnostic>,
    pub warnings: Vec<Diagnostic>,
}

impl Checked {
    #[inline]
    pub fn binding(&self, expr: &Expr) -> Binding {
        self.bindings[expr.id as usize]
    }

    /// Whether a term or a penalty is given this name.
    pub fn has_named_term(&self, name: &str) -> bool {
        self.term_names.contains(name)
    }

    /// The cell or slice of an unknown that the left side of a `process` is a density for. Anything may
    /// be added to it; of several unknowns, it is the first that is random, or else has subscripts.
    pub fn subject<'e>(&self, left: &'e Expr) -> Option<(&'e Expr, SymbolId)> {
        let added = left.summands().into_iter().filter(|each| each.0);
        let unknowns = added
            .filter_map(|(_, each)| Some((each, self.symbol(each.base(), SymbolKind::Unknown)?)));
        unknowns.min_by_key(|&(each, symbol)| {
            (!self.symbols[symbol].is_random, each.as_name().is_some())
        })
    }

    /// The symbol that an expression names, if it is of this kind.
    pub fn symbol(&self, expr: &Expr, kind: SymbolKind) -> Option<SymbolId> {
        match self.binding(expr) {
            Binding::Global(symbol) if self.symbols[symbol].kind == kind => Some(symbol),
            _ => None,
        }
    }
}

pub fn check(declarations: Vec<Declaration>, spans: Vec<Span>) -> Checked {
    let mut checker = Checker {
        declarations: &declarations,
        checked: Checked {
            bindings: vec![Binding::None; spans.len()],
            spans: spans.into(),
            faulty: vec![false; declarations.len()],
            ..Checked::default()
        },
        ..Checker::default()
    };
    for (current, declaration) in declarations.iter().enumerate() {
        checker.current = current;
        checker.declare(declaration);
    }
    for (current, declaration) in declarations.iter().enumerate() {
        checker.current = current;
        checker.locals.clear();
        checker.declaration(declaration);
    }
    checker.verify_dependence();
    checker.lint();
    let checked = checker.checked;
    Checked {
        declarations,
        ..checked
    }
}

#[derive(Default)]
struct Checker<'a> {
    declarations: &'a [Declaration],
    checked: Checked,
    globals: FxHashMap<&'a str, SymbolId>,
    functions: FxHashMap<&'a str, usize>,
    /// Named terms, unnamed ones and constraints each have names of their own.
    terms: FxHashMap<(&'static str, &'a str), &'a Span>,
    /// The declaration being checked.
    current: usize,
    locals: Vec<Local<'a>>,
    place: Place,
    /// Each mention of a symbol or function, with the declaration that it is in.
    uses: Vec<(usize, Binding, Place)>,
    /// Expressions that must not depend on a parameter, with their declarations.
    data_only: Vec<(usize, &'a Expr, Purpose)>,
}

struct Local<'a> {
    name: &'a str,
    /// The dimension that a binder runs over.
    dimension: Option<SymbolId>,
    assignable: bool,
}

/// What surrounds the expression being checked.
#[derive(Clone, Copy, Default)]
struct Place {
    /// In a procedure or a block function.
    procedural: bool,
    in_function: bool,
    in_loop: bool,
    /// Under `size` or its kin, where the values of parameters do not matter.
    shape_only: bool,
}

impl<'a> Checker<'a> {
    fn error(&mut self, error: Diagnostic) {
        self.checked.faulty[self.current] = true;
        self.checked.errors.push(error);
    }

    fn reject(&mut self, code: &'static str, span: &Span, message: &str, fix: &str) {
        self.error(Diagnostic::error(code, message).at(span, "").help(fix));
    }

    fn declare(&mut self, declaration: &'a Declaration) {
        use SymbolKind::*;
        let (span, first) = (&declaration.span, self.checked.symbols.len());
        match &declaration.kind {
            DeclarationKind::Use(_) | DeclarationKind::Report(_) => {}
            DeclarationKind::Dimension(each) => self.define(&each.name, span, Dimension, 0),
            DeclarationKind::Constant(name, _) => self.define(name, span, Constant, 0),
            DeclarationKind::DataFile(_, arrays) => {
                for (item, array) in arrays.iter().enumerate() {
                    let span = if arrays.len() == 1 { span } else { &array.span };
                    self.define(&array.name, span, Data, item);
                }
            }
            DeclarationKind::DataInline(array, _) => self.define(&array.name, span, Data, 0),
            DeclarationKind::Unknown(each) => self.define(&each.heading.name, span, Unknown, 0),
            DeclarationKind::Equation(each) => self.define(&each.heading.name, span, Equation, 0),
            DeclarationKind::Procedure(steps) => {
                for (item, step) in steps.iter().enumerate() {
                    if let StepKind::Variable(heading, _) = &step.kind {
                        self.define(&heading.name, &step.span, Variable, item);
                    }
                }
            }
            DeclarationKind::Function(function) => {
                let entry = self.functions.entry(&function.name.text);
                let first = *entry.or_insert(self.current);
                if let DeclarationKind::Function(earlier) = &self.declarations[first].kind
                    && first != self.current
                {
                    self.error(defined_twice(&function.name, &earlier.name.span));
                }
            }
            DeclarationKind::Term(term) => self.define_term(
                if term.named { "term" } else { "unnamed" },
                &term.heading.name,
            ),
            DeclarationKind::Penalty(heading, ..) => self.define_term("term", &heading.name),
            DeclarationKind::Constraint(heading, _) => {
                self.define_term("constraint", &heading.name)
            }
        }
        self.checked.defined.push(first..self.checked.symbols.len());
    }

    fn define(&mut self, name: &'a Name, span: &Span, kind: SymbolKind, item: usize) {
        let id = self.checked.symbols.len();
        let first = *self.globals.entry(&name.text).or_insert(id);
        if first != id {
            self.error(defined_twice(name, &self.checked.symbols[first].name.span));
        }
        let (name, span, declaration) = (name.clone(), span.clone(), self.current);
        self.checked.symbols.push(Symbol {
            name,
            span,
            declaration,
            item,
            kind,
            is_random: matches!(&self.declarations[declaration].kind, DeclarationKind::Unknown(each) if each.random),
        });
    }

    fn define_term(&mut self, class: &'static str, name: &'a Name) {
        if class == "term" {
            self.checked.term_names.insert(name.text.clone());
        }
        if let Some(first) = self.terms.insert((class, &name.text), &name.span) {
            let help = "give each term its own name, as in `prior second: x ~ ...`";
            self.error(defined_twice(name, first).help(help));
        }
    }
}

fn defined_twice(name: &Name, first: &Span) -> Diagnostic {
    Diagnostic::error("defined_twice", format!("`{name}` is defined twice"))
        .at(&name.span, "again here")
        .at(first, "first here")
        .help("rename one; to define an array by cases, use `if ... then ... else`")
}

//! Writes the tidied spec.

use std::collections::BTreeSet;

use rustc_hash::{FxHashMap, FxHashSet};

use super::define::Equation;
use super::program::{Program, Role};
use super::tree::{Head, Id, Kind, Step, Term, walk_terms};
use crate::syntax::BinaryOp;

const COUNTERS: [&str; 6] = ["i", "j", "k", "l", "m", "n"];
const ATOM: u8 = u8::MAX;

pub struct Printed {
    pub text: String,
    /// Where the text of each equation starts and ends.
    pub places: Vec<(std::ops::Range<usize>, Id)>,
    pub steps: usize,
    /// The arrays that must have the same values as in the translation.
    pub kept: Vec<String>,
}

struct Printer<'a> {
    wanted: &'a [String],
    names: FxHashMap<Id, String>,
    /// The names in scope.
    taken: Vec<String>,
    text: String,
}

pub fn print(
    program: &Program,
    wanted: &[String],
    mut equations: Vec<Equation>,
    mut steps: Vec<Step>,
) -> Printed {
    let (variables, functions) = reachable(program, &equations, &steps);
    equations.retain(|equation| variables.contains(&equation.id));
    steps.retain(|step| !matches!(step.kind, Kind::Declare(id) if !variables.contains(&id) && step.terms.iter().all(|term| !term.any(&|part| matches!(part.head, Head::Call(_))))));
    let mut printer = Printer {
        wanted,
        names: FxHashMap::default(),
        taken: program.headings.keys().cloned().collect(),
        text: String::new(),
    };
    let declared = steps.iter().filter_map(|step| match step.kind {
        Kind::Declare(id) => Some(id),
        _ => None,
    });
    let mut outermost: Vec<_> = equations
        .iter()
        .map(|each| each.id)
        .chain(declared)
        .collect();
    outermost.sort_by_key(|id| !program.visible.contains(id));
    outermost
        .into_iter()
        .for_each(|id| drop(printer.introduce(id)));

    let reported = |id: Id| {
        program
            .pieces
            .iter()
            .any(|piece| matches!(&piece.role, Role::Report(term) if term.id() == Some(id)))
    };
    let mut ranks: FxHashMap<Id, usize> = equations
        .iter()
        .map(|each| (each.id, each.binders.len()))
        .collect();
    for step in &steps {
        if let Kind::Declare(id) = step.kind {
            ranks.insert(id, step.terms.len() - 1);
        }
    }
    let rank = |array: &Term| match &array.head {
        Head::Name(name) => program.headings.get(name).map(Vec::len),
        _ => ranks.get(&array.id()?).copied(),
    };
    for equation in &mut equations {
        let terms = equation.binders.iter_mut().chain([&mut equation.value]);
        terms.for_each(|term| spell_slices(term, &rank));
    }
    let mut places = Vec::new();
    for piece in &program.pieces {
        match &piece.role {
            Role::Function(name) if !functions.contains(name.as_str()) => {}
            Role::Report(term) if equations.iter().any(|each| term.id() == Some(each.id)) => {}
            Role::Procedure => {
                let (before, after) = around_procedure(&equations, &steps);
                printer.text.push('\n');
                for group in [before, after].iter().enumerate() {
                    if group.0 == 1 && !steps.is_empty() {
                        printer.text.push_str("\nprocedure {\n");
                        printer.block(&steps);
                        printer.text.push_str("}\n\n");
                    }
                    for equation in group.1 {
                        let start = printer.text.len();
                        printer.equation(
                            equation,
                            if reported(equation.id) {
                                "report"
                            } else {
                                "let"
                            },
                        );
                        places.push((start..printer.text.len(), equation.id));
                    }
                }
            }
            _ => printer.text.push_str(&piece.text),
        }
    }
    let mut count = 0;
    super::tree::walk_steps(&steps, &mut |_| count += 1);
    let kept = program
        .visible
        .iter()
        .filter(|id| variables.contains(id) && !program.scratch.contains(id));
    let kept = kept.map(|id| program.names[*id].clone()).collect();
    Printed {
        text: printer.text,
        places,
        steps: count,
        kept,
    }
}

/// Outside a procedure, a row is written `m[i, :]`.
fn spell_slices(term: &mut Term, rank: &impl Fn(&Term) -> Option<usize>) {
    term.parts
        .iter_mut()
        .for_each(|part| spell_slices(part, rank));
    if term.head == Head::Index {
        let length = rank(&term.parts[0]).map_or(0, |rank| rank + 1);
        term.parts
            .resize(length.max(term.parts.len()), Term::new(Head::All, []));
    }
}

/// The equations that do not need the procedure's results, and those that do.
fn around_procedure<'e>(
    equations: &'e [Equation],
    steps: &[Step],
) -> (Vec<&'e Equation>, Vec<&'e Equation>) {
    let mut results = FxHashSet::default();
    for step in steps {
        if let Kind::Declare(id) = step.kind {
            results.insert(id);
        }
    }
    equations.iter().partition(|equation| {
        let later = equation
            .value
            .any(&|part| part.id().is_some_and(|id| results.contains(&id)));
        !(later && results.insert(equation.id))
    })
}

/// The variables and functions that the objective, the reports and the procedure need.
fn reachable(
    program: &Program,
    equations: &[Equation],
    steps: &[Step],
) -> (BTreeSet<Id>, BTreeSet<String>) {
    let (mut variables, mut functions) = (BTreeSet::new(), BTreeSet::new());
    let mut waiting = Vec::new();
    program
        .uses
        .iter()
        .for_each(|term| term.walk(&mut |part| waiting.push(part)));
    walk_terms(steps, &mut |part| waiting.push(part));
    while let Some(term) = waiting.pop() {
        match &term.head {
            Head::Variable(id) if variables.insert(*id) => {
                let equations = equations.iter().filter(|each| each.id == *id);
                let terms = equations.flat_map(|each| each.binders.iter().chain([&each.value]));
                terms.for_each(|term| term.walk(&mut |part| waiting.push(part)));
            }
            Head::Call(name) if functions.insert(name.clone()) => {
                let body = program
                    .functions
                    .get(name)
                    .map_or(&[][..], |function| &function.body);
                walk_terms(body, &mut |part| waiting.push(part));
            }
            _ => {}
        }
    }
    (variables, functions)
}

impl Printer<'_> {
    fn introduce(&mut self, id: Id) -> String {
        let wanted = self.wanted.get(id).map_or("", String::as_str);
        let free = |name: &String| !self.taken.contains(name);
        let usual = match wanted.is_empty() || COUNTERS.contains(&wanted) {
            true => &COUNTERS[..],
            false => &[],
        };
        let usual = [&wanted]
            .into_iter()
            .chain(usual)
            .filter(|name| !name.is_empty())
            .map(|name| name.to_string());
        let stem = if wanted.is_empty() { "i" } else { wanted };
        let name = usual
            .chain((2..).map(|count| format!("{stem}_{count}")))
            .find(free)
            .unwrap_or_default();
        self.taken.push(name.clone());
        self.names.insert(id, name.clone());
        name
    }

    fn comments(&mut self, comments: &[String]) {
        comments
            .iter()
            .for_each(|comment| self.text += &format!("#{comment}\n"));
    }

    fn equation(&mut self, equation: &Equation, keyword: &str) {
        if !equation.comments.is_empty() {
            self.text.push('\n');
        }
        self.comments(&equation.comments);
        let line = format!(
            "{keyword} {}{}\n",
            self.names[&equation.id].clone(),
            self.definition(&equation.binders, &equation.value)
        );
        self.text += &line;
    }

    /// `[i in year] = value`
    fn definition(&mut self, binders: &[Term], value: &Term) -> String {
        let outer = self.taken.len();
        let used = |id: Id| binders.iter().chain([value]).any(|term| term.mentions(id));
        let binder = |binder: &Term| match binder.id().is_some_and(used) || binder.parts.len() > 1 {
            true => self.term(binder, 0),
            false => self.term(&binder.parts[0], 0),
        };
        let mut heading: Vec<_> = binders.iter().map(binder).collect();
        // A bare dimension binds its own name, which it can do only once.
        for at in 1..heading.len() {
            if heading[..at].contains(&heading[at]) {
                heading[at] = self.term(&binders[at], 0);
            }
        }
        let heading = if heading.is_empty() {
            String::new()
        } else {
            format!("[{}]", heading.join(", "))
        };
        let text = format!("{heading} = {}", self.term(value, 0));
        self.taken.truncate(outer);
        text
    }

    fn block(&mut self, steps: &[Step]) {
        let outer = self.taken.len();
        steps.iter().for_each(|step| self.step(step));
        self.taken.truncate(outer);
    }

    fn step(&mut self, step: &Step) {
        self.comments(&step.comments);
        let outer = self.taken.len();
        let line = match (&step.kind, &step.terms[..]) {
            (Kind::Declare(id), [binders @ .., value]) => {
                let definition = self.definition(binders, value);
                let name = self
                    .names
                    .get(id)
                    .cloned()
                    .unwrap_or_else(|| self.introduce(*id));
                format!("var {name}{definition}")
            }
            (Kind::Alias(id), [view]) => {
                let view = self.term(view, 0);
                format!("alias {} = {view}", self.introduce(*id))
            }
            (Kind::Repoint, [name, view]) => {
                format!("alias {} := {}", self.term(name, 0), self.term(view, 0))
            }
            (Kind::Assign(operator), [target, value]) => {
                let sign = operator.map_or("", BinaryOp::symbol);
                format!("{} {sign}= {}", self.term(target, 0), self.term(value, 0))
            }
            (Kind::While, [condition, limit]) => format!(
                "while {} limit {}",
                self.term(condition, 0),
                self.term(limit, 0)
            ),
            (Kind::Fail(message), _) => format!("fail \"{message}\""),
            (kind, terms) => {
                let keyword = match kind {
                    Kind::For => "for ",
                    Kind::While => "while ",
                    Kind::If => "if ",
                    Kind::Break => "break",
                    Kind::Continue => "continue",
                    Kind::Return => "return ",
                    _ => "",
                };
                format!("{keyword}{}", self.list(terms))
            }
        };
        self.text += &line;
        let [body, rest @ ..] = &step.blocks[..] else {
            return self.text.push('\n');
        };
        self.text += " {\n";
        self.block(body);
        self.taken.truncate(outer);
        match rest.first().map_or(&[][..], Vec::as_slice) {
            [] => {}
            [only] if only.kind == Kind::If && only.comments.is_empty() => {
                self.text += "} else ";
                return self.step(only);
            }
            otherwise => {
                self.text += "} else {\n";
                self.block(otherwise);
            }
        }
        self.text += "}\n";
    }

    fn list(&mut self, terms: &[Term]) -> String {
        let items: Vec<_> = terms.iter().map(|term| self.term(term, 0)).collect();
        items.join(", ")
    }

    /// In brackets if it binds less tightly than `needed`.
    fn term(&mut self, term: &Term, needed: u8) -> String {
        let (text, strength) = match (&term.head, &term.parts[..]) {
            (Head::Number(value), _) => {
                let plain = *value == 0.0 || (1e-4..1e15).contains(&value.abs());
                let text = if plain {
                    value.to_string()
                } else {
                    format!("{value:e}")
                };
                (
                    text,
                    if *value < 0.0 {
                        BinaryOp::NEGATION
                    } else {
                        ATOM
                    },
                )
            }
            (Head::Name(name), _) => (name.clone(), ATOM),
            (Head::Variable(id), _) => (
                self.names
                    .get(id)
                    .or(self.wanted.get(*id))
                    .cloned()
                    .unwrap_or_default(),
                ATOM,
            ),
            (Head::Negate, [inner]) => (
                format!("-{}", self.term(inner, BinaryOp::NEGATION + 1)),
                BinaryOp::NEGATION,
            ),
            (Head::Not, [inner]) => (format!("not {}", self.term(inner, ATOM)), BinaryOp::NOT),
            (Head::Binary(operator), [left, right]) => {
                let strength = operator.precedence();
                let chains = *operator != BinaryOp::Power && strength != BinaryOp::COMPARISON;
                let (left, right) = (
                    self.term(left, strength + u8::from(!chains)),
                    self.term(right, strength + 1),
                );
                let gap = if matches!(operator, BinaryOp::Power | BinaryOp::Range) {
                    ""
                } else {
                    " "
                };
                (
                    format!("{left}{gap}{}{gap}{right}", operator.symbol()),
                    strength,
                )
            }
            (Head::If, [condition, then, otherwise]) => {
                let (condition, then) = (self.term(condition, 1), self.term(then, 1));
                (
                    format!(
                        "if {condition} then {then} else {}",
                        self.term(otherwise, 0)
                    ),
                    0,
                )
            }
            (Head::Index, [array, subscripts @ ..]) => (
                format!("{}[{}]", self.term(array, ATOM), self.list(subscripts)),
                ATOM,
            ),
            (Head::Call(name), arguments) => (format!("{name}({})", self.list(arguments)), ATOM),
            (Head::Over(name), [binders @ .., body]) => {
                let (outer, names) = (self.taken.len(), self.names.clone());
                let inside = format!("{}: {}", self.list(binders), self.term(body, 0));
                self.taken.truncate(outer);
                self.names = names;
                (
                    name.as_ref()
                        .map_or_else(|| format!("[{inside}]"), |name| format!("{name}({inside})")),
                    ATOM,
                )
            }
            (Head::Binder(id), [set, filter @ ..]) => {
                let set = self.term(set, BinaryOp::COMPARISON + 1);
                let name = self.introduce(*id);
                let filter = filter.first().map_or(String::new(), |filter| {
                    format!(" where {}", self.term(filter, 1))
                });
                (format!("{name} in {set}{filter}"), ATOM)
            }
            (Head::All, _) => (":".into(), ATOM),
            (_, items) => (format!("[{}]", self.list(items)), ATOM),
        };
        if strength < needed {
            format!("({text})")
        } else {
            text
        }
    }
}

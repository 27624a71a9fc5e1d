//! Lays out the tidied spec: its equations around what is left of the procedure.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;

use super::access::Ids;
use super::define::Equation;
use super::program::{Program, Role};
use crate::admb::tree::{Head, Id, Kind, Printer, Step, Term, Text, walk_steps, walk_terms};

pub struct Printed {
    pub text: String,
    /// Where the text of each equation starts and ends.
    pub places: Vec<(std::ops::Range<usize>, Id)>,
    pub steps: usize,
    /// The arrays that must have the same values as in the translation.
    pub kept: Vec<String>,
}

impl Printed {
    pub fn equation_at(&self, at: usize) -> Option<Id> {
        let found = self.places.iter().find(|(place, _)| place.contains(&at));
        found.map(|(_, id)| *id)
    }
}

pub fn print(
    program: &Program,
    wanted: &[String],
    mut equations: Vec<Equation>,
    mut steps: Vec<Step>,
) -> Printed {
    let (variables, functions) = reachable(program, &equations, &steps);
    equations.retain(|equation| variables.contains(&equation.id));
    let is_unused = |step: &Step| {
        let calls = step.walk().any(|part| part.callee().is_some());
        matches!(step.kind, Kind::Declare(id) if !variables.contains(&id)) && !calls
    };
    steps.retain(|step| !is_unused(step));
    // Each name at the top of the spec, with its rank.
    let declared = steps.iter().filter_map(|step| match step.kind {
        Kind::Declare(id) => Some((id, step.terms.len() - 1)),
        _ => None,
    });
    let defined = equations.iter().map(|each| (each.id, each.binders.len()));
    let mut outermost: Vec<_> = defined.chain(declared.clone()).collect();
    outermost.sort_by_key(|(id, _)| !program.visible.contains(id));

    let ranks: FxHashMap<_, _> = outermost.iter().copied().collect();
    let rank = |array: &Term| match &array.head {
        Head::Name(name) => program.headings.get(name).map(Vec::len),
        _ => ranks.get(&array.id()?).copied(),
    };
    for equation in &mut equations {
        let terms = equation.binders.iter_mut().chain([&mut equation.value]);
        terms.for_each(|term| spell_slices(term, &rank));
    }
    // Equations that need the procedure's results come after it.
    let mut results: Ids = declared.map(|(id, _)| id).collect();
    let (after, before): (Vec<_>, Vec<_>) = equations.iter().partition(|equation| {
        let mut reads = equation.value.walk().filter_map(Term::id);
        reads.any(|id| results.contains(&id)) && results.insert(equation.id)
    });

    let (mut text, mut places) = (Text::default(), Vec::new());
    let mut printer = Printer::new(wanted, &mut text);
    program
        .headings
        .keys()
        .for_each(|name| drop(printer.scope.take(name)));
    outermost
        .iter()
        .for_each(|(id, _)| drop(printer.declare(*id)));
    let mut write = |printer: &mut Printer, equation: &Equation| {
        let (id, start) = (equation.id, printer.text.text.len());
        if !equation.comments.is_empty() {
            printer.text.gap();
        }
        printer.text.comments(&equation.comments);
        let reported = program
            .pieces
            .iter()
            .any(|piece| piece.role == Role::Report(id));
        let keyword = if reported { "report" } else { "let" };
        let definition = printer.definition(&equation.binders, &equation.value);
        let line = format!("{keyword} {}{definition}", printer.declare(id));
        printer.text.line(&line, None);
        places.push((start..printer.text.text.len(), id));
    };
    for piece in &program.pieces {
        match &piece.role {
            Role::Function(name) if !functions.contains(name.as_str()) => {}
            Role::Report(id) if equations.iter().any(|each| each.id == *id) => {}
            Role::Procedure => {
                printer.text.gap();
                before.iter().for_each(|each| write(&mut printer, each));
                if !steps.is_empty() {
                    printer.text.gap();
                    printer.text.line("procedure {", None);
                    printer.block(&steps);
                    printer.text.line("}", None);
                    printer.text.gap();
                }
                after.iter().for_each(|each| write(&mut printer, each));
            }
            _ => printer.text.text.push_str(&piece.text),
        }
    }
    let is_kept = |id: &&Id| variables.contains(id) && !program.scratch.contains(id);
    let kept = program.visible.iter().filter(is_kept);
    Printed {
        text: text.text,
        places,
        steps: walk_steps(&steps).count(),
        kept: kept.map(|id| program.names[*id].clone()).collect(),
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

/// The variables and functions that the objective, the reports and the procedure need.
fn reachable(program: &Program, equations: &[Equation], steps: &[Step]) -> (Ids, BTreeSet<String>) {
    let (mut variables, mut functions) = (Ids::new(), BTreeSet::new());
    let uses = program.uses.iter().flat_map(Term::walk);
    let mut waiting: Vec<_> = uses.chain(walk_terms(steps)).collect();
    while let Some(term) = waiting.pop() {
        match &term.head {
            Head::Variable(id) if variables.insert(*id) => {
                let equations = equations.iter().filter(|each| each.id == *id);
                let terms = equations.flat_map(|each| each.binders.iter().chain([&each.value]));
                waiting.extend(terms.flat_map(Term::walk));
            }
            Head::Call(name) if functions.insert(name.clone()) => {
                let function = program.functions.get(name).into_iter();
                waiting.extend(function.flat_map(|function| walk_terms(&function.body)));
            }
            _ => {}
        }
    }
    (variables, functions)
}

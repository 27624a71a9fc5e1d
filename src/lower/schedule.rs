//! The order in which declarations and cells are lowered, their cycles, and which have failed.

use super::stop::{Lowered, Stop};
use super::value::Globals;
use crate::check::{Checked, SymbolId};
use crate::diagnostic::{Diagnostic, Span};
use crate::syntax::DeclarationKind;

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Waiting,
    Busy,
    Ready,
    Failed,
}

pub struct Schedule<'a> {
    checked: &'a Checked,
    /// Of each declaration.
    states: Vec<State>,
    /// The declarations being prepared, outermost first.
    preparing: Vec<usize>,
    /// The cells being computed, each needed by the one before.
    pub chain: Vec<(SymbolId, usize)>,
    pub errors: Vec<Diagnostic>,
}

impl<'a> Schedule<'a> {
    pub fn new(checked: &'a Checked) -> Self {
        let state = |&faulty: &bool| {
            if faulty {
                State::Failed
            } else {
                State::Waiting
            }
        };
        Self {
            checked,
            states: checked.faulty.iter().map(state).collect(),
            preparing: Vec::new(),
            chain: Vec::new(),
            errors: checked.errors.clone(),
        }
    }

    /// The declarations that give sizes, and then the rest, so that few are first met by demand.
    pub fn order(&self) -> [Vec<usize>; 2] {
        let stage = |&at: &usize| match self.checked.declarations[at].kind {
            DeclarationKind::Dimension(_) | DeclarationKind::Constant(..) => 0,
            DeclarationKind::DataFile(..) | DeclarationKind::DataInline(..) => 1,
            DeclarationKind::Unknown(_) => 2,
            DeclarationKind::Equation(_)
            | DeclarationKind::Procedure(_)
            | DeclarationKind::Report(_) => 3,
            _ => 4,
        };
        let (sizes, mut rest): (_, Vec<_>) = (0..self.states.len()).partition(|at| stage(at) == 0);
        rest.sort_by_key(stage);
        [sizes, rest]
    }

    #[inline]
    pub fn is_ready(&self, declaration: usize) -> bool {
        self.states[declaration] == State::Ready
    }

    pub fn any_failed(&self) -> bool {
        self.states.contains(&State::Failed)
    }

    /// Stops quietly if the declaration has failed.
    #[inline]
    pub fn verify_sound(&self, declaration: usize) -> Lowered<()> {
        match self.states[declaration] {
            State::Failed => Err(Stop::Reported),
            _ => Ok(()),
        }
    }

    pub fn begin(&mut self, declaration: usize) -> Lowered<()> {
        self.verify_sound(declaration)?;
        if std::mem::replace(&mut self.states[declaration], State::Busy) == State::Busy {
            return Err(self.declaration_cycle(declaration).into());
        }
        self.preparing.push(declaration);
        Ok(())
    }

    pub fn end(&mut self, lowered: Lowered<()>, declaration: usize) -> Lowered<()> {
        self.preparing.pop();
        self.states[declaration] = State::Ready;
        self.record(lowered, declaration);
        self.verify_sound(declaration)
    }

    /// Notes an error and fails its declaration, so that whatever needs it stops quietly.
    pub fn record(&mut self, lowered: Lowered<()>, declaration: usize) {
        if let Err(stop) = lowered {
            self.states[declaration] = State::Failed;
            if let Stop::Error(error) = stop {
                self.errors.push(error);
            }
        }
    }

    /// Fails the equation of every cell on the chain from `base` on.
    pub fn abandon_chain(&mut self, base: usize) {
        for (symbol, _) in self.chain.drain(base..) {
            self.states[self.checked.symbols[symbol].declaration] = State::Failed;
        }
    }

    pub fn cell_cycle(&self, globals: &Globals, symbol: SymbolId, cell: usize) -> Diagnostic {
        let start = self.chain.iter().rposition(|&link| link == (symbol, cell));
        let links = self.chain[start.unwrap_or(0)..].iter();
        let links = links.map(|&(symbol, cell)| globals.cell_name(symbol, cell));
        cycle(links.collect(), &self.checked.symbols[symbol].name.span)
            .help("a recurrence must refer to an earlier cell, such as `[y - 1]`, and start from one that refers to none; for an implicit equation use `solve`")
    }

    fn declaration_cycle(&self, declaration: usize) -> Diagnostic {
        let start = self.preparing.iter().rposition(|&at| at == declaration);
        let symbols = self.preparing[start.unwrap_or(0)..].iter();
        let symbols = symbols.filter_map(|&at| self.checked.defined[at].clone().next());
        let names: Vec<_> = symbols.map(|at| &self.checked.symbols[at].name).collect();
        let whole = &self.checked.declarations[declaration].span;
        let span = names.first().map_or(whole, |name| &name.span);
        cycle(names.iter().map(|name| name.text.clone()).collect(), span).help(
            "a dimension, a constant, data or a procedure cannot be defined from its own results",
        )
    }
}

fn cycle(mut links: Vec<String>, span: &Span) -> Diagnostic {
    let first = links.first().cloned().unwrap_or_default();
    if links.len() > 12 {
        let left_out = links.len() - 10;
        links.splice(6..6 + left_out, [format!("({left_out} more)")]);
    }
    links.push(first.clone());
    Diagnostic::error(
        "cycle",
        format!("{first} depends on itself: {}", links.join(" → ")),
    )
    .at(span, "")
}

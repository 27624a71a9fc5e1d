//! Draws new observations, and new random effects, from a model's `~` statements.

use rand::RngExt;
use rand_distr::StandardNormal;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use crate::diagnostic::Diagnostic;
use crate::distribution::Family;
use crate::estimate::StatementValues;
use crate::estimate::residuals::root_weight;
use crate::graph::{Node, Stage};
use crate::math::Random;
use crate::model::{Model, Shape, Statement, Term, TermKind};
use crate::words::list;

/// Where the observations' errors come from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Errors {
    /// Each term's own residuals, with replacement.
    Resampled,
    /// Each term's distribution.
    Parametric,
}

/// Which unknowns are drawn anew from their `process`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effects {
    Kept,
    Random,
    /// Parameters with a `process` too, such as recruitment deviations.
    Every,
}

/// How one term is drawn.
enum Source {
    Family,
    /// Standardised residuals.
    Pool(Vec<f64>),
    /// Least squares has no spread of its own: normal errors with the residuals' spread.
    Spread(f64),
}

#[derive(Clone, Copy)]
enum Step {
    Compute(Node),
    /// A term, and one of its statements.
    Draw(u32, u32),
}

pub struct Simulator<'a> {
    model: &'a Model,
    /// Of every node, at the parameters to simulate from.
    values: Vec<f64>,
    sources: Vec<Source>,
    /// In an order in which whatever a statement reads has already been drawn.
    steps: Vec<Step>,
    /// The declared bounds of the unknowns that are drawn.
    bounds: FxHashMap<Node, (f64, f64)>,
    pub warnings: Vec<Diagnostic>,
}

/// One simulated data set.
pub struct Draw {
    /// The new left side of each `observe`.
    pub observed: Vec<(Node, f64)>,
    /// The new value of each unknown that was drawn.
    pub effects: Vec<(Node, f64)>,
}

impl<'a> Simulator<'a> {
    /// `values` holds every node's value at the parameters to simulate from.
    pub fn new(
        model: &'a Model,
        values: Vec<f64>,
        errors: Errors,
        effects: Effects,
    ) -> Result<Self, Diagnostic> {
        if !model
            .terms
            .iter()
            .any(|term| term.kind == TermKind::Observe && term.count() > 0)
        {
            let message = "the spec has no observations to draw anew";
            let advice = "write the data's terms with `observe`; a `penalty` has no distribution \
                          to draw from";
            return Err(Diagnostic::error("nothing_observed", message).help(advice));
        }
        let mut simulator = Self {
            model,
            sources: model
                .terms
                .iter()
                .map(|term| source(term, &values, errors))
                .collect(),
            values,
            steps: Vec::new(),
            bounds: FxHashMap::default(),
            warnings: Vec::new(),
        };
        let drawn = simulator.drawn_statements(effects);
        simulator.steps = schedule(model, &drawn);
        if errors == Errors::Resampled {
            simulator
                .warnings
                .extend(model.terms.iter().filter_map(no_residuals));
        }
        Ok(simulator)
    }

    fn drawn_statements(&mut self, effects: Effects) -> Vec<(u32, u32)> {
        let mut unknowns = FxHashMap::default();
        for unknown in &self.model.unknowns {
            for (&node, cell) in unknown.quantity.nodes.iter().zip(&unknown.cells) {
                unknowns.extend((!cell.fixed).then_some((node, (unknown, cell))));
            }
        }
        let (mut drawn, mut kept) = (Vec::new(), Vec::new());
        for (position, term) in (0..).zip(&self.model.terms) {
            for (row, statement) in (0..).zip(&term.statements) {
                if term.kind == TermKind::Observe {
                    drawn.push((position, row));
                    continue;
                }
                let cells = statement.left().iter().map(|node| unknowns.get(node));
                let Some(cells) = cells
                    .collect::<Option<Vec<_>>>()
                    .filter(|cells| !cells.is_empty())
                else {
                    continue;
                };
                let unknown = cells[0].0;
                let wanted = match effects {
                    Effects::Kept => false,
                    Effects::Random => unknown.random,
                    Effects::Every => unknown.random || term.kind == TermKind::Process,
                };
                let keeps_shape = unknown.shape == Shape::Free
                    || (unknown.shape == Shape::Simplex && term.family == Some(Family::Dirichlet));
                if wanted && keeps_shape {
                    drawn.push((position, row));
                    let bounds = cells
                        .iter()
                        .map(|(_, cell)| (cell.lower.value, cell.upper.value));
                    self.bounds
                        .extend(statement.left().iter().copied().zip(bounds));
                } else if wanted && !kept.contains(&&unknown.quantity.name) {
                    kept.push(&unknown.quantity.name);
                }
            }
        }
        if !kept.is_empty() {
            let names = list(kept.iter().map(|name| format!("`{name}`")));
            let message =
                format!("{names} is not drawn anew, as independent draws would not keep its sum");
            self.warnings.push(
                Diagnostic::warning("effects_kept", message).help("it stays at its estimates"),
            );
        }
        drawn
    }

    pub fn draws_effects(&self) -> bool {
        !self.bounds.is_empty()
    }

    pub fn draw(&self, random: &mut Random) -> Draw {
        const MOST_TRIES: usize = 1000;
        let mut values = self.values.clone();
        let mut draw = Draw {
            observed: Vec::with_capacity(self.steps.len()),
            effects: Vec::new(),
        };
        let (mut numbers, mut new) = (StatementValues::default(), Vec::new());
        for &step in &self.steps {
            let (position, row) = match step {
                Step::Compute(node) => {
                    values[node.index()] =
                        self.model.graph.compute(node, |each| values[each.index()]);
                    continue;
                }
                Step::Draw(position, row) => (position as usize, row as usize),
            };
            let term = &self.model.terms[position];
            let (statement, is_observed) = (&term.statements[row], term.kind == TermKind::Observe);
            numbers.read(statement, &values);

            for _ in 0..MOST_TRIES {
                new = self.sources[position].draw(term, statement, &numbers, random);
                let inside = |(node, value): (&Node, &f64)| {
                    self.bounds
                        .get(node)
                        .is_none_or(|(lower, upper)| (lower..=upper).contains(&value))
                };
                if is_observed || statement.left().iter().zip(&new).all(inside) {
                    break;
                }
                new.fill(f64::NAN);
            }
            let target = if is_observed {
                &mut draw.observed
            } else {
                &mut draw.effects
            };
            for (&node, &value) in statement.left().iter().zip(&new) {
                if self.model.graph.stage(node) != Stage::Constant {
                    values[node.index()] = value;
                    target.push((node, value));
                }
            }
        }
        draw
    }

    /// Every node's value in the world that made this draw.
    pub fn truth(&self, draw: &Draw) -> Vec<f64> {
        let mut values = self.values.clone();
        let given: Vec<_> = draw.effects.iter().chain(&draw.observed).copied().collect();
        self.model
            .graph
            .update(&mut values, &given, Stage::Parameter);
        values
    }
}

fn source(term: &Term, values: &[f64], errors: Errors) -> Source {
    let Some(family) = term.family.filter(|_| term.kind == TermKind::Observe) else {
        return Source::Family;
    };
    if (errors == Errors::Parametric && !term.is_least_squares())
        || family.obstacle_to_resampling().is_some()
    {
        return Source::Family;
    }
    let (mut pool, mut numbers) = (Vec::new(), StatementValues::default());
    let all = !term.statements.iter().any(Statement::is_counted);
    for statement in term
        .statements
        .iter()
        .filter(|each| all || each.is_counted())
    {
        numbers.read(statement, values);
        let residuals = numbers.distribution(family).residuals(&numbers.left);
        pool.extend(
            residuals
                .iter()
                .map(|each| each.standardised * root_weight(family, statement)),
        );
    }
    match errors {
        Errors::Resampled => Source::Pool(pool),
        Errors::Parametric => Source::Spread(
            (pool.iter().map(|each| each * each).sum::<f64>() / pool.len() as f64).sqrt(),
        ),
    }
}

impl Source {
    /// NaN where the arguments allow no draw.
    fn draw(
        &self,
        term: &Term,
        statement: &Statement,
        numbers: &StatementValues,
        random: &mut Random,
    ) -> Vec<f64> {
        let drawn = term.family.and_then(|family| {
            let (distribution, weight) =
                (numbers.distribution(family), root_weight(family, statement));
            let cells = numbers.left.iter();
            let residuals: SmallVec<[f64; 8]> = match self {
                Source::Family => return distribution.simulate(&numbers.left, random).ok(),
                Source::Pool(pool) => cells
                    .map(|_| pool[random.random_range(0..pool.len() as u64) as usize] / weight)
                    .collect(),
                Source::Spread(spread) => cells
                    .map(|_| spread * random.sample::<f64, _>(StandardNormal) / weight)
                    .collect(),
            };
            distribution.with_residuals(&residuals).ok()
        });
        drawn.unwrap_or_else(|| vec![f64::NAN; numbers.left.len()])
    }
}

fn no_residuals(term: &Term) -> Option<Diagnostic> {
    let obstacle = term
        .family
        .filter(|_| term.kind == TermKind::Observe)?
        .obstacle_to_resampling()?;
    let message = format!(
        "a residual bootstrap makes no sense for `{}`: {obstacle}",
        term.name
    );
    let advice =
        "this term is drawn from its distribution instead, as `--method parametric` does for all";
    Some(
        Diagnostic::warning("no_residual_bootstrap", message)
            .at(&term.span, "")
            .help(advice),
    )
}

/// Orders the draws depth first. A statement that reads its own left side sees the original value.
fn schedule(model: &Model, drawn: &[(u32, u32)]) -> Vec<Step> {
    let graph = &model.graph;
    let statement = |(term, row): (u32, u32)| &model.terms[term as usize].statements[row as usize];
    let mut drawer: FxHashMap<Node, usize> = FxHashMap::default();
    for (at, &place) in drawn.iter().enumerate() {
        for &node in statement(place)
            .left()
            .iter()
            .filter(|&&node| graph.stage(node) != Stage::Constant)
        {
            drawer.entry(node).or_insert(at);
        }
    }
    let mut pending = vec![false; graph.len()];
    drawer.keys().for_each(|node| pending[node.index()] = true);
    for node in graph.nodes() {
        pending[node.index()] |= graph
            .arguments(node)
            .iter()
            .any(|each| pending[each.index()]);
    }
    enum Work {
        Visit(Node),
        Emit(Step),
    }
    let (mut steps, mut begun) = (Vec::new(), vec![false; drawn.len()]);
    let lefts = drawn
        .iter()
        .rev()
        .flat_map(|&place| statement(place).left());
    let mut work: Vec<Work> = lefts.map(|&node| Work::Visit(node)).collect();
    while let Some(next) = work.pop() {
        match next {
            Work::Emit(step) => steps.push(step),
            Work::Visit(node) if !std::mem::take(&mut pending[node.index()]) => {}
            Work::Visit(node) => match drawer.get(&node) {
                Some(&at) if std::mem::replace(&mut begun[at], true) => {}
                Some(&at) => {
                    let statement = statement(drawn[at]);
                    work.push(Work::Emit(Step::Draw(drawn[at].0, drawn[at].1)));
                    let read = &statement.nodes[statement.width as usize..];
                    work.extend(read.iter().map(|&each| Work::Visit(each)));
                }
                None => {
                    work.push(Work::Emit(Step::Compute(node)));
                    work.extend(graph.arguments(node).iter().map(|&each| Work::Visit(each)));
                }
            },
        }
    }
    steps
}

//! A model's observed cells in order, and its objective with a switch for each.

use rustc_hash::FxHashSet;

use crate::distribution::{Conditional, Distribution, Exprs, Family, Link};
use crate::estimate::{Fit, Kind, StatementValues, arrays};
use crate::graph::{Builder, Expr, Graph, Node, Stage};
use crate::model::{Model, Statement, Term, TermKind, Timeline, Transform, When};

/// One observed number, and its distribution given the random effects.
pub struct Cell {
    /// Its term, its statement and its place on the left side.
    pub place: [u32; 3],
    /// At the estimates. `None` if it has no distribution function.
    pub given: Option<(Family, StatementValues)>,
    /// Its residual, if that is known already.
    pub score: Option<f64>,
    pub predictors: Vec<Predictor>,
    /// The input that is 1 once it has been seen, if it tells of the random effects.
    pub switch: Option<usize>,
}

/// An argument that depends on the random effects.
pub struct Predictor {
    pub argument: usize,
    pub link: Link,
    /// Its place in [`Sequence::predictors`].
    pub output: usize,
    /// An input of 0 that multiplies it in the objective. The marginal's slope in that is its mean.
    pub tilt: usize,
}

pub struct Sequence {
    pub cells: Vec<Cell>,
    pub graph: Graph,
    pub inputs: Vec<Node>,
    /// Of the inputs, at the estimates and with every cell seen.
    pub x: Vec<f64>,
    pub target: Node,
    /// The inputs that are integrated out.
    pub random: Vec<usize>,
    /// Each on the scale of its link.
    pub predictors: Vec<Node>,
    /// The effects that have no density, each with a scale. They get a diffuse normal one.
    pub flat: Vec<(usize, f64)>,
    /// The input that is its precision, in those scales.
    pub diffuse: usize,
}

struct Draft<'g> {
    builder: &'g Builder,
    cells: Vec<Cell>,
    inputs: Vec<Node>,
    x: Vec<f64>,
    parts: Vec<Expr<'g>>,
    predictors: Vec<Node>,
}

impl Sequence {
    pub fn new(fit: &Fit) -> Self {
        let (model, mut values) = (fit.model(), fit.values());
        let builder = Builder::from(model.graph.reopened());
        let others = model
            .terms
            .iter()
            .filter(|term| term.kind != TermKind::Observe);
        let parts = others
            .map(|term| builder.expr(term.value))
            .chain([-builder.expr(model.log_jacobian)])
            .collect();
        let mut draft = Draft {
            builder: &builder,
            cells: Vec::new(),
            inputs: model.inputs(),
            x: fit.optimum.x.clone(),
            parts,
            predictors: Vec::new(),
        };
        for [term, row] in in_order(model) {
            draft.add(&model.terms[term as usize], [term, row], &mut values);
        }
        let (flat, (diffuse, precision)) = (flat_effects(fit), draft.input(0.0));
        let gaps = flat.iter().map(|&(at, scale)| {
            ((builder.expr(draft.inputs[at]) - draft.x[at]) * (1.0 / scale)).square()
        });
        let target = (builder.sum(draft.parts) + 0.5 * precision * builder.sum(gaps)).node;
        let Draft {
            cells,
            inputs,
            x,
            predictors,
            ..
        } = draft;
        Self {
            cells,
            inputs,
            x,
            target,
            predictors,
            flat,
            diffuse,
            random: model.random_coordinates(),
            graph: builder.into_graph(),
        }
    }
}

impl<'g> Draft<'g> {
    fn input(&mut self, value: f64) -> (usize, Expr<'g>) {
        let node = self.builder.edit().leaf(Stage::Parameter, value);
        self.inputs.push(node);
        self.x.push(value);
        (self.x.len() - 1, self.builder.expr(node))
    }

    fn switch(&mut self, density: Expr<'g>, weight: f64) -> Option<usize> {
        let is_random = self.builder.view().is_random(density.node);
        let (switch, seen) = is_random.then(|| self.input(1.0))?;
        self.parts.push((seen * weight).times_or_zero(density));
        Some(switch)
    }

    /// `values` are those of the graph's nodes at the estimates, and grow with it.
    fn add(&mut self, term: &Term, [position, row]: [u32; 2], values: &mut Vec<f64>) {
        let (builder, statement) = (self.builder, &term.statements[row as usize]);
        let (whole, mut numbers) = (builder.expr(statement.value), StatementValues::default());
        numbers.read(statement, values);
        let blank = |cell: u32| Cell {
            place: [position, row, cell],
            given: None,
            score: None,
            predictors: Vec::new(),
            switch: None,
        };
        let is_random = |node: Node| builder.view().is_random(node);
        let has_tails =
            |family: &Family| !matches!(family, Family::Custom | Family::LeastSquares(_));
        let has_known_limits = statement
            .limits()
            .is_none_or(|ends| !is_random(ends.0) && !is_random(ends.1));
        let Some(family) = term
            .family
            .filter(|family| has_tails(family) && has_known_limits)
        else {
            let switch = self.switch(whole, statement.weight);
            return self.cells.push(Cell { switch, ..blank(0) });
        };
        // A field's own factor gives these without writing out its covariance.
        if family.is_gaussian_vector() && !is_random(statement.value) {
            let residuals = (0..).zip(numbers.distribution(family).residuals(&numbers.left));
            return self.cells.extend(residuals.map(|(cell, each)| Cell {
                score: Some(each.standardised),
                ..blank(cell)
            }));
        }
        let exprs = |nodes: &[Node]| {
            nodes
                .iter()
                .map(|&node| builder.expr(node))
                .collect::<Exprs>()
        };
        for (cell, own) in
            (0..).zip(family.conditionals(&exprs(statement.left()), &exprs(statement.arguments())))
        {
            let density = if family.rank() == 0 {
                whole
            } else {
                own.family.negative_log_density(&[own.x], &own.arguments)
            };
            let (switch, graph) = (self.switch(density, statement.weight), builder.view());
            for node in (values.len()..graph.len()).map(Node::at) {
                values.push(graph.compute(node, |each| values[each.index()]));
            }
            drop(graph);
            let mut given = StatementValues {
                left: vec![values[own.x.node.index()]],
                arguments: own
                    .arguments
                    .iter()
                    .map(|each| values[each.node.index()])
                    .collect(),
                ..numbers
            };
            if family.is_composition() && family.is_discrete() {
                let factor = numbers.count_factor(family, statement);
                (given.left[0], given.arguments[0]) =
                    (given.left[0] * factor, given.arguments[0] * factor);
            }
            let predictors = self.predictors(&own, &given.arguments);
            self.cells.push(Cell {
                given: Some((own.family, given)),
                predictors,
                switch,
                ..blank(cell)
            });
        }
    }

    fn predictors(&mut self, own: &Conditional<'g>, values: &[f64]) -> Vec<Predictor> {
        let mut predictors = Vec::new();
        for (argument, link) in own.family.links(values).into_iter().enumerate() {
            let (expr, value) = (own.arguments[argument], values[argument]);
            let is_on_edge =
                (link != Link::Identity && value == 0.0) || (link == Link::Logit && value == 1.0);
            if self.builder.view().is_random(expr.node) && !is_on_edge {
                let (predictor, (tilt, by)) = (link.apply(expr), self.input(0.0));
                self.parts.push(by.times_or_zero(predictor));
                predictors.push(Predictor {
                    argument,
                    link,
                    output: self.predictors.len(),
                    tilt,
                });
                self.predictors.push(predictor.node);
            }
        }
        predictors
    }
}

impl Cell {
    pub fn distribution(&self) -> Option<(Distribution<'_>, f64)> {
        let (family, given) = self.given.as_ref()?;
        Some((given.distribution(*family), given.left[0]))
    }
}

/// Each observed statement's term and row: by time, then by term, then by subscript.
fn in_order(model: &Model) -> Vec<[u32; 2]> {
    let (timeline, mut places) = (Timeline::new(model), Vec::new());
    for (position, term) in (0..)
        .zip(&model.terms)
        .filter(|each| each.1.kind == TermKind::Observe)
    {
        let counted = (0..)
            .zip(&term.statements)
            .filter(|each| Statement::is_counted(each.1));
        places.extend(counted.map(|(row, _)| [position, row]));
    }
    places.sort_by_key(|&[term, row]| {
        match timeline.as_ref()?.terms[term as usize].when[row as usize] {
            When::At(time) | When::Unclear(time) => Some(time),
            When::Timeless => None,
        }
    });
    places
}

fn flat_effects(fit: &Fit) -> Vec<(usize, f64)> {
    let model = fit.model();
    let terms = model
        .terms
        .iter()
        .filter(|term| term.kind != TermKind::Observe);
    let statements = terms
        .flat_map(|term| &term.statements)
        .filter(|each| each.is_counted());
    let has_density: FxHashSet<Node> = statements.flat_map(Statement::left).copied().collect();
    let estimates: Vec<_> = arrays(model, &fit.estimates).map(|each| each.1).collect();
    let scale = |(at, coordinate): (usize, &crate::model::Coordinate)| {
        let (unknown, estimate) = (
            &model.unknowns[coordinate.unknown],
            &estimates[coordinate.unknown][coordinate.cell],
        );
        let is_flat = estimate.kind == Kind::Random
            && !has_density.contains(&unknown.quantity.nodes[coordinate.cell]);
        let is_own_scale = unknown.cells[coordinate.cell]
            .coordinate
            .is_some_and(|each| each.1 == Transform::Identity);
        is_flat.then(|| {
            (
                at,
                estimate
                    .se
                    .filter(|&se| is_own_scale && se > 0.0)
                    .unwrap_or(1.0),
            )
        })
    };
    model
        .coordinates
        .iter()
        .enumerate()
        .filter_map(scale)
        .collect()
}

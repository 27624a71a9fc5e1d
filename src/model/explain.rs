//! Traces a value or a derivative that is not finite back to its cause.

use rustc_hash::{FxHashMap, FxHashSet};

use super::trail::Point;
use super::{Cells, Model};
use crate::diagnostic::{Diagnostic, Span};
use crate::graph::{Function, Graph, Node, Op, Stage};
use crate::math::Special;
use crate::words::{brief, joined};

/// A cell of an array or a term.
type Named<'a> = (&'a str, &'a Span, &'a Cells, usize);

struct Tracer<'a> {
    model: &'a Model,
    graph: &'a Graph,
    point: Point<'a>,
    names: FxHashMap<Node, Named<'a>>,
}

impl Model {
    /// Why `output` or its gradient is not finite at these node values: the first operation that
    /// went wrong, traced to its cause. `None` if both are finite.
    pub fn explain(&self, values: &[f64], output: Node) -> Option<Diagnostic> {
        let graph = &self.graph;
        let point = Point {
            graph,
            values: Some(values),
        };
        let mut tracer = Tracer {
            model: self,
            graph,
            point,
            names: FxHashMap::default(),
        };
        let in_value = !values[output.index()].is_finite();
        let mut path = match in_value {
            true => vec![output],
            false => tracer.way_to_bad_slope(output)?,
        };
        let is_bad = |node: &Node| !point.value(*node).is_finite();
        while let Some(next) = point.counted(path[path.len() - 1]).find(is_bad) {
            if graph.op(next) == Op::Leaf && graph.stage(next) == Stage::Constant {
                break;
            }
            path.push(next);
        }
        tracer.name_cells();
        let impossible = in_value.then(|| tracer.impossible_statement(&path));
        let described = || tracer.describe(&path, in_value);
        Some(impossible.flatten().unwrap_or_else(described))
    }
}

impl Tracer<'_> {
    fn value(&self, node: Node) -> f64 {
        self.point.value(node)
    }

    /// From the output down to the oldest node that spoils its gradient.
    fn way_to_bad_slope(&self, output: Node) -> Option<Vec<Node>> {
        let (mut users, mut culprit) = (vec![None; output.index() + 1], None);
        users[output.index()] = Some(output);
        let downward = (0..=output.index()).rev().map(Node::at);
        for node in downward.filter(|&node| self.graph.varies(node)) {
            let op = self.graph.op(node);
            if users[node.index()].is_none()
                || !(0..self.graph.arguments(node).len())
                    .any(|position| op.is_differentiable_in(position))
            {
                continue;
            }
            self.point
                .counted(node)
                .for_each(|argument| users[argument.index()] = Some(node));
            let overflows = !self.value(node).is_finite()
                && !matches!(op, Op::Add | Op::Subtract | Op::Negate | Op::Select);
            if overflows || self.has_bad_slope(node) {
                culprit = Some(node);
            }
        }
        let upward = std::iter::successors(Some(culprit?), |&node| {
            users[node.index()].filter(|&user| user != node)
        });
        Some(upward.collect::<Vec<_>>().into_iter().rev().collect())
    }

    fn has_bad_slope(&self, node: Node) -> bool {
        let (op, arguments) = (self.graph.op(node), self.graph.arguments(node));
        let at_an_edge = |x: f64| x <= 0.0 || x == 1.0;
        let can_be_steep = matches!(
            op,
            Op::Sqrt | Op::Power | Op::Function(Function::Asin | Function::LambertW)
        );
        if !can_be_steep || !at_an_edge(self.value(arguments[0])) {
            return false;
        }
        let is_detached = |each: Node| self.graph.op(each) == Op::Detach;
        if is_detached(arguments[0])
            || (self.graph.op(arguments[0]) == Op::Select
                && self.point.counted(arguments[0]).all(is_detached))
        {
            return false;
        }
        let mut small = Graph::default();
        let copy =
            |&each: &Node| small.leaf(self.graph.stage(each).max(Stage::Data), self.value(each));
        let copies: Vec<_> = arguments.iter().map(copy).collect();
        let mut variables = copies.clone();
        variables.retain(|&each| small.varies(each));
        let result = small.binary(op, copies[0], copies[copies.len() - 1]);
        let one = small.constant(1.0);
        let slopes = small.gradient(result, one, &variables, false);
        let mut slopes = slopes.into_iter().flatten();
        slopes.any(|slope| !small.value(slope).is_finite())
    }

    fn name_cells(&mut self) {
        let model = self.model;
        let unknowns = model.unknowns.iter().map(|each| &each.quantity);
        let quantities = unknowns
            .chain(model.data.iter().map(|each| &each.quantity))
            .chain(&model.equations);
        for each in quantities.chain(model.constraints.iter().map(|each| &each.quantity)) {
            for (cell, &node) in each.nodes.iter().enumerate() {
                if self.graph.stage(node) != Stage::Constant {
                    let named = (&*each.name, &each.span, &each.cells, cell);
                    self.names.entry(node).or_insert(named);
                }
            }
        }
        for term in &model.terms {
            for (cell, statement) in term.statements.iter().enumerate() {
                let named = (&*term.name, &term.span, &term.cells, cell);
                self.names.entry(statement.value).or_insert(named);
            }
        }
    }

    fn name(&self, node: Node) -> Option<String> {
        let (name, _, cells, cell) = self.names.get(&node)?;
        Some(cells.name(name, *cell))
    }

    fn inputs(&self, node: Node) -> Option<String> {
        self.point.inputs(node, &|node| self.name(node))
    }

    /// The operation with its numbers, the argument to blame, and a remedy.
    fn operation(&self, node: Node) -> (String, Option<Node>, &'static str) {
        const DOMAIN: &str = "keep it in range with bounds, a `constraint` or other start values";
        const ZERO: &str =
            "keep it from 0 with an open bound such as `(0, inf)`, or pass over the case with `if`";
        const LARGE: &str = "use smaller start values or bounds, or work in logs (`log_sum_exp`, `inv_logit`, `softplus`)";
        let arguments = self.graph.arguments(node);
        let Some((&first, &last)) = arguments.first().zip(arguments.last()) else {
            let name = self.name(node).unwrap_or_else(|| "a value".into());
            return (name, None, "check the data and the constants");
        };
        let (x, y) = (self.value(first), self.value(last));
        let (a, b) = (brief(x), brief(y));
        let larger = if x.abs() >= y.abs() { first } else { last };
        let remedy = match x {
            0.0 => ZERO,
            ..100.0 => DOMAIN,
            _ => LARGE,
        };
        let is_infinite_constant =
            |&each: &Node| self.graph.as_constant(each).is_some_and(|x| !x.is_finite());
        let overflow = match arguments.iter().any(is_infinite_constant) {
            true => {
                "part of this is not finite whatever the parameters: look for a division by 0 or the log of 0"
            }
            false => LARGE,
        };
        match self.graph.op(node) {
            Op::Function(function) => (format!("{}({a})", function.name()), Some(first), remedy),
            Op::Sqrt => (format!("sqrt({a})"), Some(first), remedy),
            Op::Power => (format!("({a})^{b}"), Some(first), remedy),
            Op::Divide => (format!("{a} / {b}"), Some(last), ZERO),
            Op::Square => (format!("({a})^2"), Some(first), LARGE),
            Op::Multiply | Op::MultiplyOrZero => (format!("{a} * {b}"), Some(larger), overflow),
            Op::Add => (format!("{a} + {b}"), Some(larger), overflow),
            Op::Subtract => (format!("{a} - {b}"), Some(larger), overflow),
            Op::Root
                if self
                    .graph
                    .equation(node)
                    .is_some_and(|each| each.is_maximised) =>
            {
                (
                    format!(
                        "the place of the maximum between {a} and {}",
                        brief(self.value(arguments[1]))
                    ),
                    None,
                    "the interval must be finite, and the function a number somewhere in it",
                )
            }
            Op::Special
                if !matches!(
                    Special::from_code(self.value(arguments[0]) as usize),
                    Special::LogMass(_)
                ) =>
            {
                ("this function".into(), Some(arguments[2]), DOMAIN)
            }
            Op::Root => (
                format!(
                    "the root between {a} and {}",
                    brief(self.value(arguments[1]))
                ),
                None,
                "the two sides must cross within the interval: widen it, or change the start values",
            ),
            Op::Special => (
                format!(
                    "the log probability between {} and {b}",
                    brief(self.value(arguments[arguments.len() - 2]))
                ),
                None,
                "widen the truncation, or choose start values that give it some probability",
            ),
            Op::Block
                if let Some((what, why)) =
                    self.graph.operation(node).map(|each| each.describe()) =>
            {
                (
                    format!("the {what} that is {why}"),
                    None,
                    "choose other start values, or bound the parameters that the matrix is made from",
                )
            }
            Op::Select if self.tests_a_maximum(first) => (
                "the place of this maximum".into(),
                None,
                "it lies at an end of the interval, or at a corner: widen the interval, or allow its ends with square brackets",
            ),
            Op::Select => (
                "what this condition leads to".into(),
                None,
                "a value is outside what this density or step allows; change the start values or the bounds",
            ),
            _ => ("this operation".into(), Some(first), DOMAIN),
        }
    }

    /// Whether this is the condition by which `argmax` accepts what it found.
    fn tests_a_maximum(&self, condition: Node) -> bool {
        let compared = self
            .graph
            .arguments(condition)
            .iter()
            .flat_map(|&test| self.graph.arguments(test));
        compared
            .filter_map(|&node| self.graph.equation(node))
            .any(|each| each.is_maximised)
    }

    /// A `~` on the path whose left side and arguments are all sound, but do not go together.
    fn impossible_statement(&self, path: &[Node]) -> Option<Diagnostic> {
        let on_path: FxHashSet<Node> = path.iter().copied().collect();
        let (term, family, cell, statement) = self.model.terms.iter().find_map(|term| {
            let mut statements = term.statements.iter().enumerate();
            let (cell, statement) = statements.find(|each| on_path.contains(&each.1.value))?;
            Some((term, term.family?, cell, statement))
        })?;
        let values =
            |nodes: &[Node]| -> Vec<f64> { nodes.iter().map(|&node| self.value(node)).collect() };
        let (left, arguments) = (values(statement.left()), values(statement.arguments()));
        if !left.iter().chain(&arguments).all(|value| value.is_finite()) {
            return None;
        }
        let limits = statement.limits();
        let (at, requirement) = match limits.map(|ends| (self.value(ends.0), self.value(ends.1))) {
            Some((lower, upper)) if left[0] < lower || left[0] > upper => (
                0,
                format!("it is truncated to ({}, {})", brief(lower), brief(upper)),
            ),
            _ => family.conflict(&left, &arguments)?,
        };
        let subject = self.name(statement.left()[at]);
        let subject = subject.as_deref().unwrap_or("the left side");
        let (value, place) = (brief(left[at]), term.cells.name(&term.name, cell));
        let message = format!("{subject} is {value}, but {requirement}, in {place}");
        let origin = &self.model.origins[self.graph.origin_of(statement.value) as usize];
        let inputs = self.inputs(statement.value).unwrap_or_default();
        Some(Diagnostic::error("not_finite", message).at(origin, inputs).help(
            "choose start values and bounds that make this value possible, or correct the data",
        ))
    }

    /// `path` runs from the output to the operation at fault.
    fn describe(&self, path: &[Node], in_value: bool) -> Diagnostic {
        let span_of = |node: Node| &self.model.origins[self.graph.origin_of(node) as usize];
        let culprit = path[path.len() - 1];
        let (operation, blamed, remedy) = self.operation(culprit);
        let fault = match self.value(culprit) {
            value if value.is_finite() => format!("{operation} has no finite derivative"),
            value if in_value => format!("{operation} is {value}"),
            value => format!("{operation} is {value}, which spoils the gradient"),
        };
        let name = |node| self.name(node);
        let within = path.iter().rev().find_map(|&node| name(node));
        let mut message = fault + &within.map_or(String::new(), |name| format!(" in {name}"));
        let trail = blamed.map_or(Vec::new(), |blamed| self.point.trail(blamed));
        if let Some(causes) = self.point.causes(&trail, &name) {
            message += &format!(", because {causes}");
        }
        let earliest = trail.iter().rfind(|node| self.names.contains_key(node));
        let source = earliest.or(trail.last()).copied().unwrap_or(culprit);
        let inputs = self.inputs(source);
        let error = Diagnostic::error("not_finite", message).help(remedy);
        let Some(named) = self.names.get(&source).filter(|_| source != culprit) else {
            return error.at(span_of(culprit), inputs.unwrap_or_default());
        };
        let stated = self.point.causes(&[source], &name);
        let label = joined(stated.iter().chain(&inputs), ", ");
        error.at(span_of(culprit), "").at(named.1, label)
    }
}

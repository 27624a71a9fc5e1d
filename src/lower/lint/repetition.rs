//! The warning that a datum is observed twice.

use rustc_hash::FxHashMap;

use crate::diagnostic::Diagnostic;
use crate::graph::{Graph, Node, Stage};
use crate::model::{Model, Term};

/// The datum that a node such as `log(x + 1)` is a function of, if it is of one alone; else the node.
pub fn datum_behind(graph: &Graph, node: Node) -> Node {
    let sole_argument = |&node: &Node| {
        let arguments = graph.arguments(node).iter().copied();
        let mut data = arguments.filter(|&each| graph.stage(each) != Stage::Constant);
        data.next()
            .filter(|&first| data.all(|other| other == first))
    };
    std::iter::successors(Some(node), sole_argument)
        .last()
        .unwrap_or(node)
}

/// For data that were read from the same cells as an earlier array: the nodes of that array.
fn first_readings(model: &Model) -> FxHashMap<Node, Node> {
    let (mut firsts, mut aliases) = (FxHashMap::default(), FxHashMap::default());
    for array in &model.data {
        let Some(reading) = array.reading.map(|at| &model.readings[at]) else {
            continue;
        };
        let cells = (&reading.path, reading.table.name(), &array.places);
        let first = *firsts.entry(cells).or_insert(&array.quantity.nodes);
        let own = array.quantity.nodes.iter().copied();
        let pairs = own.zip(first.iter().copied());
        aliases.extend(pairs.filter(|(own, first)| own != first));
    }
    aliases
}

pub fn observed_twice(model: &Model) -> Vec<Diagnostic> {
    let (aliases, graph) = (first_readings(model), &model.graph);
    let datum = |node: Node| {
        let datum = datum_behind(graph, node);
        aliases.get(&datum).copied().unwrap_or(datum)
    };
    // The first repetition in each term.
    let (mut seen, mut repetitions) = (vec![false; graph.len()], Vec::new());
    for term in model.observed_terms() {
        let repeated = observed(term).map(|(at, node)| (term, at, datum(node)));
        let repeated = repeated.filter(|each| std::mem::replace(&mut seen[each.2.index()], true));
        repetitions.extend(repeated.min_by_key(|each| each.1));
    }
    if repetitions.is_empty() {
        return Vec::new();
    }
    let mut earlier: FxHashMap<Node, Option<String>> =
        repetitions.iter().map(|each| (each.2, None)).collect();
    for term in model.observed_terms() {
        for (at, node) in observed(term) {
            if let Some(name) = earlier.get_mut(&datum(node)) {
                name.get_or_insert_with(|| term.cells.name(&term.name, at));
            }
        }
    }
    let warning = |(term, at, datum): (&Term, usize, Node)| {
        let message = format!(
            "{} observes the same datum as {}",
            term.cells.name(&term.name, at),
            earlier[&datum].as_deref().unwrap_or_default()
        );
        let warning = Diagnostic::warning("observed_twice", message).at(&term.span, "");
        warning
            .help("data that count twice make the standard errors too small; check the subscripts")
    };
    repetitions.into_iter().map(warning).collect()
}

/// Each node on a left side that counts, with its statement.
fn observed(term: &Term) -> impl Iterator<Item = (usize, Node)> {
    let statements = term.statements.iter().enumerate();
    statements
        .filter(|(_, statement)| statement.is_counted())
        .flat_map(|(at, statement)| statement.left().iter().map(move |&node| (at, node)))
}

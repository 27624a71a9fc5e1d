//! Sums, means, medians and their kin.

use super::{Value, Values};
use crate::check::Reduction;
use crate::data::Calendar;
use crate::diagnostic::Span;
use crate::graph::{Builder, Expr, Node, Op};
use crate::lower::budget::Work;
use crate::lower::stop::{Lowered, refuse};

/// `min(a, b)` and the like. With a slice among the arguments it goes cell by cell.
pub fn reduce_arguments(
    values: &mut Values,
    reduction: Reduction,
    first: Value,
    mut rest: Vec<Value>,
    span: &Span,
) -> Lowered<Value> {
    if let [second] = &rest[..] {
        return values.zip(&first, second, span, &|values, a, b| {
            if [a, b].iter().all(|side| values.calendar_of(side).is_some())
                && let Some((days, calendar)) = values.in_one_calendar([a, b], [span; 2])?
            {
                let dates = days.map(|days| values.dated(days, calendar));
                return reduce(values, reduction, &dates, span);
            }
            reduce(values, reduction, &[a.clone(), b.clone()], span)
        });
    }
    rest.insert(0, first);
    match rest.iter().find(|each| each.rank() > 0) {
        Some(slice) => Err(values.not_a_number(slice, span).into()),
        None => reduce(values, reduction, &rest, span),
    }
}

/// Reduces every cell of these numbers and arrays to one number.
pub fn reduce(
    values: &mut Values,
    reduction: Reduction,
    cells: &[Value],
    span: &Span,
) -> Lowered<Value> {
    let mut nodes = Vec::new();
    if let Some(missing) = flatten(values, cells, &mut nodes, span)? {
        return Ok(missing);
    }
    values.verify_work(span)?;
    let fewest = match reduction {
        Reduction::Sum | Reduction::Product => 0,
        Reduction::Sd => 2,
        _ => 1,
    };
    if nodes.len() < fewest {
        let message = format!(
            "this needs at least {fewest} of its values, but has {}",
            nodes.len()
        );
        let fix = "check the range and the `where`, or guard it with `if`";
        return refuse("empty_reduction", message, span, fix);
    }
    // A sorting network is only worth building if the order can change.
    const LONGEST_NETWORK_OF_DATA: usize = 256;
    let graph = values.builder.graph();
    let sorted = reduction == Reduction::Median
        && nodes.len() > LONGEST_NETWORK_OF_DATA
        && nodes
            .iter()
            .all(|&node| !graph.varies(node) && !graph.value(node).is_nan());
    if sorted {
        nodes.sort_by(|a, b| graph.value(*a).total_cmp(&graph.value(*b)));
    } else if reduction == Reduction::Median {
        let count = nodes.len() as f64;
        let network = count * count.log2().powi(2) / 2.0;
        values.budget.verify_room(Work::Operations, network, span)?;
        // Made again, it adds nothing to the graph but takes as long.
        values.count_evaluations(network as usize);
    }
    let terms = nodes
        .iter()
        .map(|&node| values.builder.expr(node))
        .collect();
    let node = combine(&values.builder, reduction, terms, sorted).node;
    let value = values.value_of(node);
    let is_central = matches!(
        reduction,
        Reduction::Mean | Reduction::Median | Reduction::Min | Reduction::Max
    );
    Ok(
        match is_central.then(|| shared_calendar(values, cells)).flatten() {
            Some(calendar) => values.dated(value, calendar),
            None => value,
        },
    )
}

/// That of all these cells, if they are dates.
fn shared_calendar(values: &Values, cells: &[Value]) -> Option<Calendar> {
    let mut calendars = cells.iter().map(|cell| match cell {
        Value::Array(array) => shared_calendar(values, &array.values()),
        _ => values.calendar_of(cell),
    });
    let first = calendars.next()??;
    calendars.all(|other| other == Some(first)).then_some(first)
}

/// Appends the node of every cell, or gives the first missing value.
pub fn flatten(
    values: &mut Values,
    cells: &[Value],
    nodes: &mut Vec<Node>,
    span: &Span,
) -> Lowered<Option<Value>> {
    values.count_evaluations(cells.len());
    for value in cells {
        match value {
            Value::Missing(..) => return Ok(Some(value.clone())),
            Value::Array(array) => {
                if let Some(missing) = flatten(values, &array.values(), nodes, span)? {
                    return Ok(Some(missing));
                }
            }
            _ => nodes.push(values.node(value, span)?),
        }
    }
    Ok(None)
}

fn combine<'g>(
    builder: &'g Builder,
    reduction: Reduction,
    mut terms: Vec<Expr<'g>>,
    sorted: bool,
) -> Expr<'g> {
    let count = terms.len();
    let mean = |terms: &[Expr<'g>]| builder.sum(terms.iter().copied()) / count as f64;
    match reduction {
        Reduction::Sum => builder.sum(terms),
        Reduction::Product if count == 0 => builder.constant(1.0),
        Reduction::Product => pairwise(Op::Multiply, &terms),
        Reduction::Mean => mean(&terms),
        Reduction::Min => pairwise(Op::Min, &terms),
        Reduction::Max => pairwise(Op::Max, &terms),
        Reduction::Sd => {
            let mean = mean(&terms);
            (builder.sum(terms.iter().map(|&x| (x - mean).square())) / (count - 1) as f64).sqrt()
        }
        Reduction::LogSumExp => {
            // Any finite shift gives the same value, so it needs no derivative.
            let shift = pairwise(Op::Max, &terms)
                .binary(Op::Max, f64::MIN)
                .binary(Op::Min, f64::MAX)
                .detach();
            builder.sum(terms.iter().map(|&x| (x - shift).exp())).log() + shift
        }
        Reduction::Median => {
            if !sorted {
                sort(&mut terms);
            }
            if count % 2 == 1 {
                terms[count / 2]
            } else {
                0.5 * (terms[count / 2 - 1] + terms[count / 2])
            }
        }
    }
}

/// A balanced tree, whose levels run as loops.
fn pairwise<'g>(op: Op, terms: &[Expr<'g>]) -> Expr<'g> {
    match terms {
        [only] => *only,
        _ => {
            let (left, right) = terms.split_at(terms.len().next_power_of_two() / 2);
            pairwise(op, left).binary(op, pairwise(op, right))
        }
    }
}

/// Batcher's odd-even merge network. A tie sends one argument each way, so no derivative is lost.
fn sort(terms: &mut [Expr]) {
    let powers_below = |limit: usize| {
        (0..usize::BITS)
            .map(|bit| 1usize << bit)
            .take_while(move |&power| power < limit)
    };
    let count = terms.len();
    for run in powers_below(count) {
        for gap in powers_below(run + 1).collect::<Vec<_>>().into_iter().rev() {
            for start in (gap % run..count - gap).step_by(2 * gap) {
                for low in (start..(start + gap).min(count - gap))
                    .filter(|low| low / (2 * run) == (low + gap) / (2 * run))
                {
                    let (a, b) = (terms[low], terms[low + gap]);
                    (terms[low], terms[low + gap]) = (a.binary(Op::Min, b), b.binary(Op::Max, a));
                }
            }
        }
    }
}

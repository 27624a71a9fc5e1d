//! Random walks and autoregressions, as the mean and the sd of each cell given the cells before it.
//!
//! Each cell is then an ordinary normal statement, with its simulator and its residual.

use super::argument;
use crate::check::{Purpose, Series};
use crate::diagnostic::Span;
use crate::graph::{Builder, Expr, Node, Op};
use crate::lower::Lowerer;
use crate::lower::stop::{Lowered, refuse};
use crate::lower::value::{Index, Value};
use crate::syntax;
use crate::words::{brief, count};

/// A left side with every cell of its dimensions, last subscript fastest.
struct Lattice {
    indices: Vec<Index>,
    /// `None` where an observation is missing.
    cells: Vec<Option<Node>>,
}

/// A cell's mean and sd. `None` if it has no density.
type Conditional = Option<[Node; 2]>;

impl Lattice {
    /// For each cell that is present: the one before it along a subscript, and how many steps back that is.
    fn earlier(&self, subscript: usize, is_numbered: bool) -> Vec<Option<(usize, f64)>> {
        let index = &self.indices[subscript];
        let key = |at: usize| {
            if is_numbered {
                index.key(at)
            } else {
                at as i64
            }
        };
        // A step is the longest that divides every gap, so evenly spaced members are one step apart.
        let step = (1..index.len())
            .map(|at| (key(at) - key(at - 1)).abs())
            .fold(0, common_divisor)
            .max(1);
        let stride: usize = self.indices[subscript + 1..]
            .iter()
            .map(Index::len)
            .product();
        let before = |cell: usize| {
            let at = self.cells[cell].map(|_| cell / stride % index.len())?;
            let back = (1..=at).find(|back| self.cells[cell - back * stride].is_some())?;
            Some((
                cell - back * stride,
                (key(at) - key(at - back)).abs() as f64 / step as f64,
            ))
        };
        (0..self.cells.len()).map(before).collect()
    }
}

fn common_divisor(a: i64, b: i64) -> i64 {
    if b == 0 { a } else { common_divisor(b, a % b) }
}

impl Lowerer<'_> {
    /// The means and the sds, in the shape of the left side.
    pub(super) fn conditionals(
        &mut self,
        series: Series,
        declared: &syntax::Term,
        left: &Value,
    ) -> Lowered<[Value; 2]> {
        let (call, span) = (&declared.distribution, &declared.left.span);
        let mut lattice = Lattice {
            indices: Vec::new(),
            cells: Vec::new(),
        };
        self.list(left, 0, &mut lattice, span)?;
        let rank = lattice.indices.len();
        if rank == 0 || (rank > 1 && series == Series::RandomWalk) {
            let message =
                format!("this distribution runs along one `:`, but the left side has {rank}");
            return refuse(
                "not_a_slice",
                message,
                span,
                "put `:` where it runs, and name any other subscript, as in `walk[a in age]: x[:, a]`",
            );
        }
        if rank > 1 && lattice.cells.contains(&None) {
            return refuse(
                "missing_value",
                "a separable `ar1` cannot have missing cells",
                span,
                "make the field a `random` array, and `observe` the cells that are present",
            );
        }
        let is_numbered = |at: usize| {
            self.values
                .dimensions
                .labels(lattice.indices[at].dimension)
                .is_none()
        };
        let earlier: Vec<_> = (0..rank)
            .map(|at| lattice.earlier(at, is_numbered(at)))
            .collect();
        let means = self.each_of(call, "mean", left, &lattice)?;
        let spread = ["sd", "marginal_sd", "innovation_sd"]
            .into_iter()
            .find(|name| argument(call, name).is_some())
            .unwrap_or("sd");
        let sds = self.each_of(call, spread, left, &lattice)?;
        let conditionals = match series {
            Series::RandomWalk => {
                let (order, drifts) = (
                    self.order(call, &earlier[0], span)?,
                    self.each_of(call, "drift", left, &lattice)?,
                );
                self.values.graph().origin = call.id;
                random_walk(
                    &self.values.builder,
                    &lattice.cells,
                    &earlier[0],
                    order,
                    [&means, &sds, &drifts],
                )
            }
            Series::Autoregressive => {
                let rhos = self.correlations(call, rank)?;
                self.values.graph().origin = call.id;
                autoregression(
                    &self.values.builder,
                    &lattice.cells,
                    &earlier,
                    &rhos,
                    [&means, &sds],
                    spread == "marginal_sd",
                )
            }
        };
        Ok([0, 1].map(|part| {
            // The mean of a cell with no density is only a placeholder.
            let absent = if part == 0 {
                Value::Number(0.0)
            } else {
                Value::Nothing
            };
            let cells: Vec<_> = conditionals
                .iter()
                .map(|each| each.map_or(absent.clone(), |nodes| self.values.value_of(nodes[part])))
                .collect();
            let rows = |cells: Vec<Value>, index: &Index| {
                cells
                    .chunks(index.len().max(1))
                    .map(|row| self.values.array(index.clone(), row.to_vec()))
                    .collect()
            };
            lattice
                .indices
                .iter()
                .rev()
                .fold(cells, rows)
                .pop()
                .unwrap_or_default()
        }))
    }

    fn list(
        &mut self,
        value: &Value,
        depth: usize,
        lattice: &mut Lattice,
        span: &Span,
    ) -> Lowered<()> {
        match value {
            Value::Array(array) => {
                match lattice.indices.get(depth) {
                    Some(index) if !index.matches(&array.index) => {
                        return Err(self
                            .values
                            .dimensions
                            .mismatch(&array.index, index, span)
                            .into());
                    }
                    Some(_) => {}
                    None => lattice.indices.push(array.index.clone()),
                }
                array
                    .values()
                    .iter()
                    .try_for_each(|cell| self.list(cell, depth + 1, lattice, span))?;
            }
            Value::Missing(..) => lattice.cells.push(None),
            _ => lattice.cells.push(Some(self.values.node(value, span)?)),
        }
        Ok(())
    }

    /// An argument's value for each cell. One that is not given is 0.
    fn each_of(
        &mut self,
        call: &syntax::Expr,
        name: &str,
        left: &Value,
        lattice: &Lattice,
    ) -> Lowered<Vec<Node>> {
        let zero = self.values.graph().constant(0.0);
        let Some(expr) = argument(call, name) else {
            return Ok(vec![zero; lattice.cells.len()]);
        };
        let (given, mut own) = (
            self.evaluate(expr)?,
            Lattice {
                indices: lattice.indices.clone(),
                cells: Vec::new(),
            },
        );
        let shares =
            self.values.zip(
                left,
                &given,
                &expr.span,
                &|values, cell, share| match (cell, share) {
                    (Value::Missing(..), _) => Ok(Value::Number(0.0)),
                    _ => Ok(Value::Node(values.node(share, &expr.span)?)),
                },
            )?;
        self.list(&shares, 0, &mut own, &expr.span)?;
        Ok(own.cells.into_iter().flatten().collect())
    }

    fn order(
        &mut self,
        call: &syntax::Expr,
        earlier: &[Option<(usize, f64)>],
        span: &Span,
    ) -> Lowered<i64> {
        let Some(expr) = argument(call, "order") else {
            return Ok(1);
        };
        match self.whole(expr, Purpose::Constant)? {
            2 if earlier.iter().flatten().any(|each| each.1 != 1.0) => refuse(
                "bad_argument",
                "a walk of order 2 needs evenly spaced cells, with none missing",
                span,
                "run it over a dimension with no gaps",
            ),
            order @ (1 | 2) => Ok(order),
            order => refuse(
                "bad_argument",
                format!("`order` is {order}, but a random_walk needs it to be 1 or 2"),
                &expr.span,
                "1 is for differences, and 2 for differences of those",
            ),
        }
    }

    /// One for each subscript.
    fn correlations(&mut self, call: &syntax::Expr, rank: usize) -> Lowered<Vec<Node>> {
        let expr = argument(call, "rho").unwrap_or(call);
        let given = match self.evaluate(expr)? {
            Value::Array(array) => array.values(),
            single => vec![single],
        };
        if given.len() != rank {
            let message = format!(
                "`rho` has {}, but the left side has {rank} `:`",
                count(given.len(), "value")
            );
            return refuse(
                "bad_argument",
                message,
                &expr.span,
                "give one for each `:`, in their order, as in `rho = [rho_year, rho_age]`",
            );
        }
        let rhos = given
            .iter()
            .map(|rho| self.values.node(rho, &expr.span))
            .collect::<Lowered<Vec<_>>>()?;
        match rhos
            .iter()
            .map(|&rho| self.values.graph().value(rho))
            .find(|rho| rho.abs() >= 1.0)
        {
            Some(rho) => {
                let message = format!(
                    "`rho` is {}, but an ar1 needs it to be strictly between -1 and 1",
                    brief(rho)
                );
                refuse(
                    "bad_argument",
                    message,
                    &expr.span,
                    "declare it `in (-1, 1)`; for a `rho` of 1, use `random_walk`",
                )
            }
            None => Ok(rhos),
        }
    }
}

/// Of the cells less their means. Over a gap, the steps add up.
fn random_walk(
    builder: &Builder,
    cells: &[Option<Node>],
    earlier: &[Option<(usize, f64)>],
    order: i64,
    given: [&[Node]; 3],
) -> Vec<Conditional> {
    let of = |cell: usize| given.map(|nodes| builder.expr(nodes[cell]));
    let gap = |cell: usize| Some(builder.expr(cells[cell]?) - of(cell)[0]);
    let conditional = |cell: usize| {
        let ((last, steps), [mean, sd, drift]) = (earlier[cell]?, of(cell));
        let carried = match order {
            1 => gap(last)?,
            _ => 2.0 * gap(last)? - gap(earlier[last]?.0)?,
        };
        Some([
            (mean + carried + drift * steps).node,
            (sd * steps.sqrt()).node,
        ])
    };
    (0..cells.len()).map(conditional).collect()
}

/// Each subscript in turn predicts what those before it left unexplained.
fn autoregression(
    builder: &Builder,
    cells: &[Option<Node>],
    earlier: &[Vec<Option<(usize, f64)>>],
    rhos: &[Node],
    [means, sds]: [&[Node]; 2],
    is_marginal: bool,
) -> Vec<Conditional> {
    let (zero, one) = (builder.constant(0.0), builder.constant(1.0));
    let remaining = |rho: Expr<'_>| ((1.0 - rho) * (1.0 + rho)).sqrt().node;
    let widening = rhos
        .iter()
        .filter(|_| !is_marginal)
        .fold(one, |product, &rho| {
            product / builder.expr(remaining(builder.expr(rho)))
        });
    // Cells that differ in their sd are correlated once each is divided by its own.
    let mut present = sds
        .iter()
        .zip(cells)
        .filter(|each| each.1.is_some())
        .map(|each| each.0);
    let first = present.next();
    let is_even = present.all(|sd| Some(sd) == first);
    let scale = |cell: usize| {
        if is_even {
            one
        } else {
            builder.expr(sds[cell])
        }
    };
    let gap = |(cell, node): (usize, &Option<Node>)| {
        node.map_or(zero, |node| {
            (builder.expr(node) - builder.expr(means[cell])) / scale(cell)
        })
    };
    let mut left: Vec<Expr> = cells.iter().enumerate().map(gap).collect();
    let (mut predicted, mut shrinking) = (vec![zero; cells.len()], vec![widening; cells.len()]);
    for (earlier, &rho) in earlier.iter().zip(rhos) {
        let (rho, before) = (builder.expr(rho), left.clone());
        for (cell, (last, steps)) in earlier
            .iter()
            .enumerate()
            .filter_map(|(cell, each)| Some((cell, (*each)?)))
        {
            let rho = rho.binary(Op::Power, steps);
            let carried = rho * before[last];
            (predicted[cell], left[cell]) = (predicted[cell] + carried, before[cell] - carried);
            shrinking[cell] = shrinking[cell] * builder.expr(remaining(rho));
        }
    }
    let conditional = |cell: usize| {
        let mean = builder.expr(means[cell]) + scale(cell) * predicted[cell];
        cells[cell].map(|_| [mean.node, (builder.expr(sds[cell]) * shrinking[cell]).node])
    };
    (0..cells.len()).map(conditional).collect()
}

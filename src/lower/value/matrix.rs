//! Matrices as values: the subscripts of their rows and columns, and the functions and operators on them.

use std::cell::OnceCell;
use std::rc::Rc;

use super::{Index, Value, Values};
use crate::check::MatrixFunction;
use crate::diagnostic::{Diagnostic, Span};
use crate::graph::{Graph, Matrix, Node, Op};
use crate::lower::budget::{Work, verify_cells};
use crate::lower::stop::{Lowered, Stop, refuse};
use crate::syntax::BinaryOp;

const MOST_REMEMBERED: usize = 8;
/// The rows of the largest matrix that is factored as a dense one.
const LARGEST_DENSE: usize = 4000;

pub struct IndexedMatrix {
    pub rows: Index,
    pub columns: Index,
    pub entries: Matrix,
    as_array: OnceCell<Value>,
    transposed: OnceCell<Rc<IndexedMatrix>>,
}

impl IndexedMatrix {
    pub fn new(rows: &Index, columns: &Index, entries: Matrix) -> Rc<Self> {
        Rc::new(Self {
            rows: rows.clone(),
            columns: columns.clone(),
            entries,
            as_array: OnceCell::new(),
            transposed: OnceCell::new(),
        })
    }
}

fn value(rows: &Index, columns: &Index, entries: Matrix) -> Value {
    Value::Matrix(IndexedMatrix::new(rows, columns, entries))
}

impl Values<'_> {
    /// With every cell written out, if it is a matrix.
    #[inline]
    pub fn plain(&mut self, value: Value, span: &Span) -> Lowered<Value> {
        match value {
            Value::Matrix(matrix) => self.written_out(&matrix, span),
            other => Ok(other),
        }
    }

    fn written_out(&mut self, matrix: &IndexedMatrix, span: &Span) -> Lowered<Value> {
        if let Some(array) = matrix.as_array.get() {
            return Ok(array.clone());
        }
        verify_cells(matrix.rows.len() as f64 * matrix.columns.len() as f64, span)?;
        let rows = (0..matrix.rows.len())
            .map(|row| self.row_of(matrix, row))
            .collect();
        let array = self.array(matrix.rows.clone(), rows);
        array.freeze();
        Ok(matrix.as_array.get_or_init(|| array).clone())
    }

    pub fn row_of(&mut self, matrix: &IndexedMatrix, row: usize) -> Value {
        let mut cells = vec![Value::Number(0.0); matrix.columns.len()];
        matrix
            .entries
            .row(row)
            .for_each(|(column, node)| cells[column] = self.value_of(node));
        self.array(matrix.columns.clone(), cells)
    }

    pub fn transposed(&mut self, matrix: &IndexedMatrix) -> Rc<IndexedMatrix> {
        let turned = || {
            IndexedMatrix::new(
                &matrix.columns,
                &matrix.rows,
                matrix.entries.transposed(self.graph()),
            )
        };
        Rc::clone(matrix.transposed.get_or_init(turned))
    }

    /// An array of two subscripts as a matrix. The cells that its rows lack are 0.
    pub fn matrix(&mut self, given: &Value, span: &Span) -> Lowered<Rc<IndexedMatrix>> {
        let array = match given {
            Value::Matrix(matrix) => return Ok(Rc::clone(matrix)),
            Value::Array(array) if given.rank() == 2 => array,
            Value::Missing(..) => return Err(self.not_a_number(given, span).into()),
            _ => {
                let message = format!(
                    "a matrix is needed, but `{}` has {}",
                    span.text(),
                    crate::words::count(given.rank(), "subscript")
                );
                return refuse(
                    "not_a_matrix",
                    message,
                    span,
                    "take two whole dimensions, as in `m[:, :]`",
                );
            }
        };
        if let Some(known) = self.matrices.iter().find(|each| each.0.is_same_view(array)) {
            return Ok(Rc::clone(&known.1));
        }
        let rows = array
            .values()
            .into_iter()
            .map(|row| super::function::slice(&row, span))
            .collect::<Lowered<Vec<_>>>()?;
        let mut columns = rows[0].index.clone();
        if let Some(other) = rows.iter().find(|row| !row.index.matches(&columns)) {
            let dimension = columns.dimension.filter(|_| {
                rows.iter()
                    .all(|row| row.index.dimension == columns.dimension)
            });
            let whole =
                dimension.ok_or_else(|| self.dimensions.mismatch(&other.index, &columns, span))?;
            columns = self.dimensions[whole].index.clone();
        }
        let mut entries = Vec::with_capacity(rows.len());
        for row in &rows {
            self.count_evaluations(row.len());
            let place = |at: usize| {
                if row.len() == columns.len() {
                    Some(at)
                } else {
                    columns.position(row.index.key(at))
                }
            };
            let own = (0..row.len()).filter_map(|at| Some((place(at)?, row.get(at))));
            entries.push(
                own.map(|(at, cell)| Ok((at, self.node(&cell, span)?)))
                    .collect::<Lowered<Vec<_>>>()?,
            );
        }
        let matrix = IndexedMatrix::new(
            &array.index,
            &columns,
            Matrix::of_rows(self.graph(), columns.len(), entries),
        );
        if given.is_frozen() {
            self.matrices.truncate(MOST_REMEMBERED - 1);
            self.matrices
                .insert(0, (Rc::clone(array), Rc::clone(&matrix)));
        }
        Ok(matrix)
    }

    /// A slice as one column, or as one row, and anything else as a matrix.
    fn operand(
        &mut self,
        given: &Value,
        as_column: bool,
        span: &Span,
    ) -> Lowered<Rc<IndexedMatrix>> {
        let (Value::Array(slice), 1) = (given, given.rank()) else {
            return self.matrix(given, span);
        };
        let nodes = slice
            .values()
            .into_iter()
            .map(|cell| self.node(&cell, span))
            .collect::<Lowered<Vec<_>>>()?;
        let (one, graph) = (Index::run(None, 1, 1), self.graph());
        Ok(match as_column {
            true => IndexedMatrix::new(&slice.index, &one, Matrix::dense(graph, 1, &nodes)),
            false => IndexedMatrix::new(
                &one,
                &slice.index,
                Matrix::of_rows(graph, nodes.len(), [nodes.into_iter().enumerate()]),
            ),
        })
    }

    /// A result that has only the subscripts which are `kept`.
    fn result(&mut self, [rows, columns]: [&Index; 2], kept: [bool; 2], entries: Matrix) -> Value {
        if kept == [true; 2] {
            return value(rows, columns, entries);
        }
        let cells = entries.to_dense(self.graph());
        let mut cells: Vec<Value> = cells.into_iter().map(|node| self.value_of(node)).collect();
        match kept {
            [false, false] => cells.swap_remove(0),
            _ => self.array(if kept[0] { rows } else { columns }.clone(), cells),
        }
    }

    /// The rows and the columns of a matrix may be two dimensions with the same members.
    pub fn have_same_members(&self, a: &Index, b: &Index) -> bool {
        let [first, second] = [a, b].map(|index| self.dimensions.axis(index.dimension, ""));
        a.matches(b)
            || (a.len() == b.len()
                && a.iter()
                    .zip(b.iter())
                    .all(|(a, b)| first.member(a) == second.member(b)))
    }

    fn verify_agreement(&self, sides: [(&str, &Index, &Span); 2]) -> Lowered<()> {
        if self.have_same_members(sides[0].1, sides[1].1) {
            return Ok(());
        }
        let [first, second] = sides.map(|(part, index, span)| {
            format!(
                "the {part} of `{}` run over {}",
                span.text(),
                self.dimensions.describe_index(index)
            )
        });
        let error = Diagnostic::error("matrix_mismatch", format!("{first}, but {second}"))
            .at(sides[0].2, "");
        Err(error
            .help("these must have the same members; `transpose` turns a matrix")
            .into())
    }

    pub fn matrix_product(
        &mut self,
        [left, right]: [&Value; 2],
        spans: [&Span; 2],
    ) -> Lowered<Value> {
        let (a, b) = (
            self.operand(left, false, spans[0])?,
            self.operand(right, true, spans[1])?,
        );
        let kept = [left, right].map(|side| side.rank() == 2);
        let parts = [
            if kept[0] { "columns" } else { "cells" },
            if kept[1] { "rows" } else { "cells" },
        ];
        self.verify_agreement([
            (parts[0], &a.columns, spans[0]),
            (parts[1], &b.rows, spans[1]),
        ])?;
        let products =
            a.entries.count() as f64 * b.entries.count() as f64 / a.columns.len().max(1) as f64;
        verify_cells(
            products.min(a.rows.len() as f64 * b.columns.len() as f64),
            spans[0],
        )?;
        // A block does about this many multiplications in the time of one evaluation.
        self.budget
            .verify_room(Work::Evaluations, products / 256.0, spans[0])?;
        self.count_evaluations((products / 256.0) as usize);
        let product = a.entries.product(self.graph(), &b.entries);
        Ok(self.result([&a.rows, &b.columns], kept, product))
    }

    /// Arithmetic under which zeros stay zeros. `None` for any other.
    pub fn sparse_arithmetic(
        &mut self,
        op: BinaryOp,
        sides: [&Value; 2],
        spans: [&Span; 2],
    ) -> Lowered<Option<Value>> {
        let (matrix, entries): (_, Vec<_>) = match (op, sides) {
            (BinaryOp::Multiply | BinaryOp::Divide, [Value::Matrix(matrix), number])
            | (BinaryOp::Multiply, [number, Value::Matrix(matrix)])
                if self.is_number(number) =>
            {
                let (number, graph) = (self.node(number, spans[0])?, self.graph());
                let op = if op == BinaryOp::Divide {
                    Op::Divide
                } else {
                    Op::Multiply
                };
                (
                    matrix,
                    matrix
                        .entries
                        .entries()
                        .map(|(row, column, node)| (row, column, graph.binary(op, node, number)))
                        .collect(),
                )
            }
            (
                BinaryOp::Add | BinaryOp::Subtract | BinaryOp::Multiply,
                [Value::Matrix(a), Value::Matrix(b)],
            ) => {
                self.verify_agreement([("rows", &a.rows, spans[0]), ("rows", &b.rows, spans[1])])?;
                self.verify_agreement([
                    ("columns", &a.columns, spans[0]),
                    ("columns", &b.columns, spans[1]),
                ])?;
                let (graph, only_second) = (
                    self.graph(),
                    b.entries
                        .entries()
                        .filter(|each| a.entries.get(each.0, each.1).is_none()),
                );
                let zero = graph.constant(0.0);
                let entry = |(row, column, _)| {
                    let node = match (op, [a, b].map(|side| side.entries.get(row, column))) {
                        (BinaryOp::Multiply, [first, second]) => {
                            graph.binary(Op::Multiply, first?, second?)
                        }
                        (_, [first, second]) => graph.binary(
                            if op == BinaryOp::Add {
                                Op::Add
                            } else {
                                Op::Subtract
                            },
                            first.unwrap_or(zero),
                            second.unwrap_or(zero),
                        ),
                    };
                    Some((row, column, node))
                };
                (
                    a,
                    a.entries
                        .entries()
                        .chain(only_second)
                        .filter_map(entry)
                        .collect(),
                )
            }
            _ => return Ok(None),
        };
        self.count_evaluations(entries.len());
        let entries = Matrix::of_entries(
            self.graph(),
            [matrix.rows.len(), matrix.columns.len()],
            entries,
        );
        Ok(Some(value(&matrix.rows, &matrix.columns, entries)))
    }

    pub fn square_matrix(&mut self, given: &Value, span: &Span) -> Lowered<Rc<IndexedMatrix>> {
        let matrix = self.matrix(given, span)?;
        if matrix.rows.len() != matrix.columns.len() {
            let [rows, columns] =
                [&matrix.rows, &matrix.columns].map(|index| self.dimensions.describe_index(index));
            let message = format!(
                "`{}` must be square, but its rows run over {rows} and its columns over {columns}",
                span.text()
            );
            return refuse(
                "matrix_mismatch",
                message,
                span,
                "give it a row and a column for each member of one dimension",
            );
        }
        Ok(matrix)
    }

    /// Before a factor that is dense, whatever the matrix.
    pub fn verify_dense(&mut self, matrix: &Matrix, span: &Span) -> Lowered<()> {
        let size = matrix.rows as f64;
        if matrix.rows > LARGEST_DENSE {
            let message = format!(
                "`{}` has {size} rows, and the limit for a dense factor is {LARGEST_DENSE}",
                span.text()
            );
            return refuse(
                "too_large",
                message,
                span,
                "give a large field by its sparse `precision`",
            );
        }
        let operations = if matrix.is_written_out(self.graph()) {
            size.powi(3)
        } else {
            size * size
        };
        self.count_evaluations((size.powi(3) / 256.0) as usize);
        self.budget.verify_room(Work::Operations, operations, span)
    }

    pub fn verify_symmetric(&mut self, matrix: &IndexedMatrix, span: &Span) -> Lowered<()> {
        let Some((row, column)) = matrix.entries.asymmetry(self.graph()) else {
            return Ok(());
        };
        let [a, b] = [(row, column), (column, row)].map(|(row, column)| {
            let entry = matrix
                .entries
                .get(row, column)
                .map_or(0.0, |node| self.builder.view().value(node));
            let keys = [(&matrix.rows, row), (&matrix.columns, column)]
                .map(|(index, at)| self.dimensions.describe_member(index, at));
            format!("[{}] is {}", keys.join(", "), crate::words::brief(entry))
        });
        let fix = "give both the same value; from one triangle, write `m + transpose(m) - diagonal(diagonal(m))`";
        refuse(
            "bad_matrix",
            format!("`{}` is not symmetric: its cell {a}, but {b}", span.text()),
            span,
            fix,
        )
    }

    /// `fault` completes "... is".
    pub fn unsound(&mut self, matrix: &Matrix, fault: &str, span: &Span) -> Stop {
        let when = if matrix.varies(self.graph()) {
            " at the start values"
        } else {
            ""
        };
        let fix = match fault {
            "singular" => "look for a row of zeros, or one that is a combination of others",
            "too large" => "check the units of its rates",
            _ => {
                "make its diagonal positive and start its correlations nearer 0; look too for two rows that are the same"
            }
        };
        Diagnostic::error("bad_matrix", format!("`{}` is {fault}{when}", span.text()))
            .at(span, "")
            .help(fix)
            .into()
    }
}

pub fn apply(
    values: &mut Values,
    function: MatrixFunction,
    arguments: &[Value],
    spans: &[&Span],
) -> Lowered<Value> {
    let (given, span) = (&arguments[0], spans[0]);
    if function == MatrixFunction::Diagonal && given.rank() == 1 {
        let column = values.operand(given, true, span)?;
        let entries = column.entries.entries().map(|(at, _, node)| (at, at, node));
        return Ok(value(
            &column.rows,
            &column.rows,
            Matrix::of_entries(values.graph(), [column.rows.len(); 2], entries),
        ));
    }
    if function == MatrixFunction::Transpose {
        let matrix = values.matrix(given, span)?;
        return Ok(Value::Matrix(values.transposed(&matrix)));
    }
    let matrix = values.square_matrix(given, span)?;
    let (rows, columns, own) = (&matrix.rows, &matrix.columns, &matrix.entries);
    if function == MatrixFunction::Diagonal {
        let cells = (0..own.rows)
            .map(|at| {
                own.get(at, at)
                    .map_or(Value::Number(0.0), |node| values.value_of(node))
            })
            .collect();
        return Ok(values.array(rows.clone(), cells));
    }
    if function == MatrixFunction::LogDeterminant
        && own.is_sparse()
        && !own.is_written_out(values.graph())
        && own
            .entries()
            .all(|(row, column, node)| own.get(column, row) == Some(node))
        && own.is_definite(values.graph())
    {
        let node = own.positive_log_determinant(&values.builder);
        return Ok(values.value_of(node));
    }
    values.verify_dense(own, span)?;
    let (mut indices, mut kept, mut is_given) = (
        [columns.clone(), rows.clone()],
        [true; 2],
        own.is_finite(values.graph()),
    );
    let (entries, fault) = match function {
        MatrixFunction::Solve => {
            let right = values.operand(&arguments[1], true, spans[1])?;
            values.verify_agreement([("rows", rows, span), ("rows", &right.rows, spans[1])])?;
            (indices[1], kept[1]) = (right.columns.clone(), arguments[1].rank() == 2);
            is_given &= right.entries.is_finite(values.graph());
            (own.solve(&values.builder, &right.entries), "singular")
        }
        MatrixFunction::Cholesky => {
            values.verify_symmetric(&matrix, span)?;
            let symmetric = own.mirrored(values.graph());
            indices.reverse();
            (symmetric.cholesky(&values.builder), "not positive definite")
        }
        MatrixFunction::Exponential if own.is_on_trial(values.graph()) => {
            let message = "`matrix_exp` cannot depend on the unknown of a `solve`";
            return refuse(
                "bad_solve",
                message,
                span,
                "write out the first terms of its series with `@`",
            );
        }
        MatrixFunction::Exponential => {
            indices.reverse();
            (own.exponential(values.graph()), "too large")
        }
        MatrixFunction::LogDeterminant => {
            let log_determinant: Node = own.inverse(&values.builder).0;
            kept = [false; 2];
            (
                Matrix::dense(values.graph(), 1, &[log_determinant]),
                "singular",
            )
        }
        _ => (own.inverse(&values.builder).1, "singular"),
    };
    let is_sound = |graph: &Graph| match function {
        MatrixFunction::Exponential => true,
        _ if own.is_on_trial(graph) => true,
        MatrixFunction::Cholesky => own.is_definite(graph),
        _ => own.is_invertible(graph),
    };
    // A NaN among the operands is traced to its cause later, by the model.
    if is_given && !(entries.is_finite(values.graph()) && is_sound(values.graph())) {
        return Err(values.unsound(own, fault, span));
    }
    Ok(values.result(indices.each_ref(), kept, entries))
}

//! ADMB's functions of matrices.

use nalgebra::DMatrix;

use super::arithmetic::total;
use super::array::Array;
use super::stop::{Outcome, Stop, carry, invalid, stop_at, unsupported};
use super::value::{Kind, Value};

/// None if the library has no such function.
pub fn call(name: &str, arguments: &[Value], own: Kind) -> Outcome<Option<Value>> {
    let kind = own.max(Kind::Real);
    let array = match (name, arguments) {
        ("column" | "extract_column", [m, j]) => column(m.of_rank(2)?, j.index()?)?,
        ("row" | "extract_row", [m, i]) => {
            let row = m.of_rank(2)?.element(i.index()?)?;
            row.array()?.map(m.kind(), &mut |x| x)
        }
        ("diagonal" | "extract_diagonal", [m]) => diagonal(m.of_rank(2)?)?,
        ("trace", [m]) => {
            let trace = total(diagonal(m.of_rank(2)?)?.values());
            return Ok(Some(Value::Number(trace, kind)));
        }
        ("trans", [m]) => transpose(m.of_rank(2)?)?,
        ("symmetrize", [m]) => {
            let matrix = square(m)?;
            like(m, &((&matrix + matrix.transpose()) / 2.0), kind)?
        }
        ("rowsum", [m]) => row_sums(m.of_rank(2)?),
        ("colsum", [m]) => row_sums(&transpose(m.of_rank(2)?)?),
        ("rowsum", [m, i]) => return row_sums(m.of_rank(2)?).element(i.index()?).map(Some),
        ("colsum", [m, j]) => {
            let sum = total(column(m.of_rank(2)?, j.index()?)?.values());
            return Ok(Some(Value::Number(sum, m.kind())));
        }
        ("outer_prod", [a, b]) => {
            let (a, b) = (a.of_rank(1)?, b.of_rank(1)?);
            let row = |x| b.map(kind, &mut |y| carry(x, y, |x, y| x * y));
            let rows = a.values().into_iter().map(row).collect();
            Array::from_rows(kind, 2, a.first(), rows)
        }
        ("sort", [m, key, ..]) if key.is_number() => {
            let matrix = m.of_rank(2)?;
            let keys = column(matrix, key.index()?)?;
            stop_at(keys.poison())?;
            let copy = matrix.map(m.kind(), &mut |x| x).rows().to_vec();
            let mut rows: Vec<_> = keys.values().into_iter().zip(copy).collect();
            rows.sort_by(|a, b| a.0.total_cmp(&b.0));
            let rows = rows.into_iter().map(|(_, row)| row).collect();
            Array::from_rows(m.kind(), 2, matrix.first(), rows)
        }
        ("det", [m]) => return Ok(Some(Value::Number(square(m)?.determinant(), kind))),
        ("ln_det", [m, sign @ ..]) => {
            let factors = square(m)?.lu();
            let size = factors.u().diagonal().map(|x| x.abs().ln()).sum();
            sign.iter()
                .for_each(|s| s.fill([factors.determinant().signum()]));
            return Ok(Some(Value::Number(size, kind)));
        }
        ("inv", [m]) => like(m, &square(m)?.try_inverse().ok_or_else(singular)?, kind)?,
        ("choleski_decomp", [m]) => {
            like(m, &square(m)?.cholesky().ok_or_else(singular)?.l(), kind)?
        }
        ("solve", [m, sides, log_determinant, sign]) => {
            let size = call("ln_det", &[m.clone(), sign.clone()], own)?;
            log_determinant.fill(size.unwrap_or(Value::Void).values()?);
            return call(name, &[m.clone(), sides.clone()], own);
        }
        ("solve", [m, sides]) => {
            let (matrix, right) = (square(m)?, sides.array()?);
            stop_at(right.poison())?;
            let size = matrix.nrows();
            if right.length() != size || right.count() % size != 0 {
                return Err(unsupported("`solve` with sizes that differ"));
            }
            let right = DMatrix::from_row_slice(size, right.count() / size, &right.values());
            let solution = matrix.lu().solve(&right).ok_or_else(singular)?;
            like(sides, &solution, kind)?
        }
        _ => return Ok(None),
    };
    Ok(Some(Value::Array(array)))
}

fn singular() -> Stop {
    let message = "the matrix is singular, or not positive definite".to_owned();
    invalid("admb_singular_matrix", message, "check its cells")
}

/// One cell of each row, at the index that `pick` gives for the row's own.
fn one_of_each(matrix: &Array, pick: impl Fn(i64) -> i64) -> Outcome<Array> {
    let cell = |(index, row): (i64, &Array)| row.element(pick(index))?.number();
    let cells: Outcome<Vec<_>> = (matrix.first()..).zip(&*matrix.rows()).map(cell).collect();
    Ok(Array::vector(matrix.kind(), matrix.first(), cells?))
}

fn column(matrix: &Array, index: i64) -> Outcome<Array> {
    one_of_each(matrix, |_| index)
}

fn diagonal(matrix: &Array) -> Outcome<Array> {
    one_of_each(matrix, |index| index)
}

fn transpose(matrix: &Array) -> Outcome<Array> {
    let rows = matrix.rows();
    let (first, last) = rows.first().map_or((1, 0), |row| (row.first(), row.last()));
    let columns: Outcome<_> = (first..=last).map(|index| column(matrix, index)).collect();
    Ok(Array::from_rows(matrix.kind(), 2, first, columns?))
}

fn row_sums(matrix: &Array) -> Array {
    let rows = matrix.rows();
    let sums = rows.iter().map(|row| total(row.values()));
    Array::vector(matrix.kind(), matrix.first(), sums)
}

fn square(value: &Value) -> Outcome<DMatrix<f64>> {
    let matrix = value.of_rank(2)?;
    let size = matrix.length();
    stop_at(matrix.poison())?;
    if size == 0 || matrix.rows().iter().any(|row| row.length() != size) {
        return Err(value.is_not("a square matrix"));
    }
    Ok(DMatrix::from_row_slice(size, size, &matrix.values()))
}

/// A result with the index ranges of the argument.
fn like(argument: &Value, result: &DMatrix<f64>, kind: Kind) -> Outcome<Array> {
    let array = argument.array()?.map(kind, &mut |x| x);
    array.fill(result.transpose().iter().copied());
    Ok(array)
}

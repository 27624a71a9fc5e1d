//! The first principal component of series with gaps (Shotwell 2004).

use nalgebra::{DMatrix, DVector};

use super::{Index, Value, Values};
use crate::check::{Component, Purpose};
use crate::diagnostic::{Diagnostic, Span};
use crate::graph::Stage;
use crate::lower::stop::Lowered;

type Series = Vec<Option<f64>>;

/// Each value less the mean, over the standard deviation. `None` if they do not vary.
fn standardised(series: &[Option<f64>]) -> Option<Series> {
    let present = || series.iter().flatten();
    let count = present().count() as f64;
    let mean = present().sum::<f64>() / count;
    let sd = (present().map(|x| (x - mean).powi(2)).sum::<f64>() / (count - 1.0)).sqrt();
    (sd > 1e-14 * mean.abs() && sd.is_finite()).then(|| {
        series
            .iter()
            .map(|x| Some((x.as_ref()? - mean) / sd))
            .collect()
    })
}

/// Over the rows that both have.
fn correlation(a: &Series, b: &Series) -> Option<f64> {
    let (a, b): (Series, Series) = a
        .iter()
        .zip(b)
        .filter(|(a, b)| a.is_some() && b.is_some())
        .unzip();
    let products = standardised(&a)?
        .into_iter()
        .flatten()
        .zip(standardised(&b)?.into_iter().flatten());
    Some(products.map(|(a, b)| a * b).sum::<f64>() / (a.len() - 1) as f64)
}

/// A row's missing series are made up for by scaling up the loadings of the others.
fn scores(series: &[Series], loadings: &DVector<f64>) -> Option<Series> {
    let series: Vec<Series> = series
        .iter()
        .map(|each| standardised(each))
        .collect::<Option<_>>()?;
    let score = |row: usize| {
        let seen = series
            .iter()
            .zip(loadings)
            .filter_map(|(each, loading)| Some((loading * each[row]?, *loading)));
        let (score, weight) = seen.reduce(|a, b| (a.0 + b.0, a.1 + b.1))?;
        Some(if weight > 0.0 {
            score * loadings.sum() / weight
        } else {
            f64::NAN
        })
    };
    standardised(&(0..series[0].len()).map(score).collect::<Series>())
}

pub fn component(
    values: &mut Values,
    part: Component,
    matrix: &Value,
    span: &Span,
) -> Lowered<Value> {
    let fault = |message: String, fix: &str| {
        Diagnostic::error("bad_component", message)
            .at(span, "")
            .help(fix)
    };
    let fix = "give a row for each year and a column for each series: `counts[:, :]`";
    let not_a_matrix = || fault("this is not a matrix of series".into(), fix);
    let (Value::Array(rows), 2) = (matrix, matrix.rank()) else {
        return Err(not_a_matrix().into());
    };
    let (mut series, mut columns) = (Vec::<Series>::new(), None::<Index>);
    for row in rows.values() {
        let Value::Array(row) = row else {
            return Err(not_a_matrix().into());
        };
        let first = columns.get_or_insert_with(|| row.index.clone());
        if row.len() == 0 || !first.matches(&row.index) {
            return Err(not_a_matrix().into());
        }
        series.resize(row.len(), Vec::new());
        for (series, cell) in series.iter_mut().zip(row.values()) {
            series.push(match cell {
                Value::Missing(..) => None,
                _ => Some(values.number(&cell, span, Purpose::Data)?),
            });
        }
    }
    let columns = columns.ok_or_else(not_a_matrix)?;
    let work = series.len().pow(2) * (rows.len() + series.len());
    values.count_evaluations(work);
    let mut correlations = DMatrix::zeros(series.len(), series.len());
    for (a, b) in (0..series.len()).flat_map(|a| (0..=a).map(move |b| (a, b))) {
        correlations[(a, b)] = correlation(&series[a], &series[b]).ok_or_else(|| {
            let [a, b] = [b, a].map(|at| values.dimensions.describe_member(&columns, at));
            let message =
                format!("the series {a} and {b} do not both vary over the rows that they share");
            fault(message, "leave one of them out")
        })?;
    }
    let eigen = correlations.symmetric_eigen();
    let loadings = eigen.eigenvectors.column(eigen.eigenvalues.imax());
    let loadings = loadings * loadings.sum().signum();
    let (index, cells) = match part {
        Component::Share => {
            return Ok(Value::Number(eigen.eigenvalues.max() / series.len() as f64));
        }
        Component::Loadings => (columns, loadings.iter().copied().map(Some).collect()),
        Component::Index => {
            let message =
                "the series present in some row do not have a positive loading in all".into();
            let fix = "leave out the series that move against the rest";
            let scores = scores(&series, &loadings).ok_or_else(|| fault(message, fix))?;
            (rows.index.clone(), scores)
        }
    };
    let cell = |number: Option<f64>| {
        number.map_or(Value::Missing(Value::WRITTEN, 0), |number| {
            Value::Node(values.graph().leaf(Stage::Data, number))
        })
    };
    let cells = cells.into_iter().map(cell).collect();
    Ok(values.array(index, cells))
}

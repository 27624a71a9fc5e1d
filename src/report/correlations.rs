//! The section on the parameters' correlations.

use nalgebra::DMatrix;

use super::page::Page;
use crate::estimate::{Fit, arrays};
use crate::words::{count, fixed};

const MOST_CORRELATED: usize = 500;
const LARGEST_MATRIX: usize = 8;
const MOST_PAIRS: usize = 15;

pub fn add_of_fit(page: &mut Page, fit: &Fit) {
    let mut among = fit.estimated_parameters();
    let total = among.len();
    if total > MOST_CORRELATED {
        let sizes = arrays(fit.model(), &fit.estimates)
            .flat_map(|(_, cells)| cells.iter().map(|_| cells.len()));
        let sizes: Vec<_> = sizes.collect();
        among.sort_by_key(|&at| sizes[at]);
        among.truncate(MOST_CORRELATED);
    }
    let names: Vec<_> = among.iter().map(|&at| fit.estimates[at].label()).collect();
    let scope = match total > MOST_CORRELATED {
        true => format!(
            "Among {MOST_CORRELATED} of the {total} parameters, taken from the shortest arrays."
        ),
        false => String::new(),
    };
    add(page, &names, &fit.correlation(&among), &scope);
}

/// The whole matrix if it is small, and otherwise the strongest pairs.
pub fn add(page: &mut Page, names: &[String], correlation: &DMatrix<f64>, scope: &str) {
    if names.len() < 2 {
        return;
    }
    page.section("Correlations");
    page.remark(scope);
    if names.len() <= LARGEST_MATRIX {
        let headers: Vec<_> = names.iter().map(|name| format!(">{name}")).collect();
        let headers: Vec<_> = [""]
            .into_iter()
            .chain(headers.iter().map(String::as_str))
            .collect();
        let row = |row: usize| {
            let cell = |column| {
                if column < row {
                    fixed(correlation[(row, column)], 2)
                } else {
                    String::new()
                }
            };
            [names[row].clone()]
                .into_iter()
                .chain((0..names.len()).map(cell))
                .collect()
        };
        return page.table(&headers, (1..names.len()).map(row));
    }
    let pairs = (0..names.len())
        .flat_map(|first| (first + 1..names.len()).map(move |second| (first, second)));
    let mut pairs: Vec<_> = pairs
        .filter(|&pair| correlation[pair].is_finite())
        .collect();
    pairs.sort_by(|&a, &b| correlation[b].abs().total_cmp(&correlation[a].abs()));
    page.paragraph(&format!("The strongest of {}.", count(pairs.len(), "pair")));
    let row = |&pair: &(usize, usize)| {
        vec![
            names[pair.0].clone(),
            names[pair.1].clone(),
            fixed(correlation[pair], 3),
        ]
    };
    page.table(
        &["Parameter", "With", ">Correlation"],
        pairs.iter().take(MOST_PAIRS).map(row),
    );
}

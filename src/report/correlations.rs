//! The section on the parameters' correlations.

use nalgebra::DMatrix;

use super::page::Page;
use crate::estimate::{Fit, arrays};
use crate::words::{count, fixed, only_if, row};

const MOST_CORRELATED: usize = 500;
const LARGEST_MATRIX: usize = 8;
const MOST_PAIRS: usize = 15;

pub fn add_of_fit(page: &mut Page, fit: &Fit) {
    let mut among = fit.estimated_parameters();
    let (total, mut scope) = (among.len(), String::new());
    if total > MOST_CORRELATED {
        let sizes = arrays(fit.model(), &fit.estimates)
            .flat_map(|(_, cells)| cells.iter().map(|_| cells.len()));
        let sizes: Vec<_> = sizes.collect();
        among.sort_by_key(|&at| sizes[at]);
        among.truncate(MOST_CORRELATED);
        scope = format!(
            "Among {MOST_CORRELATED} of the {total} parameters, taken from the shortest arrays."
        );
    }
    let names: Vec<_> = among.iter().map(|&at| fit.estimates[at].label()).collect();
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
        let headers = row![""; names.iter().map(|name| format!(">{name}"))];
        let row = |row: usize| {
            let cell = |column| only_if(column < row, fixed(correlation[(row, column)], 2));
            row![names[row]; (0..names.len()).map(cell)]
        };
        return page.table(&headers, (1..names.len()).map(row));
    }
    let with_later = |first| (first + 1..names.len()).map(move |second| (first, second));
    let mut pairs: Vec<_> = (0..names.len()).flat_map(with_later).collect();
    pairs.retain(|&pair| correlation[pair].is_finite());
    pairs.sort_by(|&a, &b| correlation[b].abs().total_cmp(&correlation[a].abs()));
    page.paragraph(&format!("The strongest of {}.", count(pairs.len(), "pair")));
    let row = |&(a, b): &(usize, usize)| row![names[a], names[b], fixed(correlation[(a, b)], 3)];
    let strongest = pairs.iter().take(MOST_PAIRS).map(row);
    page.table(&["Parameter", "With", ">Correlation"], strongest);
}

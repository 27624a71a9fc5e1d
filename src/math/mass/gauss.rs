//! Gauss's rules for an integral, and for a sum over many whole numbers.

use std::sync::OnceLock;

use nalgebra::DMatrix;

const POINTS: usize = 16;
/// How far the log of a function may fall across a panel that starts at its highest point, for a
/// rule to be exact to rounding. A panel that starts lower may fall further by as much.
pub const STEEPEST_FALL: f64 = 12.0;
/// Panels grow geometrically, so this many span every double.
pub const MOST_PANELS: usize = 5000;

/// Points on (0, 1), with weights that sum to 1.
type Rule = [(f64, f64); POINTS];

/// For the mean of a function over the centres of `cells` equal cells, which is a power of 2.
/// With infinitely many it is the Gauss-Legendre rule.
pub fn rule(cells: f64) -> &'static Rule {
    /// Beyond this many doublings a sum's rule is an integral's, to rounding.
    const FINEST: usize = 32;
    static RULES: [OnceLock<Rule>; FINEST + 1] = [const { OnceLock::new() }; FINEST + 1];
    let doublings = (cells.log2().round() as usize).min(FINEST);
    RULES[doublings].get_or_init(|| {
        // Golub and Welsch's method, from the recurrence of the discrete Chebyshev polynomials.
        let recurrence = DMatrix::from_fn(POINTS, POINTS, |row, column| {
            let square = row.max(column).pow(2) as f64;
            let shrinkage = 1.0 - square / 4f64.powi(doublings as i32);
            match row.abs_diff(column) {
                0 => 0.5,
                1 => (square * shrinkage / (16.0 * square - 4.0)).sqrt(),
                _ => 0.0,
            }
        });
        let eigen = recurrence.symmetric_eigen();
        std::array::from_fn(|at| (eigen.eigenvalues[at], eigen.eigenvectors[(0, at)].powi(2)))
    })
}

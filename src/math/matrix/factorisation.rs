//! Inverses, Cholesky factors and exponentials of jets. `None` where a matrix has no such thing.

use std::rc::Rc;

use faer::linalg::solvers::{DenseSolveCore, Solve};
use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_upper_triangular_in_place,
};
use faer::{Mat, Par, Side};

use super::jet::{Jet, shares};

/// A pivot that is all rounding error belongs to a singular matrix.
const LEAST_PIVOT: f64 = 1e-15;

fn lower_factor(a: &Jet) -> Option<faer::linalg::solvers::Llt<f64>> {
    let value = a.view(0)?;
    let factor = value.llt(Side::Lower).ok()?;
    (0..a.rows)
        .all(|at| factor.L()[(at, at)].powi(2) > LEAST_PIVOT * value[(at, at)])
        .then_some(factor)
}

fn pivoted(a: &Jet) -> Option<faer::linalg::solvers::PartialPivLu<f64>> {
    let factors = a.view(0)?.partial_piv_lu();
    (0..a.rows)
        .all(|at| factors.U()[(at, at)].is_normal())
        .then_some(factors)
}

pub fn solve(a: &Jet, b: &Jet) -> Option<Jet> {
    let factors = pivoted(a)?;
    Some(a.solve(b, |right| factors.solve_in_place(right)))
}

/// The log of the size of the determinant, and the inverse.
pub fn inverse(a: &Jet, is_positive: bool) -> Option<(Jet, Jet)> {
    let log_diagonal = |factor: faer::MatRef<f64>| {
        (0..a.rows)
            .map(|at| factor[(at, at)].abs().ln())
            .sum::<f64>()
    };
    let (log_determinant, value): (f64, Mat<f64>) = match is_positive {
        true => lower_factor(a).map(|factor| (2.0 * log_diagonal(factor.L()), factor.inverse()))?,
        false => pivoted(a).map(|factors| (log_diagonal(factors.U()), factors.inverse()))?,
    };
    let count = a.parts.len();
    let (mut log, mut inverse) = (Jet::zero(1, 1, count), Jet::zero(a.rows, a.rows, count));
    log.parts[0] = Some(Rc::new(vec![log_determinant]));
    inverse.view_mut(0).copy_from(&value);
    let (flat, turned) = (a.rows * a.rows, a.transposed());
    for part in 1..count {
        let mut rest = Jet::zero(a.rows, a.rows, 1);
        for share in shares(part).skip(1) {
            rest.add_product(0, 1.0, a.view(share), inverse.view(part ^ share));
        }
        inverse.add_product(part, -1.0, Some(value.as_ref()), rest.view(0));
        // The first direction gives tr(A⁻¹ dA), which the others then differentiate.
        let first = 1 << part.trailing_zeros();
        for share in shares(part ^ first) {
            log.add_product(
                part,
                1.0,
                inverse.shaped(1, flat).view(share),
                turned.shaped(flat, 1).view(part ^ share),
            );
        }
    }
    Some((log, inverse))
}

/// The lower triangle, with half the diagonal.
fn halved(a: &Jet) -> Jet {
    a.map(a.rows, a.rows, |part, row, column| match row.cmp(&column) {
        std::cmp::Ordering::Less => 0.0,
        std::cmp::Ordering::Equal => 0.5 * part[row * a.rows + column],
        std::cmp::Ordering::Greater => part[row * a.rows + column],
    })
}

pub fn cholesky(a: &Jet) -> Option<Jet> {
    let found = lower_factor(a)?;
    let mut factor = Jet::zero(a.rows, a.rows, a.parts.len());
    factor.view_mut(0).copy_from_triangular_lower(found.L());
    for part in 1..a.parts.len() {
        let mut rest = Jet {
            parts: vec![a.parts[part].clone()],
            ..a.clone()
        };
        for share in shares(part).filter(|&share| share != 0 && share != part) {
            rest.add_product(
                0,
                -1.0,
                factor.view(share),
                factor.view(part ^ share).map(|view| view.transpose()),
            );
        }
        if rest.parts[0].is_some() {
            solve_lower_triangular_in_place(found.L(), rest.view_mut(0), Par::Seq);
            solve_lower_triangular_in_place(found.L(), rest.view_mut(0).transpose_mut(), Par::Seq);
            let value = factor.clone();
            factor.add_product(part, 1.0, value.view(0), halved(&rest).view(0));
        }
    }
    Some(factor)
}

/// The adjoint of a symmetric matrix, from that of its factor (Murray 2016).
pub fn cholesky_adjoint(factor: &Jet, adjoint: &Jet) -> Option<Jet> {
    let upper = factor.transposed();
    let value = upper.view(0)?;
    let divided = |right: &Jet| {
        upper.solve(right, |right| {
            solve_upper_triangular_in_place(value, right, Par::Seq)
        })
    };
    let half = divided(&divided(&halved(&(&upper * adjoint))).transposed());
    Some((half.transposed() + &half).scaled(0.5))
}

/// By scaling, a Padé approximant of degree 13 and squaring (Higham 2005).
pub fn exponential(a: &Jet) -> Option<Jet> {
    /// The largest norm at which the approximant's derivative, too, is exact to rounding.
    const LARGEST_NORM: f64 = 4.74;
    const MOST_SQUARINGS: f64 = 80.0;
    let (size, value) = (a.rows, a.view(0)?);
    let column_norm = |column: usize| (0..size).map(|row| value[(row, column)].abs()).sum::<f64>();
    let squarings = ((0..size).map(column_norm).fold(0.0, f64::max) / LARGEST_NORM)
        .log2()
        .ceil()
        .max(0.0);
    (squarings <= MOST_SQUARINGS).then_some(())?;
    let mut weights = [1.0; 14];
    for k in 1..weights.len() {
        weights[k] = weights[k - 1] * (14 - k) as f64 / (k * (27 - k)) as f64;
    }
    let a = a.scaled(0.5f64.powf(squarings));
    let second = &a * &a;
    let fourth = &second * &second;
    let sixth = &second * &fourth;
    let identity = Jet::identity(size, a.parts.len());
    let series = |first: usize| {
        let terms = |from: usize| {
            second.scaled(weights[from])
                + &fourth.scaled(weights[from + 2])
                + &sixth.scaled(weights[from + 4])
        };
        &sixth * &terms(first + 8) + &terms(first + 2) + &identity.scaled(weights[first])
    };
    let (even, odd) = (series(0), &a * &series(1));
    let root = solve(&(even.clone() - &odd), &(even + &odd))?;
    Some((0..squarings as usize).fold(root, |power, _| &power * &power))
}

/// The adjoint is the exponential's derivative at the transpose, in the direction of its own adjoint.
pub fn exponential_adjoint(a: &Jet, adjoint: &Jet) -> Option<Jet> {
    let mut extended = a.transposed();
    extended.parts.extend(adjoint.parts.iter().cloned());
    let mut found = exponential(&extended)?;
    found.parts.drain(..a.parts.len());
    Some(found)
}

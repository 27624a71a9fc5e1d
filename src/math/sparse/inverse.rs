//! The entries of the inverse wherever the factor has one, by Takahashi's recurrence.

use faer::linalg::matmul::matmul;
use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::linalg::triangular_inverse::invert_lower_triangular;
use faer::linalg::triangular_solve::solve_upper_triangular_in_place;
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::sparse::linalg::cholesky::SymbolicCholeskyRaw;
use faer::{Accum, Mat, MatMut, MatRef, Par};

use super::{Factor, SparsityPattern};
use crate::math::dense::dot;
use crate::math::dual::Dual;

/// Narrower supernodes are quicker a column at a time.
const NARROWEST_BLOCK: usize = 4;

/// Where each of the `wanted` rows is among `rows`, which has them all. Both rise.
fn positions<'r>(rows: &'r [u32], wanted: &'r [u32]) -> impl Iterator<Item = usize> + 'r {
    let mut listed = rows.iter().enumerate();
    wanted
        .iter()
        .filter_map(move |row| Some(listed.find(|each| each.1 == row)?.0))
}

impl Factor {
    /// In the places of [`SparsityPattern::place`].
    pub fn selected_inverse(&self, inverse: &mut Vec<f64>) {
        inverse.resize(self.values.len(), 0.0);
        let mut gathered = Vec::new();
        let SymbolicCholeskyRaw::Supernodal(factor) = self.sparsity.symbolic.raw() else {
            let columns = (0..self.sparsity.size()).rev();
            return columns.for_each(|column| self.invert_column(column, inverse, &mut gathered));
        };
        for (&first, &end) in factor
            .supernode_begin()
            .iter()
            .zip(factor.supernode_end())
            .rev()
        {
            match end - first < NARROWEST_BLOCK {
                true => (first..end)
                    .rev()
                    .for_each(|column| self.invert_column(column, inverse, &mut gathered)),
                false => self.invert_block(first, end - first, inverse, &mut gathered),
            }
        }
    }

    fn invert_column(&self, column: usize, inverse: &mut [f64], gathered: &mut Vec<f64>) {
        let ((pivot, rows, values), (entries, _)) =
            (self.column(column), self.sparsity.column(column));
        let (own, later) = inverse[entries.start..].split_at_mut(entries.len());
        let (diagonal, sums) = own.split_at_mut(1);
        sums.fill(0.0);
        for (at, &row) in rows.iter().enumerate() {
            // The rows from here on are among those of column `row`, and often are its first.
            let (other, listed) = self.sparsity.column(row as usize);
            let mut known = &later[other.start - entries.end..other.end - entries.end];
            if listed[rows.len() - at - 1] == rows[rows.len() - 1] {
                known = &known[..rows.len() - at];
            } else {
                gathered.clear();
                gathered.extend(positions(listed, &rows[at..]).map(|at| known[at]));
                known = gathered;
            }
            sums[at] += dot(known, &values[at..]);
            sums[at + 1..]
                .iter_mut()
                .zip(&known[1..])
                .for_each(|(sum, entry)| *sum += entry * values[at]);
        }
        sums.iter_mut().for_each(|sum| *sum *= -1.0 / pivot);
        diagonal[0] = (1.0 / pivot - dot(sums, values)) / pivot;
    }

    /// With T = L₂₁ L₁₁⁻¹, Z₂₁ = −Z₂₂ T and Z₁₁ = (L₁₁ L₁₁ᵀ)⁻¹ − Tᵀ Z₂₁.
    fn invert_block(
        &self,
        first: usize,
        width: usize,
        inverse: &mut [f64],
        gathered: &mut Vec<f64>,
    ) {
        use BlockStructure::{
            Rectangular, StrictTriangularUpper, TriangularLower, TriangularUpper,
        };
        let (places, rows) = self.sparsity.column(first);
        let (below, all) = (
            &rows[width..],
            places.start..places.start + rows.len() * width,
        );
        let count = below.len();
        gathered.resize(gathered.len().max(count * count), 0.0);
        let (mut shared_rows, mut offsets) = (None, Vec::new());
        for (at, &column) in below.iter().enumerate() {
            let (places, listed) = self.sparsity.column(column as usize);
            // The columns of one supernode end with the same rows, so one search serves them all.
            if shared_rows.replace(listed.as_ptr_range().end) != Some(listed.as_ptr_range().end) {
                offsets.truncate(at);
                offsets.extend(positions(listed, &below[at..]).map(|at| listed.len() - at));
            }
            for (entry, offset) in gathered[at * count..][at..count]
                .iter_mut()
                .zip(&offsets[at..])
            {
                *entry = inverse[places.end - offset];
            }
        }
        let known = MatRef::from_column_major_slice(&gathered[..count * count], count, count);
        let factor = MatRef::from_column_major_slice(&self.values[all.clone()], rows.len(), width);
        let own = MatMut::from_column_major_slice_mut(&mut inverse[all], rows.len(), width);
        let ((top, bottom), (mut own_top, mut own_bottom)) =
            (factor.split_at_row(width), own.split_at_row_mut(width));
        let mut ratios = bottom.to_owned();
        solve_upper_triangular_in_place(top.transpose(), ratios.as_mut().transpose_mut(), Par::Seq);
        for (half, shape, how) in [
            (known, TriangularLower, Accum::Replace),
            (known.transpose(), StrictTriangularUpper, Accum::Add),
        ] {
            triangular::matmul(
                own_bottom.rb_mut(),
                Rectangular,
                how,
                half,
                shape,
                ratios.as_ref(),
                Rectangular,
                -1.0,
                Par::Seq,
            );
        }
        let mut root = Mat::zeros(width, width);
        invert_lower_triangular(root.as_mut(), top, Par::Seq);
        triangular::matmul(
            own_top.rb_mut(),
            TriangularLower,
            Accum::Replace,
            root.transpose(),
            TriangularUpper,
            root.as_ref(),
            TriangularLower,
            1.0,
            Par::Seq,
        );
        matmul(
            own_top,
            Accum::Add,
            ratios.transpose(),
            own_bottom.rb(),
            -1.0,
            Par::Seq,
        );
    }
}

/// The log determinant and the inverse's entries, in the places of the matrix's own, with their derivatives.
pub fn inverse_of_duals<const N: usize>(
    sparsity: &SparsityPattern,
    upper: &[Dual<N>],
) -> (Dual<N>, Vec<Dual<N>>) {
    let zero = Dual::from(0.0);
    // As L D Lᵀ, with D on the diagonal.
    let (mut factor, mut log_determinant) = (vec![zero; sparsity.symbolic.len_val()], zero);
    sparsity
        .places()
        .zip(upper)
        .for_each(|(place, entry)| factor[place] = *entry);
    for column in 0..sparsity.size() {
        let (places, rows) = sparsity.column(column);
        let pivot = factor[places.start];
        log_determinant = log_determinant + pivot.ln();
        for (at, &row) in rows.iter().enumerate().skip(1) {
            let (ratio, (other, listed)) = (
                factor[places.start + at] / pivot,
                sparsity.column(row as usize),
            );
            for (source, target) in (places.start + at..).zip(positions(listed, &rows[at..])) {
                factor[other.start + target] =
                    factor[other.start + target] - ratio * factor[source];
            }
            factor[places.start + at] = ratio;
        }
    }
    let mut inverse = vec![zero; factor.len()];
    for column in (0..sparsity.size()).rev() {
        let (places, rows) = sparsity.column(column);
        let own = places.start;
        for (at, &row) in rows.iter().enumerate().skip(1) {
            let (other, listed) = sparsity.column(row as usize);
            for (next, place) in (at..).zip(positions(listed, &rows[at..])) {
                let known = inverse[other.start + place];
                inverse[own + at] = inverse[own + at] - known * factor[own + next];
                if next > at {
                    inverse[own + next] = inverse[own + next] - known * factor[own + at];
                }
            }
        }
        inverse[own] = places
            .skip(1)
            .fold(Dual::from(1.0) / factor[own], |rest, at| {
                rest - inverse[at] * factor[at]
            });
    }
    (
        log_determinant,
        sparsity.places().map(|place| inverse[place]).collect(),
    )
}

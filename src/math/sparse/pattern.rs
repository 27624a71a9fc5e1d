//! Where a symmetric matrix and its factor can be other than 0.

use std::ops::Range;

use faer::Side;
use faer::sparse::SymbolicSparseColMat;
use faer::sparse::linalg::SupernodalThreshold;
use faer::sparse::linalg::cholesky::{
    CholeskySymbolicParams, SymbolicCholesky, SymbolicCholeskyRaw, SymmetricOrdering,
    factorize_symbolic_cholesky,
};

/// Dense blocks repay their handling from columns of about 32 entries.
const DENSE_ENOUGH: SupernodalThreshold = SupernodalThreshold(0.4);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Ordering {
    /// One that keeps the factor sparse.
    Sparse,
    /// From the last row to the first, so that the factor gives each cell's distribution given those before it.
    Backward,
}

/// Rows and columns are numbered in the order of elimination.
pub struct SparsityPattern {
    /// The upper triangle. Each column ends with its diagonal entry.
    pub(super) upper: SymbolicSparseColMat<usize>,
    /// The lower one, with the place of each of its entries in the upper, if the factor is supernodal.
    pub(super) lower: Option<(SymbolicSparseColMat<usize>, Vec<usize>)>,
    pub(super) symbolic: SymbolicCholesky<usize>,
    /// For each column of the factor, where its values start and where its rows do. Both open with the diagonal.
    columns: Vec<(usize, Range<usize>)>,
    rows: Vec<u32>,
}

fn upper_triangle(neighbours: &[Vec<u32>]) -> SymbolicSparseColMat<usize> {
    let (mut starts, mut rows) = (vec![0], Vec::new());
    for (column, neighbours) in neighbours.iter().enumerate() {
        let above = neighbours
            .iter()
            .map(|&row| row as usize)
            .filter(|&row| row < column);
        rows.extend(above.chain([column]));
        starts.push(rows.len());
    }
    SymbolicSparseColMat::new_checked(neighbours.len(), neighbours.len(), starts, None, rows)
}

fn analyse(
    upper: &SymbolicSparseColMat<usize>,
    ordering: SymmetricOrdering<usize>,
) -> SymbolicCholesky<usize> {
    let settings = CholeskySymbolicParams {
        supernodal_flop_ratio_threshold: DENSE_ENOUGH,
        ..Default::default()
    };
    factorize_symbolic_cholesky(upper.as_ref(), Side::Upper, ordering, settings)
        .expect("there is memory for the factor")
}

impl SparsityPattern {
    /// `neighbours` lists the rows of each column in order; those above the diagonal are enough.
    /// Also gives the original number of each column.
    pub fn new(neighbours: &[Vec<u32>], ordering: Ordering) -> (Self, Vec<usize>) {
        let given = upper_triangle(neighbours);
        let order: Vec<usize> = match ordering {
            Ordering::Backward => (0..neighbours.len()).rev().collect(),
            Ordering::Sparse => {
                let trial = analyse(&given, SymmetricOrdering::Amd);
                trial
                    .perm()
                    .expect("an ordering was asked for")
                    .arrays()
                    .0
                    .to_vec()
            }
        };
        let (mut places, mut renumbered) = (vec![0; order.len()], vec![Vec::new(); order.len()]);
        (0..)
            .zip(&order)
            .for_each(|(place, &old)| places[old] = place);
        for (column, &own) in places.iter().enumerate() {
            for row in given.row_idx_of_col(column) {
                renumbered[u32::max(own, places[row]) as usize].push(own.min(places[row]));
            }
        }
        renumbered.iter_mut().for_each(|rows| rows.sort_unstable());
        let upper = upper_triangle(&renumbered);
        let mut pattern = Self {
            symbolic: analyse(&upper, SymmetricOrdering::Identity),
            upper,
            lower: None,
            columns: Vec::new(),
            rows: Vec::new(),
        };
        pattern.list_columns();
        (pattern, order)
    }

    fn list_columns(&mut self) {
        match self.symbolic.raw() {
            SymbolicCholeskyRaw::Simplicial(factor) => {
                self.rows = factor.row_idx().iter().map(|&row| row as u32).collect();
                self.columns = factor
                    .col_ptr()
                    .windows(2)
                    .map(|ends| (ends[0], ends[0]..ends[1]))
                    .collect();
            }
            SymbolicCholeskyRaw::Supernodal(factor) => {
                for at in 0..factor.n_supernodes() {
                    let (own, start) = (
                        factor.supernode_begin()[at]..factor.supernode_end()[at],
                        self.rows.len(),
                    );
                    let below = factor.supernode(at).pattern().iter().copied();
                    self.rows
                        .extend(own.clone().chain(below).map(|row| row as u32));
                    let (values, end) = (factor.col_ptr_for_val()[at], self.rows.len());
                    self.columns.extend(
                        (0..own.len())
                            .map(|nth| (values + nth * (end - start + 1), start + nth..end)),
                    );
                }
                let mut entries: Vec<_> = self.entries().zip(0..).collect();
                entries.sort_unstable();
                let starts =
                    (0..=self.size()).map(|row| entries.partition_point(|each| each.0.0 < row));
                let rows = entries.iter().map(|each| each.0.1).collect();
                let lower = SymbolicSparseColMat::new_checked(
                    self.size(),
                    self.size(),
                    starts.collect(),
                    None,
                    rows,
                );
                self.lower = Some((lower, entries.into_iter().map(|each| each.1).collect()));
            }
        }
    }

    pub fn size(&self) -> usize {
        self.upper.ncols()
    }

    /// The row and column of each entry of the upper triangle.
    pub fn entries(&self) -> impl Iterator<Item = (usize, usize)> {
        let of = |column| {
            self.upper
                .row_idx_of_col(column)
                .map(move |row| (row, column))
        };
        (0..self.size()).flat_map(of)
    }

    pub fn entry_count(&self) -> usize {
        self.upper.row_idx().len()
    }

    pub fn diagonal(&self) -> impl Iterator<Item = usize> {
        self.upper.col_ptr()[1..].iter().map(|end| end - 1)
    }

    /// The places of a column of the factor among its values, and its rows. The diagonal is first.
    #[inline]
    pub(super) fn column(&self, column: usize) -> (Range<usize>, &[u32]) {
        let (start, rows) = &self.columns[column];
        (*start..start + rows.len(), &self.rows[rows.clone()])
    }

    /// Where the factor keeps an entry, given in either order.
    pub fn place(&self, a: usize, b: usize) -> Option<usize> {
        let (places, rows) = self.column(a.min(b));
        Some(places.start + rows.binary_search(&(a.max(b) as u32)).ok()?)
    }

    /// That of each entry of the upper triangle.
    pub fn places(&self) -> impl Iterator<Item = usize> {
        let place = |(row, column)| {
            self.place(row, column)
                .expect("a factor has every entry of its matrix")
        };
        self.entries().map(place)
    }
}

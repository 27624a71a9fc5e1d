//! Sparse symmetric matrices: their `pattern`, their Cholesky `factor`, and the entries of their `inverse`.

mod factor;
mod inverse;
mod pattern;

pub use factor::Factor;
pub use inverse::inverse_of_duals;
pub use pattern::{Ordering, SparsityPattern};

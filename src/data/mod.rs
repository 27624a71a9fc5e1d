//! Turns files, as people save them, into clean text and tables.
//!
//! Bytes are decoded (`encoding`) and cut into a `grid` of cells (`delimited`, `aligned`,
//! `workbook`). `header` and `body` find the table in the grid, and `number` reads its cells.

mod aligned;
mod body;
mod delimited;
mod encoding;
#[allow(
    clippy::disallowed_methods,
    clippy::disallowed_types,
    reason = "it reads files"
)]
mod files;
mod grid;
mod header;
mod number;
mod par;
mod table;
#[cfg(test)]
mod tests;
mod workbook;

pub use body::is_total;
pub use files::Files;
pub use grid::formula_guard;
pub use par::{ParEntry, read_par};
pub use table::{Table, TableOptions};

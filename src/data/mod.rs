//! Turns files, as people save them, into clean text and tables.
//!
//! Bytes are decoded (`encoding`) and cut into a `grid` of cells (`delimited`, `aligned`,
//! `workbook`, `lowestoft`). `header` and `body` find the `table` in the grid, or in a `range` of
//! it. `number`, `date` and `label` read its cells.

mod aligned;
mod body;
mod date;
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
mod label;
mod lowestoft;
mod number;
mod options;
mod par;
mod range;
mod table;
#[cfg(test)]
mod tests;
mod workbook;

pub use body::is_total;
pub use date::{Calendar, Date, Dates, SECONDS_A_DAY};
pub use files::Files;
pub use grid::formula_guard;
pub use header::simplify;
pub use label::{composed, loosened};
pub use options::TableOptions;
pub use par::{ParEntry, read_par};
pub use table::{Change, Table};

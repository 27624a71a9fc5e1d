//! The files that Redd saves and reads back, each of which carries its format's version.
//!
//! Everything is saved through a `folder`, whole or not at all. A result is a JSON `document` with `csv`
//! tables, which `saved` and `draws` read back. A `lock` pins `key_results`, and a `journal` keeps the
//! records of finished tasks.

pub mod csv;
pub mod document;
pub mod draws;
pub mod folder;
pub mod journal;
pub mod key_results;
pub mod lock;
pub mod output_table;
pub mod saved;

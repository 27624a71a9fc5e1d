//! Results as text, JSON and CSV, and the folder that they are saved in.
//!
//! Most files serve the command of their name. They share `document` (JSON), `csv`, `text`, `estimates`
//! and `outputs` (tables of a model's cells), and save through `folder`. `saved`, `draws`, `journal`
//! and `lock` read back what was saved.

pub mod admb;
pub mod bootstrap;
pub mod check;
pub mod compare;
pub mod csv;
pub mod document;
pub mod draws;
pub mod estimates;
pub mod eval;
pub mod fit;
pub mod folder;
pub mod goal;
pub mod jitter;
pub mod journal;
pub mod key_results;
pub mod lock;
pub mod markup;
pub mod outputs;
pub mod plot;
pub mod profile;
pub mod report;
pub mod retro;
pub mod sample;
pub mod saved;
pub mod simulate;
pub mod study;
pub mod terminal;

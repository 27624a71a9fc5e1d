//! ADMB templates, translated into specs.

mod run;
mod syntax;

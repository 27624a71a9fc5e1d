//! ADMB templates, translated into specs.

mod syntax;

//! The front half of the compiler in one place: text to a checked spec, and from there to a model.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::data::Files;
use crate::diagnostic::{Diagnostic, Diagnostics, Source};
use crate::jit::Compiler;
use crate::lower::Options;
use crate::model::Model;

/// A spec that has passed the checker. It can be lowered many times, from any thread.
#[derive(Clone)]
pub struct Spec {
    /// The spec itself, then the files that it uses.
    pub sources: Vec<Arc<Source>>,
    pub path: PathBuf,
    pub files: Arc<Files>,
    /// Shared by every model of this spec, so that no kernel is compiled twice.
    pub compiler: Arc<Compiler>,
}

impl Spec {
    pub fn load(path: &Path, files: Arc<Files>) -> Result<Self, Diagnostics> {
        Self::from_source(files.text(path)?, path, files)
    }

    /// The files that the text names are looked for beside `path`.
    pub fn from_source(
        source: Arc<Source>,
        path: &Path,
        files: Arc<Files>,
    ) -> Result<Self, Diagnostics> {
        Ok(Self {
            sources: vec![source],
            path: path.to_owned(),
            files,
            compiler: Arc::new(Compiler::new()?),
        })
    }

    pub fn lower(&self, _options: &Options) -> Result<Model, Diagnostics> {
        Err(Diagnostic::error("unsupported", "lowering is not built").into())
    }
}

//! Machine code for kernels.

use crate::diagnostic::Diagnostic;

/// Compiles kernels and owns their code, which is freed with it.
pub struct Compiler {}

impl Compiler {
    pub fn new() -> Result<Self, Diagnostic> {
        Ok(Self {})
    }
}

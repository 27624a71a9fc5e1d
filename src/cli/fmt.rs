//! `redd fmt`.

use std::path::PathBuf;

use clap::Args;

use super::{Console, Outcome, Verdict};
use crate::data::Files;
use crate::diagnostic::Diagnostics;
use crate::output::document::Document;
use crate::output::folder::save_file;
use crate::spec::with_deep_stack;
use crate::syntax::format;
use crate::words::portable;

/// Give specs the one standard layout, keeping their comments
#[derive(Args)]
#[command(after_help = "Example:\n  redd fmt --check ricker.redd dynamics.redd")]
pub struct Fmt {
    #[arg(required = true, value_name = "SPEC")]
    specs: Vec<PathBuf>,
    /// Change nothing, and exit with 1 if a spec is not in that layout
    #[arg(long)]
    check: bool,
}

impl Fmt {
    pub fn run(self, console: &Console) -> Outcome {
        let (files, mut changed, mut errors) = (Files::default(), Vec::new(), Vec::new());
        for path in &self.specs {
            let laid_out = with_deep_stack(|| {
                let source = files.text(path)?;
                Ok(Some(format(&source)?).filter(|text| *text != source.text))
            });
            match laid_out {
                Ok(text) => changed.extend(text.map(|text| (path, text))),
                Err(Diagnostics(found)) => errors.extend(found),
            }
        }
        if !errors.is_empty() {
            return Err(Diagnostics(errors).into());
        }
        let names: Vec<String> = changed.iter().map(|(path, _)| portable(path)).collect();
        for (path, text) in changed.into_iter().filter(|_| !self.check) {
            save_file(path, text)?;
        }
        let (status, verdict, done) = match self.check && !names.is_empty() {
            true => ("differs", Verdict::Rejected, "needs `redd fmt`"),
            false => ("ok", Verdict::Done, "formatted"),
        };
        let document = Document::new("fmt", status).field("changed", &names);
        console.present(&document, verdict, || {
            names
                .iter()
                .map(|name| format!("{name}: {done}\n"))
                .collect()
        })
    }
}

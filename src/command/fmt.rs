//! `redd fmt`: gives specs the one standard layout.

use std::path::PathBuf;

use super::{Conclusion, Failure, Outcome};
use crate::data::Files;
use crate::diagnostic::Diagnostics;
use crate::spec::with_deep_stack;
use crate::store::folder::save_file;
use crate::syntax::format;
use crate::verdict::Verdict;
use crate::words::portable;

/// The specs that were not in that layout.
pub struct Formatted(pub Vec<String>);

/// Saves them, unless `only_check`. If any has an error, none is changed.
pub fn run(specs: &[PathBuf], only_check: bool) -> Result<Outcome<Formatted>, Failure> {
    let (files, mut changed, mut errors) = (Files::default(), Vec::new(), Vec::new());
    for path in specs {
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
    for (path, text) in changed.into_iter().filter(|_| !only_check) {
        save_file(path, text)?;
    }
    let differs = only_check && !names.is_empty();
    let verdict = if differs {
        Verdict::Differs
    } else {
        Verdict::Ok
    };
    Ok(Conclusion::without_model("fmt", verdict, Vec::new()).with(Formatted(names)))
}

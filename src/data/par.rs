//! Reads ADMB's .par layout: a line `# name:` and then that parameter's values.

use std::sync::Arc;

use crate::diagnostic::{Diagnostic, Source, Span};

pub struct ParEntry {
    pub name: String,
    pub span: Span,
    pub values: Vec<f64>,
}

/// The entries `name[1]`, `name[2]` and so on, which ADMB writes for a container, become one.
pub fn read_par(source: &Arc<Source>) -> Result<Vec<ParEntry>, Diagnostic> {
    let span_of = |part: &str| {
        let start = part.as_ptr().addr() - source.text.as_ptr().addr();
        Span::new(source, start..start + part.len())
    };
    let mut entries: Vec<ParEntry> = Vec::new();
    for line in source.text.lines() {
        let (numbers, comment) = line.split_once('#').unwrap_or((line, ""));
        for word in numbers.split_whitespace() {
            let value = word.parse().ok().filter(|value: &f64| value.is_finite());
            let (label, fix) = match (entries.last_mut(), value) {
                (Some(entry), Some(value)) => {
                    entry.values.push(value);
                    continue;
                }
                (None, _) => ("no name comes before this", "name a fit.json, or a .par"),
                (_, None) => ("not a finite number", "correct it, or run the model again"),
            };
            let name = &source.name;
            let message = format!("{name} is neither a saved fit nor a sound .par file");
            let error = Diagnostic::error("bad_par", message);
            return Err(error.at(&span_of(word), label).help(fix));
        }
        let heading = comment.trim().strip_suffix(':');
        let name = heading.and_then(|heading| heading.split(['[', '(']).next());
        if let Some(name) = name.map(str::trim).filter(|name| !name.contains(' '))
            && entries.last().is_none_or(|entry| entry.name != name)
        {
            entries.push(ParEntry {
                name: name.to_owned(),
                span: span_of(name),
                values: Vec::new(),
            });
        }
    }
    Ok(entries)
}

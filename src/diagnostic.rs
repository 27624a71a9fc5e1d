//! Errors and warnings as data: a place, a cause and a fix.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use miette::{GraphicalReportHandler, GraphicalTheme, LabeledSpan, NamedSource, SourceCode};

use crate::words::joined;

/// A text that diagnostics can point into.
#[derive(Debug)]
pub struct Source {
    pub name: String,
    pub text: String,
    /// For generated text: where each line came from, so that errors cite what the user wrote.
    pub line_origins: Vec<Option<Span>>,
}

impl Source {
    pub fn new(name: impl Into<String>, text: impl Into<String>) -> Arc<Self> {
        Arc::new(Self {
            name: name.into(),
            text: text.into(),
            line_origins: Vec::new(),
        })
    }
}

/// A range of bytes in a source.
#[derive(Clone)]
pub struct Span {
    pub source: Arc<Source>,
    pub start: usize,
    pub end: usize,
}

impl Span {
    pub fn new(source: &Arc<Source>, range: Range<usize>) -> Self {
        Self {
            source: Arc::clone(source),
            start: range.start,
            end: range.end,
        }
    }

    pub fn text(&self) -> &str {
        &self.source.text[self.start..self.end]
    }

    /// From the start of this span to the end of a later one in the same source.
    pub fn to(&self, later: &Span) -> Span {
        Span::new(&self.source, self.start..later.end)
    }

    /// Line and column, counted from 1.
    pub fn position(&self) -> (usize, usize) {
        let before = &self.source.text[..self.start];
        let line_start = before.rfind('\n').map_or(0, |at| at + 1);
        let line = before.matches('\n').count() + 1;
        (line, before[line_start..].chars().count() + 1)
    }

    /// The span in the text that the user wrote.
    pub fn original(&self) -> Span {
        let origins = &self.source.line_origins;
        if origins.is_empty() {
            return self.clone();
        }
        let origin = origins.get(self.position().0 - 1).cloned().flatten();
        origin.unwrap_or_else(|| self.clone())
    }
}

impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let original = self.original();
        let (line, column) = original.position();
        write!(f, "{}:{line}:{column}", original.source.name)
    }
}

impl fmt::Debug for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Severity {
    Error,
    Warning,
}

/// One mistake or doubt. Boxed, so that a `Result` holding it stays small.
#[derive(Clone, Debug)]
pub struct Diagnostic(Box<Details>);

#[derive(Clone, Debug)]
pub struct Details {
    pub severity: Severity,
    /// A stable snake_case name that scripts can match.
    pub code: &'static str,
    pub message: String,
    /// The first is the place of the mistake.
    pub labels: Vec<(Span, String)>,
    pub help: Option<String>,
}

impl std::ops::Deref for Diagnostic {
    type Target = Details;
    fn deref(&self) -> &Details {
        &self.0
    }
}

impl Diagnostic {
    pub fn error(code: &'static str, message: impl Into<String>) -> Self {
        Self(Box::new(Details {
            severity: Severity::Error,
            code,
            message: message.into(),
            labels: Vec::new(),
            help: None,
        }))
    }

    pub fn warning(code: &'static str, message: impl Into<String>) -> Self {
        let mut warning = Self::error(code, message);
        warning.0.severity = Severity::Warning;
        warning
    }

    pub fn at(mut self, span: &Span, label: impl Into<String>) -> Self {
        self.0.labels.push((span.original(), label.into()));
        self
    }

    pub fn help(mut self, fix: impl Into<String>) -> Self {
        self.0.help = Some(fix.into());
        self
    }

    /// Offers the candidate nearest to a misspelt name, or else the fallback advice.
    pub fn suggest<'a>(
        self,
        name: &str,
        candidates: impl IntoIterator<Item = &'a str>,
        fallback: impl Into<String>,
    ) -> Self {
        self.help(suggestion(name, candidates).unwrap_or_else(|| fallback.into()))
    }

    /// The diagnostic with its source lines, for a terminal.
    pub fn render(&self, colour: bool) -> String {
        let theme = if colour {
            GraphicalTheme::unicode()
        } else {
            GraphicalTheme::unicode_nocolor()
        };
        let handler = GraphicalReportHandler::new_themed(theme)
            .with_width(100)
            .with_links(false)
            .with_break_words(false)
            .with_context_lines(1);
        let mut text = String::new();
        match handler.render_report(&mut text, &Report::new(self)) {
            Ok(()) => text,
            Err(_) => format!("{self}\n"),
        }
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some((span, _)) = self.labels.first() {
            write!(f, "{span}: ")?;
        }
        f.write_str(&self.message)?;
        match &self.help {
            Some(help) => write!(f, " ({help})"),
            None => Ok(()),
        }
    }
}

/// Advice on a misspelt name, if any candidate is near it.
pub fn suggestion<'a>(name: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<String> {
    nearest(name, candidates).map(|found| format!("did you mean `{found}`?"))
}

/// The candidate within a few typing slips of `name`, ignoring case.
pub fn nearest<'a>(name: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let wanted = name.to_lowercase();
    let letters = wanted.chars().count();
    let slips = letters.div_ceil(3).min(wanted.len().saturating_sub(1));
    let distance = |candidate: &str| strsim::osa_distance(&wanted, &candidate.to_lowercase());
    candidates
        .into_iter()
        .filter(|candidate| *candidate != name && candidate.len().abs_diff(name.len()) <= 2 * slips)
        .map(|candidate| (distance(candidate), candidate))
        .filter(|(distance, _)| *distance <= slips)
        .min()
        .map(|(_, candidate)| candidate)
}

/// Everything that went wrong in one run. Never empty.
#[derive(Clone, Debug)]
pub struct Diagnostics(pub Vec<Diagnostic>);

impl From<Diagnostic> for Diagnostics {
    fn from(diagnostic: Diagnostic) -> Self {
        Self(vec![diagnostic])
    }
}

impl fmt::Display for Diagnostics {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&joined(self.0.iter().map(|each| each.render(false)), "\n"))
    }
}

impl std::error::Error for Diagnostics {}

/// A diagnostic as miette wants it: one source, with labels in other sources moved to the message.
#[derive(Debug)]
struct Report<'a> {
    diagnostic: &'a Diagnostic,
    source: Option<NamedSource<String>>,
    labels: Vec<LabeledSpan>,
    message: String,
}

impl<'a> Report<'a> {
    /// Longer lines are cited by position, as drawing them would fill the screen.
    const LONGEST_DRAWN_LINE: usize = 400;

    fn new(diagnostic: &'a Diagnostic) -> Self {
        let first = diagnostic.labels.first().map(|(span, _)| &span.source);
        let (mut labels, mut message) = (Vec::new(), diagnostic.message.clone());
        for (span, label) in &diagnostic.labels {
            let text = &span.source.text;
            let from = text[..span.start].rfind('\n').map_or(0, |at| at + 1);
            let to = text[span.end..]
                .find('\n')
                .map_or(text.len(), |at| span.end + at);
            let short = |line: &str| line.len() <= Self::LONGEST_DRAWN_LINE;
            if first.is_some_and(|first| Arc::ptr_eq(first, &span.source))
                && text[from..to].lines().all(short)
            {
                let label = (!label.is_empty()).then(|| label.clone());
                labels.push(LabeledSpan::new(label, span.start, span.end - span.start));
            } else {
                message += &format!("\n{span}: {label}");
            }
        }
        Self {
            diagnostic,
            source: first.map(|source| NamedSource::new(&source.name, source.text.clone())),
            labels,
            message,
        }
    }
}

impl fmt::Display for Report<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Report<'_> {}

impl miette::Diagnostic for Report<'_> {
    fn code<'a>(&'a self) -> Option<Box<dyn fmt::Display + 'a>> {
        Some(Box::new(self.diagnostic.code))
    }

    fn severity(&self) -> Option<miette::Severity> {
        Some(match self.diagnostic.severity {
            Severity::Error => miette::Severity::Error,
            Severity::Warning => miette::Severity::Warning,
        })
    }

    fn help<'a>(&'a self) -> Option<Box<dyn fmt::Display + 'a>> {
        let help = self.diagnostic.help.as_ref()?;
        Some(Box::new(help))
    }

    fn source_code(&self) -> Option<&dyn SourceCode> {
        Some(self.source.as_ref()?)
    }

    fn labels(&self) -> Option<Box<dyn Iterator<Item = LabeledSpan> + '_>> {
        Some(Box::new(self.labels.iter().cloned()))
    }
}

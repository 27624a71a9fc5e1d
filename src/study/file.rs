//! The keys of a study file.

use std::collections::BTreeMap;
use std::num::NonZeroU64;
use std::sync::Arc;

use serde::Deserialize;
use toml::Spanned;

use super::grid::Grid;
use super::mistake;
use super::values::{Finite, LeftOut, Replicates, Setting, Share, Weight};
use crate::diagnostic::{Diagnostic, Source, Span};

/// Raised only when a key changes its meaning. A file with no `format` has format 1.
const FORMAT: u64 = 1;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct StudyFile {
    /// Checked by [`StudyFile::read`] before any other key.
    #[serde(rename = "format")]
    _format: Option<NonZeroU64>,
    pub spec: Spanned<String>,
    pub seed: Option<u64>,
    #[serde(default)]
    pub reports: Vec<Spanned<String>>,
    #[serde(default)]
    pub base: Variation,
    #[serde(default)]
    pub scenario: Vec<Spanned<Variation>>,
    pub grid: Option<Spanned<Grid>>,
    pub simulation: Option<Simulation>,
    pub selection: Option<Selection>,
}

/// How a case differs from the one that it builds on.
#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Variation {
    pub name: Option<String>,
    pub spec: Option<String>,
    pub set: BTreeMap<String, Setting>,
    pub fix: BTreeMap<String, Finite>,
    pub weights: BTreeMap<String, Weight>,
    pub files: BTreeMap<String, String>,
    pub omit: Vec<LeftOut>,
    pub operating: Option<Box<Variation>>,
}

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Simulation {
    pub replicates: Replicates,
    #[serde(default)]
    pub truth: Truth,
    #[serde(default)]
    pub new_effects: bool,
    pub level: Option<Share>,
    #[serde(default)]
    pub fail_at_bound: bool,
    #[serde(default)]
    pub keep_replicates: bool,
}

/// Where the operating model's parameters come from.
#[derive(Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Truth {
    #[default]
    Fit,
    Start,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Selection {
    pub parameter: Spanned<String>,
    pub term: Option<Spanned<String>>,
    pub screen: Option<Share>,
    pub most: Option<usize>,
    pub best: Option<usize>,
    #[serde(default)]
    pub forecast: Vec<Spanned<String>>,
    pub level: Option<Share>,
    #[serde(default)]
    pub categories: BTreeMap<String, Category>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Category {
    pub members: Vec<Spanned<String>>,
    pub most: usize,
}

impl StudyFile {
    pub fn read(source: &Arc<Source>) -> Result<Self, Diagnostic> {
        #[derive(Deserialize)]
        struct Versioned {
            format: Spanned<u64>,
        }
        if let Ok(Versioned { format }) = toml::from_str(&source.text)
            && *format.get_ref() > FORMAT
        {
            let message = format!("this study has format {format}, from a newer Redd");
            return Err(Diagnostic::error("newer_format", message)
                .at(&Span::new(source, format.span()), "")
                .help("update Redd"));
        }
        toml::from_str(&source.text).map_err(|error: toml::de::Error| {
            let span = Span::new(source, error.span().unwrap_or(0..0));
            let message = error.message().trim();
            let unknown = message.strip_prefix("unknown field ");
            let Some((key, known)) = unknown.and_then(|rest| rest.split_once(", expected ")) else {
                let message = message.replace("missing field", "this needs the key");
                return mistake(&span, message)
                    .help("docs/studies.md lists the keys of a study file");
            };
            let keys = known.split('`').skip(1).step_by(2);
            let error = mistake(&span, format!("there is no key {key} here"));
            error.suggest(key.trim_matches('`'), keys, format!("expected {known}"))
        })
    }
}

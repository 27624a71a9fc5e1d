//! The front half of the compiler in one place: text to a checked spec, and from there to a model.

use std::path::{Component, Path, PathBuf};
use std::sync::{Arc, Mutex};

use rustc_hash::FxHashSet;

use crate::check::{Checked, check};
use crate::data::Files;
use crate::diagnostic::{Diagnostic, Diagnostics, Source, Span};
use crate::graph::MOST_ORIGINS;
use crate::jit::Compiler;
use crate::lower::{Inputs, Options, lower};
use crate::model::Model;
use crate::progress::Cancel;
use crate::syntax::{self, Declaration, DeclarationKind, Name};

/// How long a chain of files, each using the next, may be.
const DEEPEST_USE: usize = 32;

/// A spec that has been parsed and checked. It can be lowered many times, from any thread.
#[derive(Clone)]
pub struct Spec {
    /// The spec itself, then the files that it uses.
    pub sources: Vec<Arc<Source>>,
    pub path: PathBuf,
    pub files: Arc<Files>,
    /// Shared by every model of this spec, so that no kernel is compiled twice.
    pub compiler: Arc<Compiler>,
    /// Stops every search of this spec.
    pub cancel: Cancel,
    checked: Arc<Checked>,
    /// The folder of the file that holds each declaration.
    folders: Arc<[Arc<Path>]>,
    /// What `try_lowering` made, until it is asked for.
    tried: Arc<Mutex<Option<Model>>>,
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
        let compiler = Arc::new(Compiler::new());
        let spec = with_deep_stack(|| {
            let mut gathered = Gathered::default();
            gathered.add(source, path, &files, &mut Vec::new());
            if gathered.errors.is_empty() && gathered.declarations.is_empty() {
                let error = Diagnostic::error(
                    "empty_spec",
                    format!("{} declares nothing", gathered.sources[0].name),
                );
                gathered
                    .errors
                    .push(error.help("`redd new` starts a spec from a template"));
            }
            if gathered.spans.len() > MOST_ORIGINS {
                let error = Diagnostic::error(
                    "too_large",
                    format!("the spec has more than {MOST_ORIGINS} names, numbers and operations"),
                );
                gathered
                    .errors
                    .push(error.help("move long lists of numbers to data files"));
            }
            if !gathered.errors.is_empty() {
                return Err(Diagnostics(gathered.errors));
            }
            Ok(Self {
                sources: gathered.sources,
                path: path.to_owned(),
                files: Arc::clone(&files),
                compiler,
                cancel: Cancel::default(),
                checked: Arc::new(check(gathered.declarations, gathered.spans)),
                folders: gathered.folders.into(),
                tried: Arc::default(),
            })
        })?;
        if spec.checked.errors.is_empty() {
            return Ok(spec);
        }
        // Lowering what is sound adds the mistakes that only the data show.
        spec.lower(&Options::default()).map(|_| spec)
    }

    /// The same spec, reading this CSV text in place of a file beside it.
    pub fn with_table(&self, name: &str, csv: Vec<u8>) -> Self {
        let path = self.path.with_file_name("").join(name);
        Self {
            files: Arc::new(self.files.with_table(&path, csv)),
            tried: Arc::default(),
            ..self.clone()
        }
    }

    /// Sees that the spec can be lowered with no options, and keeps the model for the first who wants it.
    pub fn try_lowering(&self) -> Result<(), Diagnostics> {
        let model = self.lower(&Options::default())?;
        if let Ok(mut tried) = self.tried.lock() {
            *tried = Some(model);
        }
        Ok(())
    }

    pub fn lower(&self, options: &Options) -> Result<Model, Diagnostics> {
        let tried = self.tried.lock().ok().and_then(|mut tried| tried.take());
        if let Some(model) = tried.filter(|_| *options == Options::default()) {
            return Ok(model);
        }
        let inputs = Inputs {
            files: &self.files,
            folders: &self.folders,
        };
        let model = with_deep_stack(|| lower(&self.checked, &inputs, options))?;
        self.files.verify_tables_read()?;
        Ok(model)
    }
}

/// Parsing and lowering recurse to depths that are limited, but too great for some threads' stacks.
pub fn with_deep_stack<T: Send>(
    work: impl FnOnce() -> Result<T, Diagnostics> + Send,
) -> Result<T, Diagnostics> {
    const STACK_BYTES: usize = 128 << 20;
    with_stack(STACK_BYTES, work)
}

fn with_stack<T: Send>(
    bytes: usize,
    work: impl FnOnce() -> Result<T, Diagnostics> + Send,
) -> Result<T, Diagnostics> {
    std::thread::scope(|scope| {
        let thread = std::thread::Builder::new()
            .stack_size(bytes)
            .spawn_scoped(scope, work);
        let thread = thread.map_err(|error| {
            let message = format!("a thread could not be started: {error}");
            Diagnostic::error("out_of_memory", message).help("allow this program more memory")
        })?;
        thread
            .join()
            .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}

/// The declarations of a spec, with those of each file that it uses in place of the `use`.
#[derive(Default)]
struct Gathered {
    sources: Vec<Arc<Source>>,
    paths: FxHashSet<PathBuf>,
    declarations: Vec<Declaration>,
    folders: Vec<Arc<Path>>,
    spans: Vec<Span>,
    errors: Vec<Diagnostic>,
}

impl Gathered {
    fn add(&mut self, source: Arc<Source>, path: &Path, files: &Files, users: &mut Vec<PathBuf>) {
        let folder: Arc<Path> = path.parent().unwrap_or(Path::new("")).into();
        // The first span stands for the spec as a whole.
        self.spans.push(Span::new(&source, 0..0));
        let declarations = syntax::parse(&source, &mut self.spans).unwrap_or_else(|errors| {
            self.errors.extend(errors.0);
            Vec::new()
        });
        self.sources.push(source);
        self.paths.insert(normalise(path));
        users.push(normalise(path));
        for declaration in declarations {
            if let DeclarationKind::Use(file) = &declaration.kind
                && let Err(error) = self.include(file, &folder.join(&file.text), files, users)
            {
                self.errors.push(error.at(&file.span, ""));
            }
            self.declarations.push(declaration);
            self.folders.push(Arc::clone(&folder));
        }
        users.pop();
    }

    fn include(
        &mut self,
        file: &Name,
        path: &Path,
        files: &Files,
        users: &mut Vec<PathBuf>,
    ) -> Result<(), Diagnostic> {
        let known = normalise(path);
        if let Some(start) = users.iter().position(|user| *user == known) {
            let chain: Vec<_> = users[start..]
                .iter()
                .chain([&known])
                .map(|each| each.file_name().unwrap_or_default().to_string_lossy())
                .collect();
            let error = Diagnostic::error(
                "use_cycle",
                format!("`{}` uses itself: {}", file.text, chain.join(" → ")),
            );
            return Err(error.help(
                "remove this `use`: a used file already sees every name of the spec that uses it",
            ));
        }
        if users.len() > DEEPEST_USE {
            let error = Diagnostic::error(
                "too_large",
                format!("files use one another more than {DEEPEST_USE} deep"),
            );
            return Err(error.help("use them all from the main spec"));
        }
        if !self.paths.contains(&known) {
            self.add(files.text(path)?, path, files, users);
        }
        Ok(())
    }
}

/// The path without its `.` and `..` steps, so that one file has one name.
fn normalise(path: &Path) -> PathBuf {
    let mut normal = PathBuf::new();
    for component in path.components() {
        match component {
            Component::CurDir => {}
            Component::ParentDir if normal.file_name().is_some() => drop(normal.pop()),
            other => normal.push(other),
        }
    }
    normal
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_stack_that_the_system_refuses_is_an_error() {
        let mut errors = super::with_stack(1 << 60, || Ok(())).unwrap_err();
        let error = errors.0.remove(0);
        // What follows the colon is the system's own wording.
        let cause = error.message.split_once(": ").unwrap().1;
        insta::assert_snapshot!(format!("{}: {error}", error.code).replace(cause, "[cause]"), @"out_of_memory: a thread could not be started: [cause] (allow this program more memory)");
    }
}

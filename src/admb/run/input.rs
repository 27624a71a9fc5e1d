//! Data files as ADMB reads them: a stream of tokens, in which lines mean nothing.

use std::path::PathBuf;
use std::sync::Arc;

use super::limits::STEP;
use super::machine::Machine;
use super::state::State;
use super::stop::{Outcome, Poison, Stop, stop_at};
use super::value::{Kind, Shared, Value, shared};
use crate::diagnostic::{Diagnostic, Source, Span};

/// An array that lacks more values than this has a misread size, and is not filled with zeros.
const MOST_MISSING_VALUES: usize = 1000;
/// The same where the file ended before it, as when the data for an unused option are left off.
const MOST_ABSENT_VALUES: usize = 100_000;
const STEPS_TO_OPEN: usize = 1000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Data,
    Starts,
    /// A stream of the template's own, which tests for the end itself.
    Own {
        comments: bool,
    },
}

#[derive(Clone)]
pub struct Input {
    source: Result<Arc<Source>, Diagnostic>,
    role: Role,
    pub position: usize,
    pub failed: bool,
    /// Set once the place in the file is lost, after which nothing read can be trusted.
    pub poison: Option<Poison>,
}

impl Input {
    pub fn new(source: Result<Arc<Source>, Diagnostic>, role: Role) -> Self {
        Self {
            failed: source.is_err(),
            source,
            role,
            position: 0,
            poison: None,
        }
    }

    pub fn role(&self) -> Role {
        self.role
    }

    pub fn is_open(&self) -> bool {
        self.source.is_ok()
    }

    pub fn at_end(&self) -> bool {
        let source = self.source.as_ref();
        source.is_ok_and(|source| self.position >= source.text.len())
    }

    fn token(&mut self) -> Option<Span> {
        let source = self.source.as_ref().ok()?;
        let blank = |c: char| c.is_ascii_whitespace() || c.is_ascii_control();
        loop {
            let rest = source.text.get(self.position..)?.trim_start_matches(blank);
            let start = source.text.len() - rest.len();
            if rest.starts_with('#') && self.role != (Role::Own { comments: false }) {
                self.position = start + rest.find('\n').unwrap_or(rest.len());
                continue;
            }
            self.position = start + rest.find(blank).unwrap_or(rest.len());
            return (!rest.is_empty()).then(|| Span::new(source, start..self.position));
        }
    }

    /// The rest of the line.
    pub fn line(&mut self) -> String {
        let source = self.source.as_ref().ok();
        let rest = source.and_then(|source| source.text.get(self.position..));
        let line = rest.and_then(|rest| rest.split_inclusive('\n').next());
        self.failed |= line.is_none();
        self.position += line.map_or(0, str::len);
        line.unwrap_or_default().trim_end_matches('\n').to_owned()
    }

    /// From the next token to the end of its line.
    pub fn filled_line(&mut self) -> String {
        let first = self.token();
        first.map_or_else(String::new, |first| first.text().to_owned() + &self.line())
    }

    /// The first token that was never read, and how many there are.
    pub fn unread(&mut self) -> Option<(Span, usize)> {
        let first = self.token()?;
        Some((first, 1 + std::iter::from_fn(|| self.token()).count()))
    }
}

/// The longest start of a text that C reads as a number.
pub fn numeric_prefix(text: &str, kind: Kind) -> Option<f64> {
    let numeric = |c: char| match kind {
        Kind::Integer => c.is_ascii_digit() || "+-".contains(c),
        _ => c.is_ascii_digit() || "+-.eE".contains(c),
    };
    let longest = text.find(|c| !numeric(c)).unwrap_or(text.len()).min(400);
    (1..=longest).rev().find_map(|end| text[..end].parse().ok())
}

/// The cells of each of `State::unknowns` from a .par or .pin file, which holds them by position.
pub fn read_parameters(source: &Arc<Source>, state: &State) -> Result<Vec<Vec<f64>>, Diagnostic> {
    let mut input = Input::new(Ok(Arc::clone(source)), Role::Starts);
    let mut point = Vec::new();
    for (global, unknown) in state.unknowns() {
        let (wanted, mut values) = (unknown.phase.len(), Vec::new());
        while values.len() < wanted {
            let short = |input: &Input| ran_out(input, &global.name, values.len(), wanted);
            let token = input
                .token()
                .ok_or_else(|| short(&input).at(&global.span, ""))?;
            let number = token.text().parse().ok().filter(|x: &f64| x.is_finite());
            values.push(number.ok_or_else(|| {
                Diagnostic::error(
                    "admb_not_a_number",
                    format!("`{}` is not a number", token.text()),
                )
                .at(&token, format!("a value of `{}`", global.name))
                .help("use the file of a fit that finished")
            })?);
        }
        point.push(values);
    }
    match input.unread() {
        Some((first, count)) => Err(too_many_starts(&first, count)),
        None => Ok(point),
    }
}

pub fn too_many_starts(first: &Span, count: usize) -> Diagnostic {
    let message = format!("the file has more values than there are parameters, by {count}");
    Diagnostic::error("admb_long_file", message)
        .at(first, "unused from here")
        .help("values are matched by position, so check that the file belongs to this template")
}

impl Machine<'_> {
    pub fn path(&self, name: &str) -> PathBuf {
        self.options.folder.join(name.trim().replace('\\', "/"))
    }

    pub fn open(&mut self, name: &str, role: Role) -> Outcome<Input> {
        self.spend(STEPS_TO_OPEN * STEP)?;
        let path = self.path(name);
        let source = match self.written.iter().find(|file| file.borrow().name == name) {
            Some(file) => Ok(Source::new(name, file.borrow().text.clone())),
            None => (self.files).text(&self.files.find_ignoring_case(&path).unwrap_or(path)),
        };
        Ok(Input::new(source, role))
    }

    /// Makes a file the one that declarations read from.
    pub fn switch_file(&mut self, name: &str, role: Role) -> Outcome<Shared<Input>> {
        let input = shared(self.open(name, role)?);
        let current = match role {
            Role::Starts => &self.start_file,
            _ => &self.data_file,
        };
        current.replace(Value::Input(input.clone()));
        Ok(input)
    }

    /// Refuses, before it is made, an array of far more cells than the data file has values left.
    pub fn check_file_holds(&self, cells: f64, name: &str) -> Outcome<()> {
        let Value::Input(input) = &*self.data_file.borrow() else {
            return Ok(());
        };
        let input = input.borrow();
        if cells <= MOST_MISSING_VALUES as f64 || !input.is_open() || input.poison.is_some() {
            return Ok(());
        }
        let (mut ahead, wanted) = (input.clone(), cells as usize);
        let found = std::iter::from_fn(|| ahead.token()).take(wanted).count();
        if wanted - found <= MOST_MISSING_VALUES || found == 0 && wanted <= MOST_ABSENT_VALUES {
            return Ok(());
        }
        let fix = "check the count that gives its size, and look for a value missing or added before that";
        Err(Stop::Fatal(ran_out(&input, name, found, wanted).help(fix)))
    }

    /// C++'s `>>`. `span` is the code that asks, and `name` what it calls the target.
    pub fn read(&mut self, from: &Value, target: &Value, name: &str, span: &Span) -> Outcome<()> {
        let Value::Input(input) = from else {
            return Err(from.is_not("an open file"));
        };
        let input = &mut *input.borrow_mut();
        let own = matches!(input.role, Role::Own { .. });
        if let (Err(cause), true) = (&input.source, target.count() > 0) {
            let cause = cause.clone().at(span, format!("`{name}` is read from it"));
            return Err(if own { Stop::Skip } else { Stop::Fatal }(cause));
        }
        let texts = match target {
            Value::Text(text) => vec![text.clone()],
            Value::Texts(texts) => texts.borrow().items.clone(),
            Value::Place(_) | Value::Array(_) => {
                self.spend(target.count() * 8)?;
                target.fill(self.read_numbers(input, target, name, span)?);
                return Ok(());
            }
            other => return Err(other.is_not("a variable")),
        };
        stop_at(input.poison)?;
        for text in texts {
            let token = input.token();
            input.failed |= token.is_none();
            text.replace(token.map_or_else(String::new, |token| token.text().to_owned()));
        }
        Ok(())
    }

    fn read_numbers(
        &mut self,
        input: &mut Input,
        target: &Value,
        name: &str,
        span: &Span,
    ) -> Outcome<Vec<f64>> {
        let (wanted, mut values) = (target.count(), Vec::new());
        let own = matches!(input.role, Role::Own { .. });
        let asked = format!("reading `{name}`");
        while values.len() < wanted && input.poison.is_none() {
            let Some(token) = input.token() else {
                input.failed = true;
                if own && wanted == 1 {
                    return Ok(values);
                }
                let cause = ran_out(input, name, values.len(), wanted).at(span, "");
                if input.role == Role::Starts {
                    return Err(Stop::Fatal(cause));
                }
                self.warn(&cause, "");
                self.ran_short = true;
                if self.poisons_missing_data {
                    values.resize(wanted, self.poison(cause).number());
                }
                break;
            };
            let text = token.text();
            match numeric_prefix(text, target.kind()) {
                Some(number) => {
                    if text.trim_end_matches([',', ';']).parse() != Ok(number) {
                        let message = format!("ADMB reads `{text}` as {number}, and so does Redd");
                        let doubt = Diagnostic::warning("admb_partial_number", message)
                            .at(span, asked.as_str())
                            .at(&token, "the token")
                            .help("put blanks between numbers, and write integers in plain digits");
                        self.warn(&doubt, "");
                    }
                    values.push(number);
                }
                // `.5` is no integer, but ADMB takes its 0 and carries on.
                None if text.parse::<f64>().is_ok_and(f64::is_finite) => values.push(0.0),
                None => {
                    let message = format!("`{text}` is not a number");
                    let cause = Diagnostic::error("admb_not_a_number", message)
                        .at(&token, "ADMB would read 0 here, and misread what follows")
                        .at(span, asked.as_str())
                        .help("write the template's code for a missing value, or start a note with `#`");
                    self.warn(&cause, "");
                    input.failed = true;
                    input.poison = Some(self.poison(cause));
                }
            }
        }
        values.resize(wanted, input.poison.map_or(0.0, Poison::number));
        Ok(values)
    }
}

fn ran_out(input: &Input, name: &str, found: usize, wanted: usize) -> Diagnostic {
    let file = input.source.as_ref().map_or("", |source| &source.name);
    let message = match found {
        0 => format!("{file} ends before `{name}`"),
        _ => format!("{file} ends after {found} of the {wanted} values of `{name}`"),
    };
    Diagnostic::error("admb_short_file", message).help(match input.role {
        Role::Starts => "a .pin file holds every parameter in the order declared, fixed ones too",
        _ => "ADMB reads zeros past the end, and so does Redd; add the values, or look for one missing earlier",
    })
}

//! Runs a template's C++ on plain numbers, with ADMB's meaning.
//!
//! A statement that cannot be run is skipped, and what it would have written is poisoned. Poison spreads
//! through arithmetic, and is an error only when it reaches something that the objective needs.
//!
//! `sections` and `parameter` run what comes before the first evaluation, `procedure` the rest, and `carried`
//! finds what one evaluation leaves for the next. `statement`, `expression`, `call` and `object` are the C++, on the
//! values of `value` and `array` held in a `machine`. ADMB's library is in `library`, `densities`, `matrix`, `method`,
//! `spline`, `integral`, `random` and `system`, and its streams in `input` and `output`.

mod arithmetic;
mod array;
mod call;
mod carried;
mod densities;
mod effects;
mod expression;
mod input;
mod integral;
mod library;
mod limits;
mod machine;
mod matrix;
mod method;
mod object;
mod output;
mod parameter;
mod procedure;
mod quick;
mod random;
mod sections;
mod spline;
mod state;
mod statement;
mod stop;
mod system;
#[cfg(test)]
pub mod tests;
mod value;

pub use input::read_parameters;
pub use output::{Notation, format_number};
pub use procedure::{Evaluation, StandardErrors};
pub use state::*;

use self::machine::{Machine, Variable};
use self::stop::Stop;
use self::value::Value;
use super::syntax::Template;
use crate::data::Files;
use crate::diagnostic::Diagnostic;

/// Enough for the deepest nesting that the interpreter allows.
const STACK_BYTES: usize = 64 << 20;

/// Reads a template's files, and runs everything that comes before the first evaluation.
pub fn prepare(template: &Template, options: &Options, files: &Files) -> Result<State, Diagnostic> {
    prepared(template, options, files, |mut machine| {
        let needed = machine
            .ran_short
            .then(|| Machine::new(template, options, files).missing_data_needed())
            .flatten();
        let mut warnings = machine.warnings.clone();
        warnings.extend(needed.iter().map(|cause| {
            let message = "the result cannot be trusted: the objective uses the zeros past the end of the file";
            Diagnostic::warning("admb_missing_data", message)
                .at(&cause.labels[0].0, &cause.message)
                .help("complete the file, with zeros if they are meant")
        }));
        State {
            globals: machine
                .variables
                .iter()
                .map(|each| global(&machine, each))
                .collect(),
            last_phase: machine.last_phase,
            uses_missing_data: needed.is_some(),
            warnings,
            options: options.clone(),
            carried: machine.carried(|| {
                let mut fresh = Machine::new(template, options, files);
                fresh.prepare().ok().map(|()| fresh)
            }),
        }
    })
}

/// Runs the procedure in the last phase, and then the reports if `reports` is given.
/// `point` holds the cells of each of `State::unknowns`.
pub fn evaluate(
    template: &Template,
    state: &State,
    files: &Files,
    point: &[Vec<f64>],
    reports: Option<&StandardErrors>,
) -> Result<Evaluation, Diagnostic> {
    let carried = state.carried.clone()?;
    prepared(template, &state.options, files, |mut machine| {
        machine.evaluation(point, &carried, reports)
    })
}

/// The objective that ADMB would have at this point, having run the report after each earlier phase.
pub fn objective_after_reports(
    template: &Template,
    state: &State,
    files: &Files,
    point: &[Vec<f64>],
) -> Option<f64> {
    let carried = state.carried.as_ref().ok()?;
    let objective = prepared(template, &state.options, files, |mut machine| {
        machine.objective_after_reports(point, carried).ok()
    });
    objective.ok()?
}

fn prepared<'t, T: Send>(
    template: &'t Template,
    options: &'t Options,
    files: &'t Files,
    then: impl FnOnce(Machine<'t>) -> T + Send,
) -> Result<T, Diagnostic> {
    let run = || {
        let mut machine = Machine::new(template, options, files);
        match machine.prepare() {
            Ok(()) => Ok(then(machine)),
            // A template's own check on its data fails late, and the first fault says why.
            Err(stop @ (Stop::Exit(_) | Stop::Fatal(_))) => {
                let misread = ["admb_short_file", "admb_not_a_number"];
                let earlier = machine
                    .warnings
                    .iter()
                    .find(|each| misread.contains(&each.code));
                let cause = machine.cause(stop);
                Err(match earlier.filter(|earlier| earlier.code != cause.code) {
                    Some(earlier) => cause.at(&earlier.labels[0].0, &earlier.message),
                    None => cause,
                })
            }
            Err(stop) => Err(machine.cause(stop)),
        }
    };
    std::thread::scope(|scope| {
        let builder = std::thread::Builder::new().stack_size(STACK_BYTES);
        let thread = builder.spawn_scoped(scope, run).map_err(|error| {
            Diagnostic::error("admb_limit", format!("cannot start the template: {error}"))
                .help("allow Redd more memory or threads")
        })?;
        thread
            .join()
            .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}

fn global(machine: &Machine, variable: &Variable) -> Global {
    let shape = match &variable.value {
        Value::Place(_) => Some(Shape::Scalar),
        other => other.array().ok().map(|array| array.shape()),
    };
    Global {
        name: variable.name.to_owned(),
        of: variable.of.clone(),
        section: variable.section,
        kind: variable.kind,
        shape,
        values: variable.cells(),
        poison: (variable.value.poison()).map(|poison| machine.cause(Stop::Poisoned(poison))),
        unknown: variable.unknown.clone(),
        comments: variable.comments.clone(),
        span: variable.span.clone(),
    }
}

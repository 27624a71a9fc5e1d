//! The bounds, phases and start values of parameters.

use super::input::too_many_starts;
use super::machine::Machine;
use super::object::within;
use super::state::Unknown;
use super::stop::{Outcome, beyond_limit, unsupported};
use super::value::Value;
use crate::admb::syntax::Declaration;
use crate::diagnostic::Diagnostic;

const MOST_CELLS: usize = 2_000_000;
/// How far inside a start on a bound is put, as a share of the interval.
const HAIR: f64 = 1e-10;

impl<'t> Machine<'t> {
    pub fn declare_parameter(
        &mut self,
        declaration: &'t Declaration,
        position: usize,
        value: &Value,
    ) -> Outcome<()> {
        if value.count() > MOST_CELLS {
            return Err(beyond_limit(&format!(
                "has a parameter of more than {MOST_CELLS} cells"
            )));
        }
        let phase = match &declaration.phase {
            Some(phase) => self.evaluate(phase)?,
            None => Value::integer(1),
        };
        let (mut lower, mut upper) = (Value::real(f64::NEG_INFINITY), Value::real(f64::INFINITY));
        if let Some(bounds) = &declaration.bounds {
            (lower, upper) = (self.evaluate(&bounds.0)?, self.evaluate(&bounds.1)?);
        }
        let unknown = Unknown {
            lower: spread(&lower, value)?,
            upper: spread(&upper, value)?,
            phase: spread(&phase, value)?.iter().map(|x| *x as i64).collect(),
            deviations: declaration.deviations,
            container_rank: declaration.container_rank,
        };
        // A parameter with no cells still adds its phase to the run.
        let declared = unknown.phase.iter().copied().chain(phase.index().ok());
        self.last_phase = declared.fold(self.last_phase, i64::max);

        let file = self.start_file.borrow().clone();
        if matches!(file, Value::Void) {
            value.fill(self.default_starts(declaration, value, &unknown)?);
        } else {
            self.read(&file, value, &declaration.name, &declaration.span)?;
        }

        let mut offset = 0;
        let mut register = |store: &super::value::Store| {
            self.parameter_stores
                .insert(store.as_ptr().addr(), (position, offset));
            offset += store.len();
        };
        match value {
            Value::Array(array) => array.each_vector(&mut |store, _| register(store)),
            scalar => register(&scalar.place()?.store),
        }
        self.variables[position].unknown = Some(unknown);
        Ok(())
    }

    fn default_starts(
        &mut self,
        declaration: &Declaration,
        value: &Value,
        unknown: &Unknown,
    ) -> Outcome<Vec<f64>> {
        let middle = |cell: usize| match declaration.bounds {
            Some(_) => (unknown.lower[cell] + unknown.upper[cell]) / 2.0,
            None => 0.0,
        };
        let Some((given, span)) = self.starts.get(declaration.name.as_str()).cloned() else {
            return Ok((0..value.count()).map(middle).collect());
        };
        let mut starts = spread(&given, value)?;
        for (cell, start) in starts.iter_mut().enumerate() {
            let (lower, upper, middle) = (unknown.lower[cell], unknown.upper[cell], middle(cell));
            if (*start <= lower || *start >= upper) && *start != middle {
                let (name, is_fixed) = (&declaration.name, unknown.phase[cell] < 0);
                let verb = if is_fixed { "is fixed" } else { "starts" };
                let message = format!(
                    "`{name}` {verb} at {middle}, as in ADMB: {start} is not inside its bounds, {lower} and {upper}"
                );
                let doubt = Diagnostic::warning("admb_start_replaced", message).at(span, "");
                self.warn(&doubt.help("give a value strictly between the bounds"), "");
                *start = middle;
            }
        }
        Ok(starts)
    }

    pub fn check_starts_all_read(&mut self) {
        let Value::Input(input) = self.start_file.borrow().clone() else {
            return;
        };
        if let Some((first, count)) = input.borrow_mut().unread() {
            self.warn(&too_many_starts(&first, count), "");
        }
    }

    pub fn move_starts_inside_bounds(&mut self) -> Outcome<()> {
        let mut doubts = Vec::new();
        for (variable, unknown) in self.unknowns() {
            let mut starts = variable.value.values()?;
            if starts.len() != unknown.phase.len() {
                let stop = unsupported("a template that changes the size of a parameter");
                return Err(stop.at(variable.span));
            }
            for (cell, start) in starts.iter_mut().enumerate() {
                let (lower, upper) = (unknown.lower[cell], unknown.upper[cell]);
                if unknown.phase[cell] < 0 || !(*start <= lower || *start >= upper) {
                    continue;
                }
                // ADMB's scale reaches its bounds, and Redd's only nears them.
                if *start == lower || *start == upper {
                    *start += HAIR * (lower + upper - 2.0 * *start);
                    continue;
                }
                let margin = (0.01 * (upper - lower)).min(0.001);
                let moved = if *start < lower {
                    lower + margin
                } else {
                    upper - margin
                };
                let message = format!(
                    "`{}` starts at {moved}, as in ADMB: {start} is outside its bounds, {lower} and {upper}",
                    variable.name
                );
                let doubt =
                    Diagnostic::warning("admb_start_replaced", message).at(variable.span, "");
                doubts.push(doubt.help("give a value between the bounds"));
                *start = moved;
            }
            variable.value.fill(starts);
        }
        doubts.iter().for_each(|doubt| self.warn(doubt, ""));
        Ok(())
    }
}

/// A setting for each cell of a parameter, from one number or an array over its outer dimensions.
fn spread(setting: &Value, parameter: &Value) -> Outcome<Vec<f64>> {
    let (Value::Array(_), Value::Array(array)) = (setting, parameter) else {
        return Ok(vec![setting.known()?; parameter.count()]);
    };
    let mut values = Vec::new();
    for index in array.first()..=array.last() {
        values.extend(spread(&within(setting, index)?, &array.element(index)?)?);
    }
    Ok(values)
}

//! Functions that ask about the run itself: phases, files, options, clocks and text.

use super::input::{Role, numeric_prefix};
use super::machine::Machine;
use super::output::{Manipulator, Notation, format_number};
use super::stop::{Outcome, Stop, invalid, unsupported};
use super::value::{Kind, Value};
use crate::diagnostic::{Diagnostic, Span};

/// Whether a function that Redd does not run is known to change none of its arguments.
pub fn leaves_arguments(name: &str) -> bool {
    let outward = [
        "system",
        "remove",
        "rename",
        "fprintf",
        "save_gradients",
        "exit",
        "ad_exit",
    ];
    outward.contains(&name) || name.starts_with("wrt_r_") || name.ends_with("file_name")
}

impl Machine<'_> {
    pub fn system_call(&mut self, name: &str, arguments: &[Value], span: &Span) -> Outcome<Value> {
        let manipulator = Value::Manipulator;
        let short = name.rsplit("::").next().unwrap_or(name);
        Ok(match (short, arguments) {
            ("active", [parameter]) => {
                let phase = self.phase_of(parameter)?;
                self.phase_use.questions += usize::from(phase > 1);
                Value::truth(self.phase.is_some_and(|now| (0..=now).contains(&phase)))
            }
            ("current_phase", []) => Value::integer(self.ask_phase()),
            ("last_phase", []) => Value::truth(self.ask_phase() >= self.last_phase),
            ("sd_phase", []) => self.ask_sd_phase(),
            ("mceval_phase" | "mc_phase", []) => Value::truth(false),
            ("nvarcalc" | "nvarcalc_all", []) => {
                let phases = self.unknowns().flat_map(|(_, unknown)| &unknown.phase);
                let now = self.phase.unwrap_or(1);
                let counted = |phase: &&i64| short != "nvarcalc" || (0..=now).contains(phase);
                Value::integer(phases.filter(counted).count() as i64)
            }
            ("option_match", [.., Value::Text(_)]) => Value::integer(-1),
            ("option_match", [.., count]) => {
                count.fill([0.0]);
                Value::integer(-1)
            }
            ("change_datafile_name", [file, position @ ..]) => {
                let position = position.first().map_or(Ok(0), Value::index)?;
                let input = self.switch_file(&file.text()?, Role::Data)?;
                input.borrow_mut().position = position.max(0) as usize;
                Value::Void
            }
            ("change_pinfile_name", [file]) => {
                self.switch_file(&file.text()?, Role::Starts)?;
                Value::Void
            }
            ("exit" | "ad_exit" | "abort", _) => return Err(self.exit()),
            ("system" | "popen" | "remove" | "rename", _) => {
                let message = format!("a template may not call `{short}`");
                let fix = "run commands and move files in a script around Redd";
                return Err(invalid("admb_system_call", message, fix));
            }
            ("time" | "clock", _) => {
                let cause = Diagnostic::error("admb_clock", "a result may not depend on the clock");
                let cause = cause
                    .at(span, "")
                    .help("use a fixed number, such as a seed in the data");
                let now = self.poison(cause).number();
                if let [Value::Pointer(target)] = arguments {
                    target.borrow().fill([now]);
                }
                Value::Number(now, Kind::Integer)
            }
            ("difftime", [a, b]) => super::arithmetic::cellwise(a, b, Kind::Real, |a, b| a - b)?,
            ("ctime", _) => Value::string("\n"),
            ("printf" | "ad_printf", [format, ..]) => {
                self.console.borrow_mut().text = format.text()?;
                Value::Void
            }
            ("randn", [Value::Generator(from)]) => Value::real(from.borrow_mut().normal()),
            ("randu", [Value::Generator(from)]) => Value::real(from.borrow_mut().uniform()),
            ("identity_matrix", [first, last]) => {
                let ranges = [first, last, first, last].map(Value::clone);
                let matrix = self.allocate(Kind::Real, 2, &ranges)?;
                for (index, row) in (matrix.first()..).zip(matrix.rows().iter()) {
                    row.element(index)?.fill([1.0]);
                }
                Value::Array(matrix)
            }
            ("setprecision", [digits]) => manipulator(Manipulator::Precision(digits.index()?)),
            ("setw", [width]) => manipulator(Manipulator::Width(width.index()?)),
            ("setfixed", []) => manipulator(Manipulator::Notation(Notation::Fixed)),
            ("setscientific", []) => manipulator(Manipulator::Notation(Notation::Scientific)),
            ("setshowpoint" | "setfill", _) => manipulator(Manipulator::Nothing),
            ("setiosflags", [flag]) => flag.clone(),
            ("getline", [Value::Input(input), Value::Text(line)]) => {
                line.replace(input.borrow_mut().line());
                arguments[0].clone()
            }
            ("RETURN_ARRAYS_INCREMENT" | "RETURN_ARRAYS_DECREMENT" | "ad_begin_funnel", _)
            | ("assert" | "fflush" | "save_gradients" | "set_covariance_matrix", _) => Value::Void,
            _ if name.starts_with("gradient_structure::") => Value::Void,
            _ => {
                text_function(short, arguments)?.ok_or_else(|| unknown_function(name, arguments))?
            }
        })
    }

    fn exit(&self) -> Stop {
        let console = self.console.borrow();
        let said = console
            .text
            .lines()
            .rfind(|line| line.contains(char::is_alphabetic));
        let message = match said {
            Some(said) => format!(
                "the template stops itself, after printing \"{}\"",
                said.trim()
            ),
            None => "the template stops itself".to_owned(),
        };
        let fix = "this is usually its own check on the data files; see the condition above it";
        Stop::Exit(Diagnostic::error("admb_exit", message).help(fix))
    }

    /// The parameter that a value is part of, and which of its cells.
    pub fn parameter_cells(&self, value: &Value) -> Outcome<(usize, std::ops::Range<usize>)> {
        let address = |store: &super::value::Store| store.as_ptr().addr();
        let mut first = None;
        match value {
            Value::Place(place) => first = Some((address(&place.store), place.index)),
            Value::Array(array) => array.each_vector(&mut |store, cells| {
                first = first.or((!cells.is_empty()).then(|| (address(store), 0)));
            }),
            _ => {}
        }
        let found = first.and_then(|(store, index)| {
            let (variable, offset) = self.parameter_stores.get(&store)?;
            Some((*variable, offset + index..offset + index + value.count()))
        });
        found.ok_or_else(|| value.is_not("a parameter"))
    }

    pub fn phase_of(&self, parameter: &Value) -> Outcome<i64> {
        // A parameter that was never allocated is never active.
        let Ok((variable, cells)) = self.parameter_cells(parameter) else {
            return parameter.values().map(|_| -1);
        };
        let unknown = self.variables[variable].unknown.as_ref();
        let phase = unknown.and_then(|unknown| unknown.phase.get(cells.start));
        Ok(phase.copied().unwrap_or(-1))
    }
}

fn unknown_function(name: &str, arguments: &[Value]) -> Stop {
    let is_unknown = |each: &&Value| matches!(each, Value::Unknown(_));
    match arguments.iter().find(is_unknown) {
        Some(unknown) => unknown.is_not("known"),
        None => unsupported(format_args!("the function `{name}` with these arguments")),
    }
}

fn text_function(name: &str, arguments: &[Value]) -> Outcome<Option<Value>> {
    let parsed = |text: &Value, kind| -> Outcome<Value> {
        let number = numeric_prefix(text.text()?.trim_start(), kind);
        Ok(Value::Number(number.unwrap_or(0.0), kind))
    };
    Ok(Some(match (name, arguments) {
        ("atoi" | "atol" | "stoi", [text]) => parsed(text, Kind::Integer)?,
        ("atof" | "stod", [text]) => parsed(text, Kind::Real)?,
        ("strlen" | "length", [Value::Text(text)]) => Value::integer(text.borrow().len() as i64),
        ("strcmp", [a, b]) => Value::integer(a.text()?.cmp(&b.text()?) as i64),
        ("strcpy" | "strcat", [Value::Text(target), added]) => {
            let kept = Value::string(if name == "strcat" {
                target.take()
            } else {
                String::new()
            });
            let joined = super::arithmetic::binary(crate::admb::syntax::Binary::Add, &kept, added)?;
            target.replace(joined.text()?);
            arguments[0].clone()
        }
        ("str" | "itoa" | "to_string", [number, ..]) if number.kind() == Kind::Integer => {
            Value::string(number.index()?.to_string())
        }
        ("str" | "to_string", [number, ..]) => {
            Value::string(format_number(number.known()?, Notation::Fixed, 6))
        }
        ("to_lower", [text]) => Value::string(text.text()?.to_lowercase()),
        ("to_upper", [text]) => Value::string(text.text()?.to_uppercase()),
        _ => return Ok(None),
    }))
}

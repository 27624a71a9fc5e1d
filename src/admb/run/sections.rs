//! The sections that run once: globals, data, parameters and preliminary calculations.

use super::call::within;
use super::input::{Role, too_many_starts};
use super::machine::{Machine, Variable};
use super::state::{Section, Unknown};
use super::statement::spoil;
use super::stop::{Outcome, Stop, unsupported};
use super::value::Value;
use crate::admb::syntax::{Declaration, DeclarationKind, Item, Statement, StatementKind};
use crate::diagnostic::Diagnostic;

impl<'t> Machine<'t> {
    pub fn prepare(&mut self) -> Outcome<()> {
        let (template, options) = (self.template, self.options);
        // What cannot be run here is mostly classes, buffer sizes and timers.
        self.quiet = true;
        self.declare_globals()?;
        self.forget_names();
        self.section(&template.top_of_main)?;
        self.quiet = false;

        let default = format!("{}.dat", options.model);
        self.switch_file(options.data_file.as_ref().unwrap_or(&default), Role::Data);
        let default = format!("{}.pin", options.model);
        if options.start_file.is_some()
            || self
                .files
                .find_ignoring_case(&self.path(&default))
                .is_some()
        {
            self.switch_file(
                options.start_file.as_ref().unwrap_or(&default),
                Role::Starts,
            );
        }
        self.items(&template.data, Section::Data)?;
        for start in &template.initialization {
            let value = match self.evaluate(&start.value) {
                Ok(value) => value.loaded(),
                Err(stop) => Value::Unknown(self.excuse(stop)?),
            };
            self.starts.insert(&start.name, (value, &start.span));
        }
        self.items(&template.parameters, Section::Parameters)?;
        self.check_starts_all_read();
        self.section(&template.preliminary_calcs)?;
        self.move_starts_inside_bounds()
    }

    /// Runs a section's code with a fresh allowance of steps.
    pub fn section(&mut self, statements: &'t [Statement]) -> Outcome<()> {
        self.work = 0;
        self.block(statements).map(drop)
    }

    fn declare_globals(&mut self) -> Outcome<()> {
        for statement in &self.template.globals {
            let StatementKind::Declare(locals) = &statement.kind else {
                continue;
            };
            for local in locals {
                let value = self.local(local)?;
                self.define(Variable {
                    name: &local.name,
                    value,
                    of: &local.of,
                    section: Section::Globals,
                    kind: DeclarationKind::Variable,
                    unknown: None,
                    comments: &statement.comments,
                    span: &local.span,
                });
            }
        }
        Ok(())
    }

    fn items(&mut self, items: &'t [Item], section: Section) -> Outcome<()> {
        self.work = 0;
        let mut declarations = Vec::new();
        for item in items {
            match item {
                Item::Declaration(declaration) => declarations.push(declaration),
                Item::Code(statement) => statement.walk(&mut |inner| {
                    if let StatementKind::Allocate(declaration) = &inner.kind {
                        declarations.push(declaration);
                    }
                }),
            }
        }
        // Names are members of a class, so code can use one above its declaration.
        for declaration in declarations {
            let value = self.construct(&declaration.of, &[]).unwrap_or(Value::Void);
            self.define(Variable {
                name: &declaration.name,
                value,
                of: &declaration.of,
                section,
                kind: declaration.kind,
                unknown: None,
                comments: &declaration.comments,
                span: &declaration.span,
            });
        }
        self.forget_names();
        for item in items {
            match item {
                Item::Code(statement) => drop(self.execute(statement)?),
                Item::Declaration(declaration) => self.declare(declaration)?,
            }
        }
        self.locals.clear();
        Ok(())
    }

    pub fn declare(&mut self, declaration: &'t Declaration) -> Outcome<()> {
        let position = self.position(&declaration.name);
        let position = position.ok_or_else(|| unsupported("a declaration here"))?;
        (self.build(declaration, position))
            .or_else(|stop| self.abandon(declaration, position, stop.at(&declaration.span)))
    }

    fn abandon(&mut self, declaration: &Declaration, position: usize, stop: Stop) -> Outcome<()> {
        use DeclarationKind::{Parameter, RandomEffect, Read, Unknown};
        let section = self.variables[position].section;
        if matches!(
            (declaration.kind, section),
            (Parameter | RandomEffect, _) | (Unknown, Section::Parameters)
        ) {
            return Err(Stop::Fatal(self.cause(stop)));
        }
        let poison = self.excuse(stop)?;
        spoil(&mut self.variables[position].value, poison);
        if let (Read | Unknown, Value::Input(input)) = (declaration.kind, &*self.data_file.borrow())
        {
            input.borrow_mut().poison.get_or_insert(poison);
        }
        Ok(())
    }

    fn build(&mut self, declaration: &'t Declaration, position: usize) -> Outcome<()> {
        let Declaration { name, of, span, .. } = declaration;
        if declaration.kind == DeclarationKind::Unknown {
            let keyword = &declaration.keyword;
            return Err(unsupported(format_args!("this form of `{keyword}`")));
        }
        if declaration.kind == DeclarationKind::Class {
            let arguments = self.arguments(&declaration.arguments)?;
            self.variables[position].value = self.construct(of, &arguments)?;
        } else if of.rank > 0 {
            let mut ranges = Vec::new();
            for (first, last) in &declaration.ranges {
                ranges.extend([self.evaluate(first)?, self.evaluate(last)?]);
            }
            self.variables[position].value = self.construct(of, &ranges)?;
        }
        let value = self.variables[position].value.clone();
        match declaration.kind {
            DeclarationKind::Read => {
                let file = self.data_file.borrow().clone();
                match (&file, &value) {
                    (Value::Input(input), Value::Text(text))
                        if declaration.keyword.contains("line") =>
                    {
                        text.replace(input.borrow_mut().filled_line());
                    }
                    _ => self.read(&file, &value, name, span)?,
                }
            }
            DeclarationKind::Parameter | DeclarationKind::RandomEffect => {
                self.declare_parameter(declaration, position, &value)?;
            }
            _ => {}
        }
        Ok(())
    }

    fn declare_parameter(
        &mut self,
        declaration: &'t Declaration,
        position: usize,
        value: &Value,
    ) -> Outcome<()> {
        let phase = match &declaration.phase {
            Some(phase) => self.evaluate(phase)?,
            None => Value::integer(1),
        };
        let (lower, upper) = match &declaration.bounds {
            Some((lower, upper)) => (
                spread(&self.evaluate(lower)?, value)?,
                spread(&self.evaluate(upper)?, value)?,
            ),
            None => (
                vec![f64::NEG_INFINITY; value.count()],
                vec![f64::INFINITY; value.count()],
            ),
        };
        let phases: Vec<_> = spread(&phase, value)?
            .into_iter()
            .map(|x| x as i64)
            .collect();
        // A parameter with no cells still adds its phase to the run.
        let declared = phases.iter().copied().chain(phase.index().ok());
        self.last_phase = declared.fold(self.last_phase, i64::max);

        let file = self.start_file.borrow().clone();
        if matches!(file, Value::Void) {
            let starts = self.default_starts(declaration, value, &lower, &upper, &phases)?;
            value.fill(starts);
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
        self.variables[position].unknown = Some(Unknown {
            lower,
            upper,
            phase: phases,
            deviations: declaration.deviations,
            container_rank: declaration.container_rank,
        });
        Ok(())
    }

    fn default_starts(
        &mut self,
        declaration: &Declaration,
        value: &Value,
        lower: &[f64],
        upper: &[f64],
        phases: &[i64],
    ) -> Outcome<Vec<f64>> {
        let bounded = declaration.bounds.is_some();
        let middle = |cell: usize| {
            if bounded {
                (lower[cell] + upper[cell]) / 2.0
            } else {
                0.0
            }
        };
        let Some((given, span)) = self.starts.get(declaration.name.as_str()).cloned() else {
            return Ok((0..phases.len()).map(middle).collect());
        };
        let mut starts = spread(&given, value)?;
        for (cell, start) in starts.iter_mut().enumerate() {
            let (lower, upper, middle) = (lower[cell], upper[cell], middle(cell));
            if (*start <= lower || *start >= upper) && *start != middle {
                let (name, verb) = (
                    &declaration.name,
                    if phases[cell] < 0 {
                        "is fixed"
                    } else {
                        "starts"
                    },
                );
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

    fn check_starts_all_read(&mut self) {
        let Value::Input(input) = self.start_file.borrow().clone() else {
            return;
        };
        if let Some((first, count)) = input.borrow_mut().unread() {
            self.warn(&too_many_starts(&first, count), "");
        }
    }

    fn move_starts_inside_bounds(&mut self) -> Outcome<()> {
        let mut doubts = Vec::new();
        for variable in &self.variables {
            let Some(unknown) = &variable.unknown else {
                continue;
            };
            let mut starts = variable.value.values()?;
            if starts.len() != unknown.phase.len() {
                let stop = unsupported("a template that changes the size of a parameter");
                return Err(stop.at(variable.span));
            }
            for (cell, start) in starts.iter_mut().enumerate() {
                let (lower, upper) = (unknown.lower[cell], unknown.upper[cell]);
                if unknown.phase[cell] < 0 || !(*start < lower || *start > upper) {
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

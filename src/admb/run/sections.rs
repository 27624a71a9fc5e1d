//! The sections that run once: globals, data, parameters and preliminary calculations.

use super::input::Role;
use super::machine::{Machine, Variable};
use super::object::size;
use super::state::Section;
use super::statement::spoil;
use super::stop::{Outcome, Stop, unsupported};
use super::value::Value;
use crate::admb::syntax::{Declaration, DeclarationKind, Statement, StatementKind, declarations};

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
        self.switch_file(options.data_file.as_ref().unwrap_or(&default), Role::Data)?;
        let default = format!("{}.pin", options.model);
        let found = self.files.find_ignoring_case(&self.path(&default));
        if let Some(name) = options.start_file.as_ref().or(found.and(Some(&default))) {
            self.switch_file(name, Role::Starts)?;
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
        self.effort.work = 0;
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

    fn items(&mut self, items: &'t [Statement], section: Section) -> Outcome<()> {
        self.effort.work = 0;
        // Names are members of a class, so code can use one above its declaration.
        for declaration in declarations(items) {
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
            match &item.kind {
                StatementKind::Allocate(declaration) => self.declare(declaration)?,
                _ => drop(self.execute(item)?),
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
            if declaration.kind == DeclarationKind::Read {
                self.check_file_holds(size(of.rank, &ranges)?.0, name)?;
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
}

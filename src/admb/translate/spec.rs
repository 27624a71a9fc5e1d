//! Puts the text of a spec together.

use super::access::{Access, Set};
use super::globals::Globals;
use super::program::Role;
use super::resolve::Resolver;
use super::slice::Slice;
use super::{Draft, Translation, library};
use crate::admb::run::{Global, Shape};
use crate::admb::syntax::Comments;
use crate::admb::tree::{Id, Text};
use crate::diagnostic::Diagnostic;

impl Draft<'_> {
    /// The spec that minimises the objective and reports `reports`.
    pub fn translate(&self, reports: &[Id]) -> Result<Translation, Diagnostic> {
        let (program, objective) = self.arrange(reports);
        let access = Access::new(&program);
        let slice = Slice::new(&program, &access, [reports, &[objective]].concat());
        let mut written = Set::from_iter([objective]);
        for step in program.steps().filter(|step| slice.keeps(step)) {
            written |= &access.touched(step).writes;
        }

        let mut globals = Globals::new(self.template, &slice, &written);
        globals.tables.avoid = program
            .variables
            .iter()
            .map(|each| each.name.clone())
            .collect();
        let table = |&(parameter, id): &(Id, Id)| (id, self.phase_table(parameter, id));
        let tables: Vec<_> = program.phase_tables.iter().map(table).collect();
        let mut used: Vec<_> = self.state.globals.iter().enumerate().collect();
        used.extend(tables.iter().map(|(id, table)| (*id, table)));
        used.retain(|(id, global)| global.unknown.is_some() || slice.mentioned.contains(*id));
        // Later declarations hide earlier ones, so they keep their names.
        let names = used
            .iter()
            .rev()
            .map(|(_, global)| globals.names.take(&global.name));
        let names: Vec<_> = names.collect();
        let mut variable_names = Vec::new();
        for ((id, global), name) in used.into_iter().zip(names.into_iter().rev()) {
            let needed =
                global.unknown.is_some() || written.contains(id) && slice.inputs.contains(id);
            if let Some(error) = global.poison.as_ref().filter(|_| needed) {
                return Err(error.clone());
            }
            variable_names.push((id, globals.declare(id, global, name)));
        }
        for id in slice.mentioned.ones() {
            if id == program.phase && !written.contains(id) {
                variable_names.push((id, "current_phase()".into()));
            } else if program.variables[id].role == Role::Setting {
                let name = globals.names.take(&program.variables[id].name);
                globals.variables.line(&format!("var {name} = 0"), None);
                variable_names.push((id, name));
            }
        }

        let mut text = Text::default();
        text.comments(&self.template.heading);
        text.gap();
        text.append(globals.constants);
        text.gap();
        let files = globals.tables.write(&mut text, &globals.constant_values);
        text.gap();
        text.append(globals.unknowns);
        text.gap();
        text.line("procedure {", None);
        text.append(globals.variables);
        text.gap();

        let mut resolver = Resolver::new(&program, &access, &slice, globals.names);
        resolver.variable_names.extend(variable_names);
        resolver.parameter_names = globals.parameter_names;
        resolver.write_block(&program.main, &mut text);
        text.line("}", None);
        text.gap();
        let span = |id: Id| Some(&self.state.globals[id].span);
        let line = format!(
            "penalty objective = {}",
            resolver.variable_names[&objective]
        );
        text.line(&line, span(self.objective));
        for report in reports {
            let line = format!("report {}", resolver.variable_names[report]);
            text.line(&line, span(*report));
        }
        let mut called: Vec<_> = slice.called().collect();
        called.sort_by_key(|id| program.functions[*id].span.start);
        for id in called {
            resolver.write_function(id, &mut text);
        }
        for definition in resolver
            .library
            .iter()
            .flat_map(|name| library::definition(name))
        {
            text.gap();
            definition.lines().for_each(|line| text.line(line, None));
        }

        let name = |id| match reports.contains(&id) {
            true => resolver.variable_names.get(&id).cloned(),
            false => resolver.parameter_names.get(&id).cloned(),
        };
        Ok(Translation {
            names: (0..self.state.globals.len()).map(name).collect(),
            text: text.text,
            line_origins: text.origins,
            files,
            refusals: resolver.refusals,
        })
    }

    /// The phase of each member of a container of parameters, as data.
    fn phase_table(&self, parameter: Id, id: Id) -> Global {
        let mut table = self.state.globals[parameter].clone();
        table.name = self.program.variables[id].name.clone();
        table.comments = Comments::default();
        if let (Some(unknown), Some(shape)) = (table.unknown.take(), &mut table.shape) {
            table.values = unknown.phase.iter().map(|phase| *phase as f64).collect();
            if let (1, Shape::Rows { rows, .. }) = (unknown.container_rank, &*shape) {
                let mut cells = table.values.into_iter();
                let phase = |row: &Shape| cells.by_ref().take(row.subscripts().len()).last();
                table.values = rows
                    .iter()
                    .map(phase)
                    .map(|last| last.unwrap_or(-1.0))
                    .collect();
                let (first, last) = shape.range();
                *shape = Shape::Vector { first, last };
            }
        }
        table
    }
}

//! Puts the text of a spec together.

use super::access::{Access, Set};
use super::code::{Program, Role, VariableId, walk_steps};
use super::globals::{Globals, Usage};
use super::print::Printer;
use super::slice::Slice;
use super::text::Text;
use super::{Draft, Translation};
use crate::admb::run::{Contents, Global, Shape};
use crate::admb::syntax::Comments;
use crate::diagnostic::Diagnostic;

impl Draft<'_> {
    /// The spec that minimises `objective` and reports `reports`.
    pub(super) fn spec(
        &self,
        program: &Program,
        objective: VariableId,
        reports: &[VariableId],
    ) -> Result<Translation, Diagnostic> {
        let access = Access::new(program);
        let wanted = Set::of(reports.iter().copied().chain([objective]));
        let slice = Slice::new(program, &access, &wanted, self.settings.sd_phase);
        let mut written = Set::default();
        for body in program.bodies() {
            walk_steps(body, &mut |step| {
                _ = slice.keeps(step) && written.add(&access.touched(step).writes)
            });
        }
        written.insert(objective);
        let usage = Usage {
            mentioned: &slice.mentioned,
            written: &written,
            inputs: &slice.inputs,
        };

        let mut globals = Globals::new(self.template);
        for variable in &program.variables {
            if globals.tables.avoid.is_free(&variable.name) {
                globals.tables.avoid.take(&variable.name);
            }
        }
        let tables: Vec<_> = self
            .phase_tables
            .iter()
            .map(|(parameter, table)| {
                (
                    *table,
                    self.phase_table(*parameter, &program.variables[*table].name),
                )
            })
            .collect();
        let all = self
            .state
            .globals
            .iter()
            .enumerate()
            .chain(tables.iter().map(|(id, table)| (*id, table)));
        let mut used: Vec<_> = all
            .filter(|(id, global)| global.unknown.is_some() || slice.mentioned.contains(*id))
            .collect();
        // Later declarations hide earlier ones, so they keep their names.
        let names: Vec<_> = used
            .iter()
            .rev()
            .map(|(_, global)| globals.names.take(&global.name))
            .collect();
        let mut variable_names = Vec::new();
        for ((id, global), name) in used.drain(..).zip(names.into_iter().rev()) {
            let needed =
                global.unknown.is_some() || written.contains(id) && slice.inputs.contains(id);
            if let Some(error) = global.poison.as_ref().filter(|_| needed) {
                return Err(error.clone());
            }
            variable_names.push((id, globals.declare(id, global, name, &usage)));
        }
        for (id, variable) in program.variables.iter().enumerate() {
            if variable.role == Role::Setting && slice.mentioned.contains(id) {
                let name = if id == self.settings.phase && !written.contains(id) {
                    "current_phase()".into()
                } else {
                    globals.names.take(&variable.name)
                };
                if !name.ends_with(')') {
                    globals.variables.line(&format!("var {name} = 0"), None);
                }
                variable_names.push((id, name));
            }
        }

        let mut text = Text::default();
        text.comments(&self.template.heading);
        text.append(globals.constants);
        text.gap();
        let files = globals
            .tables
            .write(&mut text, |name| globals.constant_values.get(name).copied());
        text.append(globals.unknowns);
        text.gap();
        text.line("procedure {", None);
        text.text.push_str(&globals.variables.text);
        text.origins.extend(globals.variables.origins);
        text.gap();

        let mut printer = Printer::new(program, &access, &slice, globals.names);
        printer.text = text;
        printer.variable_names.extend(variable_names);
        printer.parameter_names = globals.parameter_names;
        printer.block(&program.main);
        printer.text.line("}", None);
        printer.text.gap();
        let span = &self.state.globals[self.objective].span;
        printer.text.line(
            &format!("penalty objective = {}", printer.variable_names[&objective]),
            Some(span),
        );
        for report in reports {
            printer.text.line(
                &format!("report {}", printer.variable_names[report]),
                Some(&self.state.globals[*report].span),
            );
        }
        let mut called: Vec<_> = (0..program.functions.len())
            .filter(|id| slice.functions[*id].called)
            .collect();
        called.sort_by_key(|id| program.functions[*id].span.start);
        called.into_iter().for_each(|id| printer.function(id));
        printer.library();

        let name = |id| match reports.contains(&id) {
            true => printer.variable_names.get(&id).cloned(),
            false => printer.parameter_names.get(&id).cloned(),
        };
        Ok(Translation {
            names: (0..self.state.globals.len()).map(name).collect(),
            text: printer.text.text,
            line_origins: printer.text.origins,
            files,
            refusals: printer.refusals,
        })
    }

    /// The phase of each member of a container of parameters, as data.
    fn phase_table(&self, parameter: VariableId, name: &str) -> Global {
        let mut table = self.state.globals[parameter].clone();
        if let (Some(unknown), Contents::Numbers { shape, values }) =
            (table.unknown.take(), &mut table.contents)
        {
            *values = unknown.phase.iter().map(|phase| *phase as f64).collect();
            if let (1, Shape::Rows { first, rows }) = (unknown.container_rank, &*shape) {
                let mut cell = 0;
                let sizes = rows.iter().map(|row| row.subscripts().len());
                let phases = sizes.map(|size| {
                    cell += size;
                    if size == 0 { -1.0 } else { values[cell - 1] }
                });
                *values = phases.collect();
                *shape = Shape::Vector {
                    first: *first,
                    last: first + rows.len() as i64 - 1,
                };
            }
        }
        Global {
            name: name.to_owned(),
            comments: Comments::default(),
            ..table
        }
    }
}

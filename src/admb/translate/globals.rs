//! Declares what the procedure starts from: constants, data, parameters and its own variables.

use rustc_hash::FxHashMap;

use super::access::Set;
use super::slice::Slice;
use super::tables::{Extent, Tables};
use crate::admb::run::{Global, Shape, Unknown};
use crate::admb::syntax::{Comments, Declaration, DeclarationKind, Template, declarations};
use crate::admb::tree::{Id, Names, Text, bracketed, number};

pub struct Globals<'a> {
    pub names: Names,
    pub tables: Tables,
    pub constants: Text,
    pub unknowns: Text,
    /// The first steps of the procedure.
    pub variables: Text,
    /// The name of each unknown's `param` or `random`.
    pub parameter_names: FxHashMap<Id, String>,
    pub constant_values: FxHashMap<String, f64>,
    declarations: FxHashMap<&'a str, &'a Declaration>,
    slice: &'a Slice,
    /// The variables that the kept steps change.
    written: &'a Set,
}

impl<'a> Globals<'a> {
    pub fn new(template: &'a Template, slice: &'a Slice, written: &'a Set) -> Self {
        let declared = declarations(&template.data).chain(declarations(&template.parameters));
        Self {
            names: Names::default(),
            tables: Tables::default(),
            constants: Text::default(),
            unknowns: Text::default(),
            variables: Text {
                depth: 1,
                ..Text::default()
            },
            parameter_names: FxHashMap::default(),
            constant_values: FxHashMap::default(),
            declarations: declared.map(|each| (&*each.name, each)).collect(),
            slice,
            written,
        }
    }

    /// Declares one global, which has been given `name`, and gives the name that the procedure uses.
    pub fn declare(&mut self, id: Id, global: &Global, name: String) -> String {
        let (Some(shape), values) = (&global.shape, &global.values) else {
            self.variables
                .line(&format!("var {name} = 0"), Some(&global.span));
            return name;
        };
        let declared = self.declarations.get(&*global.name);
        let ranges = declared.map_or(&[][..], |declaration| &declaration.ranges);
        let extent = self.tables.extent(&name, global, ranges, &mut self.names);
        let changes = self.written.contains(id) || global.kind == DeclarationKind::Reported;
        if let Some(unknown) = global.unknown.as_ref().filter(|_| !values.is_empty()) {
            self.unknown(&name, unknown, shape, &extent);
            self.parameter_names.insert(id, name.clone());
            if !self.slice.mentioned.contains(id) || !changes && !extent.is_ragged {
                return name;
            }
            let copy = self.names.take(&format!("{name}_now"));
            self.copy(&copy, &name, &extent);
            return copy;
        }
        let matters = self.slice.inputs.contains(id) && global.kind != DeclarationKind::Objective;
        let uniform = uniform(values).or(values.is_empty().then_some(0.0));
        let fill = if matters { uniform } else { Some(0.0) };
        match (shape, fill) {
            (Shape::Scalar, Some(value)) if !changes && value.is_finite() => {
                let line = format!("const {name} = {}", number(value));
                self.constants
                    .commented(&line, &global.comments, &global.span);
                self.constant_values.insert(name.clone(), value);
            }
            (_, Some(value))
                if changes || global.kind != DeclarationKind::Read || values.len() < 2 =>
            {
                let line = format!("var {name}{} = {}", extent.heading(false), number(value));
                self.variables
                    .commented(&line, &global.comments, &global.span);
            }
            _ => self.data(&name, changes, shape, &extent),
        }
        name
    }

    /// A variable that starts with the cells of another array.
    fn copy(&mut self, name: &str, from: &str, extent: &Extent) {
        let line = format!("var {name}{} = {}", extent.heading(true), extent.cell(from));
        self.variables.line(&line, Some(&extent.global.span));
    }

    fn data(&mut self, name: &str, changes: bool, shape: &Shape, extent: &Extent) {
        let global = extent.global;
        let mut cells = Vec::from_iter(shape.subscripts().into_iter().zip(global.values.clone()));
        if !changes && !extent.is_ragged && global.values.iter().all(|value| value.is_finite()) {
            return self.tables.add(name, extent, cells, &global.comments);
        }
        let table = self.names.take(&format!("{name}_given"));
        self.copy(name, &table, extent);
        // A table holds only finite numbers.
        for (at, value) in cells.iter_mut().filter(|(_, value)| !value.is_finite()) {
            let subscripts = bracketed(at.iter().map(i64::to_string));
            let line = format!("{name}{subscripts} = {}", number(std::mem::take(value)));
            self.variables.line(&line, Some(&global.span));
        }
        self.tables.add(&table, extent, cells, &global.comments);
    }

    fn unknown(&mut self, name: &str, unknown: &Unknown, shape: &Shape, extent: &Extent) {
        let global = extent.global;
        let is_random = global.kind == DeclarationKind::RandomEffect;
        let first_estimated = unknown.phase.iter().position(|phase| *phase >= 0);
        let mut uses_binders = false;
        let mut setting = |word: &str, values: Vec<f64>| match uniform(&values) {
            Some(value) => number(value),
            None => {
                let table = self.names.take(&format!("{name}_{word}"));
                let cells = shape.subscripts().into_iter().zip(values).collect();
                self.tables.add(&table, extent, cells, &Comments::default());
                uses_binders = true;
                extent.cell(&table)
            }
        };
        let mut rest = String::new();
        // ADMB integrates a random effect on its own scale, where Redd would transform a bounded one.
        if !is_random && first_estimated.is_some_and(|cell| unknown.lower[cell].is_finite()) {
            let lower = setting("lower", unknown.lower.clone());
            rest += &format!(" in ({lower}, {})", setting("upper", unknown.upper.clone()));
        }
        rest += &format!(" = {}", setting("start", global.values.clone()));
        let phase = |&phase: &i64| if phase < 0 { -1.0 } else { phase.max(1) as f64 };
        match &*setting("phase", unknown.phase.iter().map(phase).collect()) {
            "-1" => rest += " fixed",
            "1" => {}
            phase => rest += &format!(" phase {phase}"),
        }
        if unknown.deviations && first_estimated.is_some() {
            rest += " sum_to_zero";
        }
        let keyword = if is_random { "random" } else { "param" };
        let line = format!("{keyword} {name}{}{rest}", extent.heading(uses_binders));
        self.unknowns
            .commented(&line, &global.comments, &global.span);
    }
}

fn uniform(values: &[f64]) -> Option<f64> {
    let first = *values.first()?;
    values
        .iter()
        .all(|value| *value == first || value.is_nan() && first.is_nan())
        .then_some(first)
}

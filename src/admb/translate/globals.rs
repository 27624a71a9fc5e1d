//! Declares what the procedure starts from: constants, data, parameters and its own variables.

use rustc_hash::FxHashMap;

use super::access::Set;
use super::code::VariableId;
use super::tables::{Described, Extent, Tables, bracketed};
use super::text::{Names, Text, number};
use crate::admb::run::{Contents, Global, Shape, Unknown};
use crate::admb::syntax::{Comments, Declaration, DeclarationKind, Item, Template};

pub struct Globals<'a> {
    pub names: Names,
    pub tables: Tables,
    pub constants: Text,
    pub unknowns: Text,
    /// The first steps of the procedure.
    pub variables: Text,
    /// The name of each unknown's `param` or `random`.
    pub parameter_names: FxHashMap<VariableId, String>,
    pub constant_values: FxHashMap<String, f64>,
    declarations: FxHashMap<&'a str, &'a Declaration>,
}

/// How the kept steps use the template's variables.
pub struct Usage<'a> {
    pub mentioned: &'a Set,
    pub written: &'a Set,
    pub inputs: &'a Set,
}

impl<'a> Globals<'a> {
    pub fn new(template: &'a Template) -> Self {
        let items = template.data.iter().chain(&template.parameters);
        let declarations = (items.flat_map(Item::declarations))
            .map(|declaration| (&*declaration.name, declaration))
            .collect();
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
            declarations,
        }
    }

    /// Declares one global, which has been given `name`, and gives the name that the procedure uses.
    pub fn declare(
        &mut self,
        id: VariableId,
        global: &Global,
        name: String,
        usage: &Usage,
    ) -> String {
        let Contents::Numbers { shape, values } = &global.contents else {
            self.variables
                .line(&format!("var {name} = 0"), Some(&global.span));
            return name;
        };
        let declared = self
            .declarations
            .get(&*global.name)
            .map_or(&[][..], |declaration| &declaration.ranges);
        let ranges: Vec<_> = declared
            .iter()
            .map(|(first, last)| (first.span.text().to_owned(), last.span.text().to_owned()))
            .collect();
        let described = Described {
            comments: &global.comments,
            span: &global.span,
            ranges: &ranges,
        };
        let extent = self.tables.extent(&name, shape, described, &mut self.names);
        let changes = usage.written.contains(id) || global.kind == DeclarationKind::Reported;
        if let Some(unknown) = global.unknown.as_ref().filter(|_| !values.is_empty()) {
            self.unknown(
                &name,
                global.kind,
                unknown,
                (shape, values, &extent),
                described,
            );
            self.parameter_names.insert(id, name.clone());
            if !usage.mentioned.contains(id) || !changes && !extent.is_ragged {
                return name;
            }
            let copy = self.names.take(&format!("{name}_now"));
            let line = format!(
                "var {copy}{} = {name}{}",
                extent.heading(true),
                extent.subscripts()
            );
            self.variables.line(&line, Some(&global.span));
            return copy;
        }
        let matters = usage.inputs.contains(id) && global.kind != DeclarationKind::Objective;
        let uniform = uniform(values).or(values.is_empty().then_some(0.0));
        let fill = if matters { uniform } else { Some(0.0) };
        match (shape, fill) {
            (Shape::Scalar, Some(value)) if !changes && value.is_finite() => {
                self.constants.commented(
                    &format!("const {name} = {}", number(value)),
                    &global.comments,
                    &global.span,
                );
                self.constant_values.insert(name.clone(), value);
            }
            (_, Some(value))
                if changes || global.kind != DeclarationKind::Read || values.len() < 2 =>
            {
                let line = format!("var {name}{} = {}", extent.heading(false), number(value));
                self.variables
                    .commented(&line, &global.comments, &global.span);
            }
            _ => self.data(&name, changes, (shape, values, &extent), described),
        }
        name
    }

    fn data(
        &mut self,
        name: &str,
        changes: bool,
        (shape, values, extent): (&Shape, &[f64], &Extent),
        described: Described,
    ) {
        let cells: Vec<_> = shape
            .subscripts()
            .into_iter()
            .zip(values.iter().copied())
            .collect();
        let span = Some(described.span);
        if !changes && !extent.is_ragged && values.iter().all(|value| value.is_finite()) {
            return self
                .tables
                .add(name, extent, cells, described.comments, described.span);
        }
        let table = self.names.take(&format!("{name}_given"));
        self.variables.line(
            &format!(
                "var {name}{} = {table}{}",
                extent.heading(true),
                extent.subscripts()
            ),
            span,
        );
        // A table holds only finite numbers.
        let finite = cells.into_iter().map(|(at, value)| {
            if value.is_finite() {
                return (at, value);
            }
            let line = format!(
                "{name}{} = {}",
                bracketed(at.iter().map(i64::to_string)),
                number(value)
            );
            self.variables.line(&line, span);
            (at, 0.0)
        });
        let finite = finite.collect();
        self.tables
            .add(&table, extent, finite, described.comments, described.span);
    }

    fn unknown(
        &mut self,
        name: &str,
        kind: DeclarationKind,
        unknown: &Unknown,
        (shape, starts, extent): (&Shape, &[f64], &Extent),
        described: Described,
    ) {
        let estimated = |cell: &usize| unknown.phase[*cell] >= 0;
        let first_estimated = (0..starts.len()).find(estimated);
        let mut uses_binders = false;
        let mut setting = |word: &str, values: Vec<f64>| match uniform(&values) {
            Some(value) => number(value),
            None => {
                let table = self.names.take(&format!("{name}_{word}"));
                let cells = shape.subscripts().into_iter().zip(values).collect();
                self.tables
                    .add(&table, extent, cells, &Comments::default(), described.span);
                uses_binders = true;
                table + &extent.subscripts()
            }
        };
        let mut rest = String::new();
        // ADMB integrates a random effect on its own scale, where Redd would transform a bounded one.
        if kind != DeclarationKind::RandomEffect
            && first_estimated.is_some_and(|cell| unknown.lower[cell].is_finite())
        {
            let (lower, upper) = (
                setting("lower", unknown.lower.clone()),
                setting("upper", unknown.upper.clone()),
            );
            rest += &format!(" in ({lower}, {upper})");
        }
        rest += &format!(" = {}", setting("start", starts.to_vec()));
        let phases = unknown.phase.iter().map(|phase| {
            if *phase < 0 {
                -1.0
            } else {
                (*phase).max(1) as f64
            }
        });
        match &*setting("phase", phases.collect()) {
            "-1" => rest += " fixed",
            "1" => {}
            phase => rest += &format!(" phase {phase}"),
        }
        if unknown.deviations && first_estimated.is_some() {
            rest += " sum_to_zero";
        }
        let keyword = if kind == DeclarationKind::RandomEffect {
            "random"
        } else {
            "param"
        };
        let line = format!("{keyword} {name}{}{rest}", extent.heading(uses_binders));
        self.unknowns
            .commented(&line, described.comments, described.span);
    }
}

fn uniform(values: &[f64]) -> Option<f64> {
    let first = *values.first()?;
    values
        .iter()
        .all(|value| *value == first || value.is_nan() && first.is_nan())
        .then_some(first)
}

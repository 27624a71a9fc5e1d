mod arbitrary;
pub mod library;
mod mistakes;
mod rules;

use super::*;
use crate::admb::syntax::parse;
use crate::diagnostic::Source;

impl State {
    fn global(&self, name: &str) -> Option<&Global> {
        self.globals.iter().rfind(|global| global.name == name)
    }
}

struct Example {
    template: Template,
    options: Options,
    files: Files,
}

impl Example {
    fn new(template: &str, data: &str) -> Self {
        Self {
            template: parse(&Source::new("model.tpl", template), &|_| None).unwrap(),
            options: Options {
                model: "model".into(),
                ..Options::default()
            },
            files: Files::default().with("model.dat", data),
        }
    }

    /// A template from its data section, parameter section and procedure, with the objective `f`.
    fn of(data_section: &str, parameters: &str, procedure: &str, data: &str) -> Self {
        let indent = |code: &str| {
            code.lines()
                .map(|line| format!("  {line}\n"))
                .collect::<String>()
        };
        let [data_section, parameters, procedure] =
            [data_section, parameters, procedure].map(indent);
        let text = format!(
            "DATA_SECTION\n{data_section}PARAMETER_SECTION\n{parameters}  objective_function_value f\nPROCEDURE_SECTION\n{procedure}"
        );
        Self::new(&text, data)
    }

    fn with(self, name: &str, text: &str) -> Self {
        self.files.insert(name, text);
        self
    }

    fn state(&self) -> Result<State, Diagnostic> {
        prepare(&self.template, &self.options, &self.files)
    }

    fn values(&self, name: &str) -> Vec<f64> {
        self.state().unwrap().global(name).unwrap().values.clone()
    }

    fn at_start(&self) -> Evaluation {
        let state = self.state().unwrap();
        let point: Vec<_> = state
            .unknowns()
            .map(|(each, _)| self.values(&each.name))
            .collect();
        evaluate(&self.template, &state, &self.files, &point, Some(&[])).unwrap()
    }
}

fn objective(example: &Example) -> f64 {
    example.at_start().objective.unwrap()
}

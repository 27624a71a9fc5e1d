//! Finds the parameters of a Ricker curve among a model's outputs, or a file's columns.

use std::collections::BTreeMap;

use crate::diagnostic::Diagnostic;
use crate::sample::goal::Correction;

/// The name of each, where it is not the usual one.
pub struct Names {
    pub lnalpha: Option<String>,
    /// In place of `lnalpha`.
    pub alpha: Option<String>,
    pub beta: Option<String>,
    pub sigma: Option<String>,
    pub phi: Option<String>,
}

impl Names {
    /// The place among the labels of each parameter that the curve needs.
    pub(super) fn find(
        &self,
        labels: &[String],
        correction: Correction,
        place: &str,
    ) -> Result<BTreeMap<&'static str, usize>, Diagnostic> {
        let productivity = if self.alpha.is_some() {
            ("alpha", &self.alpha)
        } else {
            ("lnalpha", &self.lnalpha)
        };
        let roles = [
            productivity,
            ("beta", &self.beta),
            ("sigma", &self.sigma),
            ("phi", &self.phi),
        ];
        let mut found = BTreeMap::new();
        for (role, given) in roles {
            let needed = correction == Correction::Lognormal || !matches!(role, "sigma" | "phi");
            let name = given
                .as_deref()
                .unwrap_or(role)
                .replace(['"', '\''], "")
                .replace(", ", ",");
            match labels.iter().position(|label| *label == name) {
                Some(at) if needed => drop(found.insert(role, at)),
                Some(_) => {}
                None => {
                    let cell = labels
                        .iter()
                        .find(|label| label.starts_with(&format!("{name}[")));
                    if given.is_some() || (needed && (role != "phi" || cell.is_some())) {
                        return Err(not_found(role, &name, cell, labels, place));
                    }
                }
            }
        }
        Ok(found)
    }
}

fn not_found(
    role: &str,
    name: &str,
    cell: Option<&String>,
    labels: &[String],
    place: &str,
) -> Diagnostic {
    let error = |message| Diagnostic::error("no_ricker_parameter", message);
    if let Some(cell) = cell {
        return error(format!("`{name}` is an array in {place}"))
            .help(format!("choose one cell, as in `--{role} '{cell}'`"));
    }
    let near = crate::diagnostic::nearest(name, labels.iter().map(String::as_str));
    error(format!("{place} has no parameter or report named `{name}`")).help(match near {
        Some("alpha") => "if `alpha` is recruits per spawner, write `--alpha alpha`".into(),
        Some(near) => format!("did you mean `--{role} {near}`?"),
        None => format!("give its name with `--{role} NAME`; a `let` must become a `report`"),
    })
}

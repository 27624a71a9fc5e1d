//! Values for the unknowns from a saved fit or a .par file, for `--at` and `--start`.

use std::path::Path;

use crate::assessment::Assessment;
use crate::data::{Files, ParEntry, read_par};
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::estimate::Start;
use crate::model::{Member, Model};
use crate::store::saved::Saved;
use crate::words::count;

type Cell = (String, Vec<Member>, f64);

/// The values, with any doubts about them. With no path, the spec's own start values.
pub fn read(
    assessment: &Assessment,
    path: Option<&Path>,
) -> Result<(Start, Vec<Diagnostic>), Diagnostics> {
    let Some(path) = path else {
        return Ok(Default::default());
    };
    let model = assessment.lower()?;
    let source = (!path.is_dir()).then(|| Files::default().text(path));
    let par = source.transpose()?;
    let mut doubts = Vec::new();
    let cells = match par.filter(|source| !source.text.trim_start().starts_with('{')) {
        Some(source) => match &assessment.template {
            Some(template) => template.read_parameters(&source)?,
            None => from_par(&model, &read_par(&source)?, &mut doubts)?,
        },
        None => from_fit(assessment, &Saved::read(path, "fit")?, &mut doubts)?,
    };
    let mut names = model.unknowns.iter().map(|each| &each.quantity.name);
    if !names.any(|name| cells.iter().any(|cell| cell.0 == *name)) {
        let message = format!("{} has none of this spec's parameters", path.display());
        let fix = "values are matched by name; is it from another model?";
        let error = Diagnostic::error("foreign_values", message).help(fix);
        return Err(error.into());
    }
    Ok((cells.into_iter().collect(), doubts))
}

fn from_fit(
    assessment: &Assessment,
    saved: &Saved,
    doubts: &mut Vec<Diagnostic>,
) -> Result<Vec<Cell>, Diagnostic> {
    let (then, now) = (saved.provenance()?.options, assessment.provenance().options);
    if let Some(set) = then.get("set").filter(|set| Some(*set) != now.get("set")) {
        let message = format!("{} was made with other constants", saved.path.display());
        let doubt = Diagnostic::warning("other_constants", message);
        doubts.push(doubt.help(format!("`--set` is not carried over; that run had {set}")));
    }
    let estimates = saved.estimates()?.into_iter();
    let cells = estimates.filter_map(|each| Some((each.name, each.index, each.value?)));
    Ok(cells.collect())
}

fn from_par(
    model: &Model,
    entries: &[ParEntry],
    doubts: &mut Vec<Diagnostic>,
) -> Result<Vec<Cell>, Diagnostic> {
    let quantities = || model.unknowns.iter().map(|unknown| &unknown.quantity);
    let mut cells = Vec::new();
    for ParEntry { name, span, values } in entries.iter().filter(|each| !each.values.is_empty()) {
        // An import adds `_` to a name that Redd reserves.
        let renamed = || quantities().find(|each| each.name.strip_suffix('_') == Some(name));
        let exact = quantities().find(|each| each.name == *name);
        let Some(quantity) = exact.or_else(renamed) else {
            let message = format!("the spec has no parameter `{name}`");
            let names = quantities().map(|each| each.name.as_str());
            let doubt = Diagnostic::warning("unused_value", message).at(span, "not used");
            doubts.push(doubt.suggest(name, names, "values are matched by name"));
            continue;
        };
        if values.len() != quantity.nodes.len() {
            let (given, wanted) = (count(values.len(), "value"), quantity.nodes.len());
            let message = format!("`{name}` has {given} here, and {wanted} in the spec");
            return Err(Diagnostic::error("bad_par", message)
                .at(span, "")
                .help("the file must come from the same model, with the same dimensions"));
        }
        let cell = |(at, &value)| (quantity.name.clone(), quantity.cells.index(at), value);
        cells.extend(values.iter().enumerate().map(cell));
    }
    Ok(cells)
}

//! A fit as JSON, as CSV files and for a terminal.

use rustc_hash::FxHashSet;

use super::Present;
use super::estimates::{add_rows, estimates_table, terms_table};
use super::terminal::{Style, paragraphs};
use crate::command::Conclusion;
use crate::command::fit::{self, Correlations};
use crate::estimate::{Estimate, Fit, Kind, Residual, arrays, subscripts};
use crate::model::{Model, Shape, Sizes, notes};
use crate::store::csv::{Csv, Subscripts, dimensions};
use crate::store::document::Document;
use crate::store::folder::Folder;
use crate::store::key_results::KeyResults;
use crate::verdict::Verdict;
use crate::words::{count, fixed, joined, objective, significant};

/// Past this, the pairs take longer to write than the model does to fit.
const FEW_PARAMETERS: usize = 500;
/// Past this, they would take gigabytes.
const MOST_CORRELATED: usize = 10_000;

impl Present for fit::Fit {
    fn fields(&self, document: Document) -> Document {
        let fit = &self.fit;
        let document = document
            .field("objective", fit.objective)
            .field("max_gradient", fit.max_gradient)
            .fields(&fit.criteria);
        add_rows(document, fit.model(), &fit.terms, &fit.estimates)
            .rows("active_constraints", &fit.active_constraints)
            .rows("residual_checks", &fit.residual_checks)
    }

    fn add_files(&self, _: &Conclusion, folder: &mut Folder) {
        folder.add("estimates.csv", estimates_csv(&self.fit));
        folder.add("residuals.csv", residuals_csv(&self.fit));
        match correlated(&self.fit, self.correlations) {
            Ok(among) => folder.add("correlation.csv", correlation_csv(&self.fit, &among)),
            Err(_) => folder.remove("correlation.csv"),
        }
        super::admb::add_files(folder, &self.template_files);
    }

    fn summary(&self, conclusion: &Conclusion, all: bool) -> String {
        let remark = correlated(&self.fit, self.correlations).err();
        summary(&self.fit, conclusion.verdict(), all) + &remark.unwrap_or_default()
    }
}

/// In place of the estimates, what has moved since earlier results.
pub fn changes(fit: &Fit, verdict: Verdict, earlier: &KeyResults, all: bool) -> String {
    let moves = earlier.moves_to(&KeyResults::of(fit));
    format!("{}\n{}", heading(fit, verdict), moves.table(all))
}

/// The estimates that correlation.csv covers, or else a remark on why there is none.
fn correlated(fit: &Fit, correlations: Correlations) -> Result<Vec<usize>, String> {
    let mut among = fit.estimated_parameters();
    if correlations == Correlations::All {
        let varies = |each: &Estimate| each.kind == Kind::Report && each.se > Some(0.0);
        among.extend((0..fit.estimates.len()).filter(|&at| varies(&fit.estimates[at])));
    }
    match correlations {
        Correlations::None => Err(String::new()),
        _ if among.len() > MOST_CORRELATED => {
            let most = count(MOST_CORRELATED, "estimate");
            Err(format!(
                "\nThere is no correlation.csv for more than {most}."
            ))
        }
        Correlations::FewParameters if among.len() > FEW_PARAMETERS => Err(
            "\nWith so many parameters, correlation.csv needs `--correlations parameters`.".into(),
        ),
        _ => Ok(among),
    }
}

fn estimates_csv(fit: &Fit) -> String {
    let arrays = || arrays(fit.model(), &fit.estimates);
    let columns = Subscripts::of(arrays().map(|(quantity, _)| &quantity.cells));
    let mut after = vec!["kind", "value", "se", "at_bound", "fixed", "description"];
    let corrected = fit.estimates.iter().any(|each| each.corrected.is_some());
    after.extend(corrected.then_some("corrected"));
    let is_regression = fit.criteria.se_factor.is_some();
    after.extend(is_regression.then_some("regression_se"));
    let mut csv = columns.csv(&["name", "index"], &after);
    for (quantity, estimates) in arrays() {
        let positions = columns.positions(dimensions(&quantity.cells));
        for each in estimates {
            csv.text(&each.name).text(&subscripts(&each.index));
            positions.write(&mut csv, &each.index);
            csv.text(each.kind.keyword())
                .number(each.value)
                .number(each.se);
            csv.flag(each.at_bound)
                .flag(each.fixed)
                .text(&quantity.description);
            if corrected {
                csv.number(each.corrected);
            }
            if is_regression {
                csv.number(each.regression_se);
            }
        }
    }
    csv.finish()
}

fn residuals_csv(fit: &Fit) -> String {
    let figures = |each: &Residual| [each.observed, each.fitted, each.raw, each.standardised];
    super::residuals::csv(
        fit.model(),
        &fit.residuals,
        ["observed", "fitted", "residual", "standardised"],
        figures,
    )
}

/// Each pair once.
fn correlation_csv(fit: &Fit, among: &[usize]) -> String {
    let name = |&at: &usize| fit.estimates[at].label();
    let names: Vec<_> = among
        .iter()
        .map(name)
        .map(|name| Csv::prepare(&name))
        .collect();
    let correlation = fit.correlation(among);
    let mut csv = Csv::new(["first", "second", "correlation"]);
    for (column, first) in names.iter().enumerate() {
        for (row, second) in names.iter().enumerate().skip(column + 1) {
            csv.prepared(first)
                .prepared(second)
                .number(correlation[(row, column)]);
        }
    }
    csv.finish()
}

/// The verdict, the sizes and the objective.
fn heading(fit: &Fit, verdict: Verdict) -> String {
    let verdict = match verdict {
        Verdict::Converged => Style::Green.on("Converged"),
        Verdict::Unconfirmed => {
            Style::Red.on("Not to be trusted (the template does not confirm it)")
        }
        Verdict::Singular => Style::Red.on("Not to be trusted (singular Hessian)"),
        _ => Style::Red.on("Not to be trusted (no convergence)"),
    };
    let model = fit.model();
    let mut text = format!("{verdict}: {}\n", Sizes::of(model).describe());
    let fixed_effects: Vec<_> = model
        .unknowns
        .iter()
        .filter(|each| each.is_fixed_effect)
        .map(|each| &each.quantity.name)
        .collect();
    let kind = if !fixed_effects.is_empty() {
        text += &format!(
            "Fixed effects, integrated out: {}\n",
            joined(fixed_effects, ", ")
        );
        "REML objective "
    } else if model.has_random_effects() {
        "Laplace objective "
    } else {
        "Objective "
    };
    text += &format!("{kind}{}", Style::Bold.on(objective(fit.objective)));
    for (name, criterion) in [("AIC", fit.criteria.aic), ("AICc", fit.criteria.aicc)] {
        text.extend(criterion.map(|value| format!("   {name} {}", fixed(value, 2))));
    }
    text + &format!("   largest gradient {:.0e}\n", fit.max_gradient)
}

/// No row is left out in silence, even by one who never runs `redd check`.
fn set_aside(model: &Model) -> String {
    const MOST_NOTES: usize = 3;
    let mut lines = notes(model);
    let outside = model.readings.iter().filter(|each| each.rows_outside > 0);
    lines.extend(outside.map(|each| {
        let rows = count(each.rows_outside, "row");
        format!("  {}: {rows} left out (outside a dimension)\n", each.file)
    }));
    if lines.len() > MOST_NOTES {
        let more = lines.split_off(MOST_NOTES - 1).len();
        lines.push(format!(
            "  … and {more} more notes, which `redd check` shows\n"
        ));
    }
    let faint = |line: &String| Style::Faint.on(line.trim_end()) + "\n";
    lines.iter().map(faint).collect()
}

fn summary(fit: &Fit, verdict: Verdict, all: bool) -> String {
    // A CV means nothing for a logarithm or a deviation, which may be of either sign.
    let unknowns = fit.model().unknowns.iter();
    let unbounded = unknowns.filter(|each| {
        each.shape != Shape::Simplex && each.cells.iter().any(|cell| cell.lower.value < 0.0)
    });
    let negative = fit.estimates.iter().filter(|each| each.value < 0.0);
    let signed: FxHashSet<_> = unbounded
        .map(|each| &each.quantity.name)
        .chain(negative.map(|each| &each.name))
        .collect();
    let figures = |estimate: &Estimate| {
        let se = estimate.regression_se.or(estimate.se);
        let cv = se.map(|se| 100.0 * se / estimate.value);
        let cv = cv.filter(|cv| !signed.contains(&estimate.name) && *cv < 999.5);
        let lacking = if estimate.fixed || estimate.at_bound {
            ""
        } else {
            "NA"
        };
        vec![
            significant(estimate.value, 4),
            se.map_or(lacking.into(), |se| significant(se, 3)),
            cv.map_or(String::new(), |cv| format!("{cv:.0}%")),
            estimate
                .corrected
                .map_or(String::new(), |mean| significant(mean, 4)),
        ]
    };
    let headers = [">Estimate", ">Std. error", ">CV", ">Bias-corrected"];
    let scaled = (fit.criteria.se_factor)
        .map(|_| "Standard errors are those of a regression, scaled by the residuals.\n");
    paragraphs([
        heading(fit, verdict) + scaled.unwrap_or_default(),
        set_aside(fit.model()),
        terms_table(&fit.terms, &fit.residual_checks),
        estimates_table(fit.model(), &fit.estimates, all, &headers, figures),
    ])
}

//! The results of `redd goal`.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::csv::Csv;
use super::document::Document;
use super::folder::Folder;
use super::sample::QUANTILE_HEADERS;
use super::terminal::{Style, Table, paragraphs};
use crate::sample::goal::{Correction, Goal, LEVELS, Method, Prospect, RANGE_MULTIPLES};
use crate::words::{count, fixed, significant};

pub const POINT_HEADERS: [&str; 4] = ["", ">Median", ">5%", ">95%"];
pub const RANGE_HEADERS: [&str; 6] = [
    "",
    ">Escapement",
    ">Median yield",
    ">Optimal yield",
    ">Overfishing",
    ">Optimal recruitment",
];

/// The ends of the customary range and of any proposed one, each with its name.
pub fn range_ends<'a, T>(
    s_msy: &str,
    customary: &'a [T],
    proposed: &'a [T],
) -> impl Iterator<Item = (String, &'a T)> {
    let multiples = RANGE_MULTIPLES.map(|multiple| format!("{multiple} × {s_msy}"));
    let sides = ["Proposed lower", "Proposed upper"].map(String::from);
    (multiples.into_iter().zip(customary)).chain(sides.into_iter().zip(proposed))
}

/// A goal with all that is shown of it.
pub struct Report {
    pub goal: Goal,
    /// The command that made the draws, if known, and their file, if they were read from one.
    pub source: Option<String>,
    pub file: Option<String>,
    /// The name that each of the curve's parameters has among the draws.
    pub names: BTreeMap<&'static str, String>,
    /// The ends of a proposed range, or nothing.
    proposed: Vec<Prospect>,
    customary: [Prospect; 2],
    profile: Vec<Prospect>,
}

const PROFILES: [&str; 3] = ["optimal_yield", "overfishing", "optimal_recruitment"];

fn probabilities(prospect: &Prospect) -> [[f64; 3]; 3] {
    [
        prospect.optimal_yield,
        prospect.overfishing,
        prospect.optimal_recruitment,
    ]
}

fn row(prospect: &Prospect) -> Value {
    let mut row = json!({"escapement": prospect.escapement});
    for (name, shares) in PROFILES.into_iter().zip(probabilities(prospect)) {
        let levels = LEVELS.iter().map(f64::to_string);
        row[name] = levels.zip(shares).collect();
    }
    row["expected_yield"] = json!(prospect.expected_yield);
    row
}

impl Report {
    pub fn new(goal: Goal, proposed: &[f64]) -> Self {
        Self {
            source: None,
            file: None,
            names: BTreeMap::new(),
            proposed: proposed.iter().map(|&each| goal.prospect(each)).collect(),
            customary: goal.customary_range().map(|each| goal.prospect(each)),
            profile: goal.profile(proposed.last().copied().unwrap_or(0.0)),
            goal,
        }
    }

    pub fn document(&self, status: &str) -> Document {
        let estimates = self.goal.points.iter().map(|point| {
            let spread = &point.spread;
            json!({
                "name": point.name, "index": [], "kind": "report", "value": spread.quantile(0.5),
                "mean": spread.mean, "sd": spread.sd, "quantiles": spread.quantiles,
            })
        });
        Document::new("goal", status)
            .field("method", self.goal.method)
            .field("correction", self.goal.correction)
            .field("source", &self.source)
            .field("file", &self.file)
            .field("names", &self.names)
            .field("draws", self.goal.draws())
            .field("left_out", self.goal.left_out)
            .rows("estimates", estimates)
            .rows("s_msy_range", self.customary.iter().map(row))
            .rows("proposed_range", self.proposed.iter().map(row))
            .rows("profile", self.profile.iter().map(row))
            .option("method", self.goal.method)
            .option("correction", self.goal.correction)
            .option(
                "range",
                self.proposed
                    .iter()
                    .map(|each| each.escapement)
                    .collect::<Vec<_>>(),
            )
            .problems(&self.goal.problems)
    }

    pub fn add_tables(&self, folder: &mut Folder) {
        let mut points = Csv::new(["name", "mean", "sd"].iter().chain(&QUANTILE_HEADERS));
        for point in &self.goal.points {
            points
                .text(point.name)
                .number(point.spread.mean)
                .number(point.spread.sd);
            for &value in point.spread.quantiles.values() {
                points.number(value);
            }
        }
        folder.add("goal.csv", points.finish());

        let levels =
            PROFILES.map(|name| LEVELS.map(|level| format!("{name}_{:.0}", 100.0 * level)));
        let yields = QUANTILE_HEADERS.map(|quantile| format!("yield_{quantile}"));
        let mut profile =
            Csv::new([&["escapement".to_owned()], levels.as_flattened(), &yields].concat());
        for prospect in &self.profile {
            profile.number(prospect.escapement);
            let yields = prospect.expected_yield.quantiles.values();
            for &value in probabilities(prospect).as_flattened().iter().chain(yields) {
                profile.number(value);
            }
        }
        folder.add("goal_profile.csv", profile.finish());
    }

    pub fn summary(&self) -> String {
        let mut points = Table::new(&POINT_HEADERS);
        for point in &self.goal.points {
            let figures = [0.5, 0.05, 0.95].map(|p| significant(point.spread.quantile(p), 4));
            points.row([point.name.to_owned()].into_iter().chain(figures));
        }
        let mut ranges = Table::new(&RANGE_HEADERS);
        for (name, prospect) in range_ends("s_msy", &self.customary, &self.proposed) {
            let percent = |share: f64| format!("{:>3}", fixed(100.0 * share, 0));
            let chances = probabilities(prospect).map(|shares| shares.map(percent).join(" "));
            let fish = [prospect.escapement, prospect.expected_yield.quantile(0.5)]
                .map(|each| significant(each, 4));
            ranges.row([name].into_iter().chain(fish).chain(chances));
        }
        let key = Style::Faint.on("Probabilities in %, for 70, 80 and 90% of the maximum");
        paragraphs([
            self.heading(),
            points.to_string(),
            format!("{ranges}  {key}\n"),
        ])
    }

    fn heading(&self) -> String {
        let noun = match self.source.as_deref() {
            Some("sample") => "posterior draw",
            Some("bootstrap") => "bootstrap replicate",
            _ => "draw",
        };
        let place = self
            .file
            .as_ref()
            .map_or(String::new(), |file| format!(" in {file}"));
        let method = match self.goal.method {
            Method::Exact => "exact",
            Method::Hilborn => "Hilborn's approximation",
        };
        let correction = match (
            self.goal.correction,
            self.names.get("sigma"),
            self.names.get("phi"),
        ) {
            (Correction::Lognormal, Some(sigma), Some(phi)) => {
                format!("{sigma}² / (2 (1 - {phi}²)) added to lnalpha, for mean recruitment")
            }
            (Correction::Lognormal, Some(sigma), None) => {
                format!("{sigma}² / 2 added to lnalpha, for mean recruitment; there is no phi")
            }
            _ => "none, for median recruitment (`--correction lognormal` gives the mean)".into(),
        };
        let draws = count(self.goal.draws(), noun);
        format!(
            "Ricker reference points from {draws}{place}\nS_MSY: {method}\nLognormal correction: {correction}\n"
        )
    }
}

//! The results of `redd goal`.

use serde_json::{Value, json};

use super::Present;
use super::sample::{QUANTILE_HEADERS, TAIL_HEADERS};
use super::terminal::{Style, Table, paragraphs};
use crate::command::Conclusion;
use crate::command::goal::Goal;
use crate::report::goal::{POINT_HEADERS, RANGE_HEADERS, range_ends};
use crate::sample::goal::{Correction, LEVELS, Method, Prospect};
use crate::store::csv::Csv;
use crate::store::document::Document;
use crate::store::draws::DRAWS_FILE;
use crate::store::folder::Folder;
use crate::words::{count, fixed, list, significant};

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

impl Present for Goal {
    fn fields(&self, document: Document) -> Document {
        let names = self
            .draws
            .columns
            .iter()
            .map(|(role, (name, _))| (*role, name.as_str()));
        let estimates = self.goal.points.iter().map(|point| {
            let spread = &point.spread;
            json!({
                "name": point.name, "index": [], "kind": "report", "value": spread.quantile(0.5),
                "mean": spread.mean, "sd": spread.sd, "quantiles": spread.quantiles,
                "pareto_k": point.tails.pareto_k, "heavy_tailed": point.tails.heavy_tailed,
            })
        });
        document
            .field("method", self.goal.method)
            .field("correction", self.goal.correction)
            .field("source", &self.draws.source)
            .field("file", &self.draws.file)
            .field("names", Value::from_iter(names))
            .field("draws", self.goal.draws())
            .field("left_out", self.goal.left_out)
            .rows("estimates", estimates)
            .rows("s_msy_range", self.customary.iter().map(row))
            .rows("proposed_range", self.proposed.iter().map(row))
            .rows("profile", self.profile.iter().map(row))
    }

    fn add_files(&self, _: &Conclusion, folder: &mut Folder) {
        // An earlier run may have been a long one, and only `redd sample` replaces it.
        if let Some(run) = self
            .draws
            .sample
            .as_ref()
            .filter(|_| !folder.path().join(DRAWS_FILE).exists())
        {
            folder.add_all(&run.result.folder(&run.conclusion, folder.path()));
        }
        let mut points = Csv::new(
            [
                &["name", "mean", "sd"][..],
                &QUANTILE_HEADERS,
                &TAIL_HEADERS,
            ]
            .concat(),
        );
        for point in &self.goal.points {
            points
                .text(point.name)
                .number(point.spread.mean)
                .number(point.spread.sd);
            for &value in point.spread.quantiles.values() {
                points.number(value);
            }
            points
                .number(point.tails.pareto_k)
                .flag(point.tails.heavy_tailed);
        }
        folder.add("goal.csv", points.finish());

        let levels =
            PROFILES.map(|name| LEVELS.map(|level| format!("{name}_{:.0}", 100.0 * level)));
        let yields = QUANTILE_HEADERS.map(|quantile| format!("yield_{quantile}"));
        let mut profile =
            Csv::new([&["escapement".to_owned()], levels.as_flattened(), &yields].concat());
        for prospect in &self.profile {
            profile.number(prospect.escapement);
            let yields = prospect.expected_yield.spread.quantiles.values();
            for &value in probabilities(prospect).as_flattened().iter().chain(yields) {
                profile.number(value);
            }
        }
        folder.add("goal_profile.csv", profile.finish());
    }

    fn summary(&self, _: &Conclusion, _: bool) -> String {
        let mut points = Table::new(&POINT_HEADERS);
        for point in &self.goal.points {
            let figures = [0.5, 0.05, 0.95].map(|p| significant(point.spread.quantile(p), 4));
            points.row([point.name.to_owned()].into_iter().chain(figures));
        }
        let mut ranges = Table::new(&RANGE_HEADERS);
        for (name, prospect) in range_ends("s_msy", &self.customary, &self.proposed) {
            let percent = |share: f64| format!("{:>3}", fixed(100.0 * share, 0));
            let chances = probabilities(prospect).map(|shares| shares.map(percent).join(" "));
            let fish = [
                prospect.escapement,
                prospect.expected_yield.spread.quantile(0.5),
            ]
            .map(|each| significant(each, 4));
            ranges.row([name].into_iter().chain(fish).chain(chances));
        }
        let key = Style::Faint.on("Probabilities in %, for 70, 80 and 90% of the maximum");
        paragraphs([
            self.heading(),
            format!("{points}{}", self.heavy_tails()),
            format!("{ranges}  {key}\n"),
        ])
    }
}

impl Goal {
    /// The files give means, though the table does not.
    fn heavy_tails(&self) -> String {
        let heavy = self
            .goal
            .points
            .iter()
            .filter(|each| each.tails.heavy_tailed);
        match list(heavy.map(|each| each.name.to_owned())) {
            names if names.is_empty() => names,
            names => format!(
                "  {}\n",
                Style::Faint.on(format!("The draws cannot estimate a mean for {names}"))
            ),
        }
    }

    fn heading(&self) -> String {
        let noun = match self.draws.source.as_deref() {
            Some("sample") => "posterior draw",
            Some("bootstrap") => "bootstrap replicate",
            _ => "draw",
        };
        let place = self
            .draws
            .file
            .as_ref()
            .map_or(String::new(), |file| format!(" in {file}"));
        let method = match self.goal.method {
            Method::Exact => "exact",
            Method::Hilborn => "Hilborn's approximation",
        };
        let correction = match (
            self.goal.correction,
            self.draws.columns.get("sigma"),
            self.draws.columns.get("phi"),
        ) {
            (Correction::Lognormal, Some((sigma, _)), Some((phi, _))) => {
                format!("{sigma}² / (2 (1 - {phi}²)) added to lnalpha, for mean recruitment")
            }
            (Correction::Lognormal, Some((sigma, _)), None) => {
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

//! The results of `redd profile`.

use std::path::Path;

use serde_json::json;

use super::Present;
use super::terminal::Table;
use crate::command::{Check, Conclusion};
use crate::estimate::Estimate;
use crate::refit::profile::Profile;
use crate::store::csv::Csv;
use crate::store::document::Document;
use crate::store::folder::Folder;
use crate::store::saved::Saved;
use crate::words::{fixed, row, significant};

const MOST_TERMS_SHOWN: usize = 7;

impl Present for Check<Profile> {
    fn fields(&self, document: Document) -> Document {
        let (profile, estimate) = (&self.found, &self.found.estimate);
        document
            .field("objective", self.fit.objective)
            .field("name", &estimate.name)
            .field("index", &estimate.index)
            .field("value", estimate.value)
            .field("lower", profile.lower)
            .field("upper", profile.upper)
            .field("failed", profile.failed)
            .rows("estimates", [estimate])
            .rows("points", &profile.points)
    }

    fn add_files(&self, conclusion: &Conclusion, folder: &mut Folder) {
        folder.add("profile.csv", table(&self.found));
        let own = own_file(folder.path(), &self.found.estimate);
        folder.add(own, self.to_json(conclusion));
    }

    fn summary(&self, _: &Conclusion, _: bool) -> String {
        summary(&self.found)
    }
}

/// The name for a copy of the JSON, which the profile of another quantity does not replace. Names may
/// differ only in punctuation, or in letter case, which Windows and macOS ignore.
fn own_file(folder: &Path, estimate: &Estimate) -> String {
    const LONGEST: usize = 60;
    let plain = |c: char| if c.is_alphanumeric() { c } else { '_' };
    let stem: String = estimate.label().chars().take(LONGEST).map(plain).collect();
    let stem = format!("profile_{}", stem.trim_end_matches('_'));
    let is_anothers = |name: &str| {
        Saved::read(&folder.join(name), "profile").is_ok_and(|saved| {
            saved.json["name"] != estimate.name || saved.json["index"] != json!(estimate.index)
        })
    };
    let (mut name, mut number) = (format!("{stem}.json"), 1);
    while is_anothers(&name) {
        number += 1;
        name = format!("{stem}-{number}.json");
    }
    name
}

/// Each term's value at each point, less its least value along the profile.
fn changes(profile: &Profile) -> Vec<Vec<f64>> {
    let of_term = |term: usize| {
        let values = || profile.points.iter().map(|point| point.terms[term].value);
        let least = values().fold(f64::INFINITY, f64::min);
        values().map(|value| value - least).collect()
    };
    (0..profile.points[0].terms.len()).map(of_term).collect()
}

fn table(profile: &Profile) -> String {
    let mut csv = Csv::new(["value", "term", "objective", "change"]);
    let changes = changes(profile);
    for (at, point) in profile.points.iter().enumerate() {
        // No term can have this name.
        csv.number(point.value).text("(total)");
        csv.numbers([point.objective, point.change]);
        for (term, changes) in point.terms.iter().zip(&changes) {
            csv.number(point.value).text(&term.name);
            csv.numbers([term.value, changes[at]]);
        }
    }
    csv.finish()
}

fn summary(profile: &Profile) -> String {
    let (estimate, terms) = (&profile.estimate, &profile.points[0].terms);
    let changes = changes(profile);
    let range = |term: usize| changes[term].iter().copied().fold(0.0, f64::max);
    let mut shown: Vec<usize> = (0..terms.len()).filter(|_| terms.len() > 1).collect();
    shown.sort_by(|&a, &b| range(b).total_cmp(&range(a)));
    shown.truncate(MOST_TERMS_SHOWN);
    let names = shown.iter().map(|&term| format!(">{}", terms[term].name));
    let mut table = Table::new(&row![format!(">{}", estimate.label()), ">Total"; names]);
    for (at, point) in profile.points.iter().enumerate() {
        let parts = shown.iter().map(|&term| fixed(changes[term][at], 2));
        table.row(row![significant(point.value, 5), fixed(point.change, 2); parts]);
    }
    let [lower, upper] = [profile.lower, profile.upper]
        .map(|limit| limit.map_or("no limit".to_owned(), |at| significant(at, 5)));
    format!(
        "{} = {}; 95% interval {lower} to {upper}\n\n\
         The objective above its least value; the interval ends at 1.92\n{table}",
        estimate.label(),
        significant(estimate.value, 5),
    )
}

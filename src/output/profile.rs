//! The results of `redd profile`.

use std::path::Path;

use serde_json::json;

use super::Present;
use super::terminal::Table;
use crate::command::Check;
use crate::command::Conclusion;
use crate::estimate::Estimate;
use crate::refit::profile::Profile;
use crate::store::csv::Csv;
use crate::store::document::Document;
use crate::store::folder::Folder;
use crate::store::saved::Saved;
use crate::words::{fixed, significant};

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
        folder.add(
            own_file(folder.path(), &self.found.estimate),
            self.to_json(conclusion),
        );
    }

    fn summary(&self, _: &Conclusion, _: bool) -> String {
        summary(&self.found.estimate, &self.found)
    }
}

/// The name for a copy of the JSON, which the profile of another quantity does not replace. Names may
/// differ only in punctuation, or in letter case, which Windows and macOS ignore.
fn own_file(folder: &Path, estimate: &Estimate) -> String {
    const LONGEST: usize = 60;
    let plain = |letter: char| {
        if letter.is_alphanumeric() {
            letter
        } else {
            '_'
        }
    };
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

/// The least value of each term along the profile.
fn minima(profile: &Profile) -> Vec<f64> {
    let least = |term: usize| {
        profile
            .points
            .iter()
            .map(|point| point.terms[term].value)
            .fold(f64::INFINITY, f64::min)
    };
    (0..profile.points[0].terms.len()).map(least).collect()
}

fn table(profile: &Profile) -> String {
    let (mut csv, minima) = (
        Csv::new(["value", "term", "objective", "change"]),
        minima(profile),
    );
    for point in &profile.points {
        // No term can have this name.
        csv.number(point.value)
            .text("(total)")
            .number(point.objective)
            .number(point.change);
        for (term, least) in point.terms.iter().zip(&minima) {
            csv.number(point.value)
                .text(&term.name)
                .number(term.value)
                .number(term.value - least);
        }
    }
    csv.finish()
}

fn summary(estimate: &Estimate, profile: &Profile) -> String {
    let (minima, terms) = (minima(profile), &profile.points[0].terms);
    let range = |term: usize| {
        profile
            .points
            .iter()
            .map(|point| point.terms[term].value - minima[term])
            .fold(0.0, f64::max)
    };
    let mut shown: Vec<usize> = (0..terms.len()).filter(|_| terms.len() > 1).collect();
    shown.sort_by(|&a, &b| range(b).total_cmp(&range(a)));
    shown.truncate(MOST_TERMS_SHOWN);
    let names = [estimate.label(), "Total".to_owned()]
        .into_iter()
        .chain(shown.iter().map(|&term| terms[term].name.clone()));
    let headers: Vec<String> = names.map(|name| format!(">{name}")).collect();
    let mut table = Table::new(&headers.iter().map(String::as_str).collect::<Vec<_>>());
    for point in &profile.points {
        let parts = shown
            .iter()
            .map(|&term| fixed(point.terms[term].value - minima[term], 2));
        table.row(
            [significant(point.value, 5), fixed(point.change, 2)]
                .into_iter()
                .chain(parts),
        );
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

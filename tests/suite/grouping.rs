//! Sums by group over many rows, against counts made here. Searched row by row, they would pass the limit on work.

use std::fmt::Write;

use crate::support::{NOTHING_TO_FIT, Project, assert_refused, reports};

/// The year, the sex and the length of each of these synthetic fish. Every 97th has no length.
fn fish(count: usize) -> impl Iterator<Item = (usize, &'static str, Option<usize>)> {
    (0..count).map(|at| {
        (
            1900 + at * 7 % 100,
            ["F", "M"][at / 3 % 2],
            (at % 97 > 0).then_some(300 + at * 7919 % 900),
        )
    })
}

fn file(count: usize) -> String {
    let mut text = "year,sex,length\n".to_owned();
    for (year, sex, length) in fish(count) {
        writeln!(
            text,
            "{year},{sex},{}",
            length.map_or("NA".into(), |length| length.to_string())
        )
        .unwrap();
    }
    text
}

const DATA: &str = "dim fish from rows of F\ndim year from F\ndim sex from F\ndim bin = 30..119
    data F { length[fish]?, year_of[fish] in year = year, sex_of[fish] in sex = sex }\n";

#[test]
fn a_length_frequency_takes_one_pass_however_it_is_written() {
    const FISH: usize = 40_000;
    let mut expected = vec![0.0; 100 * 2 * 90];
    for (year, sex, length) in fish(FISH) {
        if let Some(length) = length {
            expected[((year - 1900) * 2 + usize::from(sex == "M")) * 90 + length / 10 - 30] += 1.0;
        }
    }
    for sum in [
        "sum(i in fish where present(length[i]) and year_of[i] == y and sex_of[i] == s and floor(length[i] / 10) == b: 1)",
        "sum(i in fish where present(length[i]) and 10 * b <= length[i] and length[i] < 10 * b + 10 and y == year_of[i]: sex_of[i] == s)",
        "sum(i in fish: if sex_of[i] == s and class[i] == b and year_of[i] == y then 1 else 0)",
        "counted(y, s, b)",
    ] {
        let spec = format!(
            "{DATA}let class[i in fish] = if present(length[i]) then floor(length[i] / 10) else 0
             fn counted(y, s, b) = size([i in fish where class[i] == b and year_of[i] == y and sex_of[i] == s: 1])
             report n[y in year, s in sex, b in bin] = {sum}{NOTHING_TO_FIT}"
        );
        let project = Project::new()
            .with("d.csv", file(FISH))
            .with("m.redd", spec.replace(" F", " \"d.csv\""));
        assert!(reports(&project.json("fit m.redd")) == expected, "{sum}");
    }
}

#[test]
fn a_missing_value_in_a_later_group_is_still_an_error() {
    let spec = format!(
        "{DATA}report n[y in 1901..1999] = sum(i in fish where year_of[i] == y and length[i] == 400: 1)"
    );
    assert_refused(&file(200), &spec, "missing_value", "length[195]");
}

#[test]
fn a_condition_may_read_the_array_that_it_defines() {
    let spec = "dim t = 1..50\nlet run[k in t] = 1 + sum(j in t where j < k and run[j] == k - 1: run[j])\nreport last = run[50]";
    let project = Project::new().with(
        "m.redd",
        spec.replace("dim t", "dim step").replace("in t", "in step") + NOTHING_TO_FIT,
    );
    assert_eq!(reports(&project.json("fit m.redd")), [50.0]);
}

//! Each help line that suggests an option is followed, as a user would, until the file reads rightly.

use serde_json::Value;

use crate::support::{NOTHING_TO_FIT, Project, reports};

/// Puts the suggestion that starts with `word` where the help says, on the line of the problem.
fn follow(spec: &str, problem: &Value, word: &str) -> String {
    let help = problem["help"].as_str().unwrap_or_default();
    let suggestion = help
        .split('`')
        .skip(1)
        .step_by(2)
        .find(|each| each.starts_with(word));
    let suggestion = suggestion.unwrap_or_else(|| panic!("no `{word}` in {problem}"));
    let mut lines: Vec<String> = spec.lines().map(str::to_owned).collect();
    let names_file = |line: &String| line.contains("\"d.");
    let at = problem["line"]
        .as_u64()
        .map_or(lines.iter().position(names_file).unwrap(), |line| {
            line as usize - 1
        });
    if help.contains("wherever it is read") {
        return spec.replace("\"d.csv\"", &format!("\"d.csv\" {suggestion}"));
    }
    let line = &mut lines[at];
    if help.contains("in the subscripts") {
        let name = suggestion.split(' ').next().unwrap();
        *line = line.replace(&format!("[{name}"), &format!("[{suggestion}"));
    } else if help.contains("after the array, write") {
        *line = line.replace(" }", &format!(" {suggestion} }}"));
    } else if suggestion.ends_with('?') {
        *line = line.replace(suggestion.trim_end_matches('?'), suggestion);
    } else {
        let name_end = line.match_indices('"').nth(1).unwrap().0 + 1;
        line.insert_str(name_end, &format!(" {suggestion}"));
    }
    lines.join("\n")
}

#[track_caller]
fn assert_mended(project: &Project, spec: &str, words: &[&str], expected: f64) {
    let mut spec = spec.to_owned();
    for word in words {
        project.write("m.redd", &spec);
        spec = follow(
            &spec,
            &project.run("check m.redd --json").json()["problems"][0],
            word,
        );
    }
    project.write("m.redd", &spec);
    let found = project.run("fit m.redd --json").json();
    assert_eq!(found["problems"][0], Value::Null, "{spec}");
    assert!(
        (reports(&found)[0] - expected).abs() < 1e-9,
        "{spec}\n{:?}",
        reports(&found)
    );
}

const SERIES: &str = "dim year = 2001..2002\ndata F { n[year] }\nreport total = sum(y in year where present(n[y]): n[y])";
const FOUND: &str = "dim year from F\ndata F { n[year] }\nreport total = sum(n[:])";
const BY_AGE: &str =
    "dim year = 2001..2001\ndim age = 3..4\ndata F { n[year, age] }\nreport total = sum(n[:, :])";
const DATED: &str = "dim date from F\nreport days = sum(d in date: day_of_year(d))";
const ROWS: &str = "dim row from rows of F\ndata F { n[row] }\nreport total = sum(n[:])";
const COLUMNS: &str = "dim site from columns of F\ndata F { n[site] }\nreport total = sum(n[:])";

#[test]
fn what_the_help_suggests_mends_a_text_file() {
    let cases: &[(&str, &str, &[&str], f64)] = &[
        ("year,n\n2001,5\n2002,NS\n", SERIES, &["missing", "n["], 5.0),
        (
            "year,n\n2001,5\n2002,#DIV/0!\n",
            SERIES,
            &["missing", "n["],
            5.0,
        ),
        (
            "year,n\n2001,5\n2002,-999\n",
            SERIES,
            &["missing", "n["],
            5.0,
        ),
        (
            "year,n\n2001,5 a\n2002,\"1,200*\"\n",
            SERIES,
            &["footnotes"],
            1205.0,
        ),
        ("year,n\n2001,5\n2002b,7\n", SERIES, &["footnotes"], 12.0),
        ("year,n\n2001,5\n2002b,7\n", FOUND, &["footnotes"], 12.0),
        (
            "year;n\n2001;1,500\n2002;2\n",
            SERIES,
            &["decimal \",\""],
            3.5,
        ),
        (
            "year;n\n2001;1,500\n2002;2\n",
            SERIES,
            &["decimal \".\""],
            1502.0,
        ),
        ("year,n\n2001,\"1,5\"\n2002,2\n", SERIES, &["decimal"], 3.5),
        ("7,8\nyear,n\n2001,5\n2002,7\n", SERIES, &["header"], 12.0),
        ("2001,5\n2002,7\n", SERIES, &["header \"none\""], 12.0),
        ("2001,5\n2002,7\n", FOUND, &["header \"none\""], 12.0),
        (
            "year,n,,year,n\n2001,5,,2001,1\n2002,7,,2002,2\n",
            SERIES,
            &["range \"D"],
            3.0,
        ),
        (
            "year,n\n2001,5\n2002,7\n\nyear,n\n2001,1\n2002,2\n",
            SERIES,
            &["range"],
            12.0,
        ),
        (
            "year,n\n2001,5\n2002,7\n\nyear,m\n2001,1\n2002,2\n",
            SERIES,
            &["range"],
            12.0,
        ),
        (
            "year,m\n2001,5\n2002,7\n\nyear,n\n2001,1\n2002,2\n",
            SERIES,
            &["range"],
            3.0,
        ),
        (
            "year,n\n2001,5\n2002,7\nfleet,a,b\n1,2,3\n",
            SERIES,
            &["range"],
            12.0,
        ),
        (
            "year,n\n2001,5\nearly,1\n2002,7\n",
            SERIES,
            &["where"],
            12.0,
        ),
        (
            "year,gear,n\n2001,net,5\n2001,trap,1\n2002,net,7\n2002,trap,2\n",
            SERIES,
            &["where"],
            12.0,
        ),
        ("year,n\n2001,5\n,1\n2002,7\n", SERIES, &["where"], 12.0),
        ("year,age,n\n2001,3,5\n,4,7\n", BY_AGE, &["fill_down"], 12.0),
        ("brood,n\n2001,5\n2002,7\n", SERIES, &["year ="], 12.0),
        (",n\n2001,5\n2002,7\n", FOUND, &["column \""], 12.0),
        (
            "year,num_3,num_4,wt_3,wt_4\n2001,5,7,1,2\n",
            BY_AGE,
            &["= wt"],
            3.0,
        ),
        (
            "year,3,4,age_3,age_4\n2001,5,7,1,2\n",
            BY_AGE,
            &["= \"\""],
            12.0,
        ),
        (
            ",Landed,,Mean weight,\nyear,3,4,3,4\n2001,5,7,1,2\n",
            BY_AGE,
            &["= \"Mean"],
            3.0,
        ),
        ("date,n\n7/1/2023,1\n", DATED, &["dates \"dmy\""], 7.0),
        ("date,n\n7/1/2023,1\n", DATED, &["dates \"mdy\""], 182.0),
        (
            "site,n\nEast,10\nWest,30\nMain,21\nTotal,99\n",
            ROWS,
            &["range"],
            61.0,
        ),
        ("East,West,Total\n1,2,3\n", COLUMNS, &["except"], 3.0),
        (
            "site,n\nEast,1\nWest,2\nTotal,9\n",
            &COLUMNS.replace("columns of ", ""),
            &["where"],
            3.0,
        ),
        (
            "site,n\nElk Bay,1\nElkBay,2\n",
            &ROWS.replace("of F", "of F where site = \"Elk Bay\""),
            &["labels"],
            3.0,
        ),
        (
            "site,n\neast,1\nWest,2\n",
            &COLUMNS.replace("from columns of F", "= [\"East\", \"West\"]"),
            &["labels"],
            3.0,
        ),
        (
            "Stock\n1 2\n2001 2001\n3 4\n1\n0,5 1,5\n",
            BY_AGE,
            &["decimal"],
            2.0,
        ),
        (
            "Stock\n101\nTrawl\n2001 2001\n1 1 0 1\n3 4\n2 4 6\n",
            BY_AGE,
            &["= index"],
            5.0,
        ),
        (
            "Stock\n101\nTrawl\n2001 2001\n1 1 0 1\n3 4\n2 4 6\n",
            BY_AGE,
            &["= catch"],
            10.0,
        ),
    ];
    for (file, spec, words, expected) in cases {
        let spec = spec.replace(" F", " \"d.csv\"") + NOTHING_TO_FIT;
        assert_mended(&Project::new().with("d.csv", file), &spec, words, *expected);
    }
}

#[test]
fn what_the_help_suggests_mends_a_workbook() {
    let project = Project::from("tests/data/files/tables-side-by-side");
    assert_mended(&project, &project.read("m.redd"), &["range"], 190.0);
    let project = Project::from("tests/data/files/rows-under-the-table");
    let spec = project
        .read("footnotes.redd")
        .replace(" sheet \"ages\"", "");
    assert_mended(&project, &spec, &["sheet"], 355.0);
}

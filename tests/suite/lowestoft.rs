//! Lowestoft files in each of their layouts. The numbers are synthetic.

use crate::support::{Project, assert_reads, assert_refused, problem_codes, read, reports};

const TABLE: &str =
    "dim year from F format \"lowestoft\"\ndim age from F\ndata F { x[year, age] }\nreport x";

fn file(layout: u32, body: &str) -> String {
    format!("Synthetic stock\n1 2\n2001 2002\n1 3\n{layout}\n{body}")
}

#[test]
fn every_layout_fills_the_table() {
    for body in [
        "1 2 3\n4 5 6\n",
        "\t1\t2\t3\t\r\n\r\n4\t5\t6 #2002\r\n#' a remark\n\u{1a}",
        "1, 2, 3,\n4,5,6",
        "1 2\n3\n4 5\n6\n",
        "1 2 3 9\n4 5 6 9\n",
        "2001 1 2 3\n2002 4 5 0.6D+01\n",
    ] {
        assert_reads(&file(1, body), TABLE, &[1.0, 2.0, 3.0, 4.0, 5.0, 6.0]);
    }
    assert_reads(&file(2, "1 2 3\n"), TABLE, &[1.0, 2.0, 3.0, 1.0, 2.0, 3.0]);
    assert_reads(&file(3, "0.2\n"), TABLE, &[0.2; 6]);
    assert_reads(&file(5, "7\n8\n"), TABLE, &[7.0, 7.0, 7.0, 8.0, 8.0, 8.0]);
    let commented = "\n1,2\n2001,2002 Years\n1,3 # Ages\n3 layout\n0.2";
    assert_reads(commented, TABLE, &[0.2; 6]);
}

#[test]
fn what_does_not_vary_needs_no_subscript() {
    let spec = |array: &str| {
        format!("dim year = 2001..2002\ndim age = 1..3\ndata F {{ {array} }}\nreport x")
    };
    assert_reads(&file(2, "1 2 3\n"), &spec("x[age]"), &[1.0, 2.0, 3.0]);
    assert_reads(&file(5, "7\n8\n"), &spec("x[year]"), &[7.0, 8.0]);
    assert_reads(&file(3, "0.2\n"), &spec("x"), &[0.2]);
    assert_refused(
        &file(1, "1 2 3\n4 5 6\n"),
        &spec("x[year]"),
        "duplicate_key",
        "x[2001]",
    );
}

#[test]
fn a_file_that_disagrees_with_its_heading_says_so() {
    for (layout, body, words) in [
        (1, "1 2 3\n", "ends after 1 of its 2 rows"),
        (1, "1 2\n4 5 6\n7 8 9\n", "row 6: this has 2 numbers"),
        (1, "1 2 3\n4 x 6\n", "row 7: `x` is not a number"),
        (1, "1,5 2,5 3,5\n4,5 5,5 6,5\n", "decimal"),
        (4, "1\n", "not a layout code"),
    ] {
        assert_refused(&file(layout, body), TABLE, "bad_lowestoft", words);
    }
    assert_refused(
        "year,x\n2001,3\n",
        TABLE,
        "bad_lowestoft",
        "remove `format`",
    );
    assert_refused(
        "Stock\n1\nla.dat\ncn.dat\ncw.dat\nsw.dat\n",
        TABLE,
        "bad_lowestoft",
        "an index",
    );
    assert_refused(
        &file(1, "1 -1 3\n4 5 6\n"),
        TABLE,
        "missing_cell",
        "x[2001, 2]",
    );
    for body in ["1 2 3\n4 5 6\n7 8 9\n", "1 2 3\n4 5 6 7\n"] {
        assert_eq!(
            problem_codes(&read(&file(1, body), TABLE).exits(0).json()),
            ["lowestoft_surplus"]
        );
    }
}

const SURVEY: &str = "Synthetic surveys\n102\nTrawl Q1\n2001 2002\n1 1 0 0.25\n1 2\n2 10 20\n4 40 -1\n\n\
                      3rd quarter\n2002 2002\n1 1 0.5 0.75\n2 3\n1 7 9 99\n";

#[test]
fn a_survey_file_has_fleets_with_effort_and_timing() {
    let spec = "dim fleet from F\ndim year from F\ndim age from F
        data F { index[fleet, year, age]?, catch[fleet, year, age]?, effort[fleet, year]?, start[fleet], end[fleet], timing[fleet] }
        report sums[f in fleet] = sum(y in year, a in age where present(index[f, y, a]): index[f, y, a])
        report one = catch[\"Trawl Q1\", 2002, 1] + effort[\"Trawl Q1\", 2002]
        report start\nreport end\nreport timing";
    assert_reads(
        SURVEY,
        spec,
        &[25.0, 16.0, 44.0, 0.0, 0.5, 0.25, 0.75, 0.125, 0.625],
    );
    for fleet in ["2", "\"3rd quarter\""] {
        let spec = format!(
            "dim age from F where fleet = {fleet}\ndata F where fleet = {fleet} {{ x[age] = index }}\nreport x"
        );
        assert_reads(SURVEY, &spec, &[7.0, 9.0]);
    }
    let numbered = "dim fleet = 1..2\ndata F { timing[fleet] }\nreport timing";
    assert_reads(SURVEY, numbered, &[0.125, 0.625]);
    assert_refused(
        &SURVEY.replace("0.5 0.75", "0.75 0.5"),
        numbered,
        "bad_lowestoft",
        "row 12",
    );
}

#[test]
fn a_simulated_survey_is_a_survey_file() {
    let spec = r#"dim fleet from "s.dat"
        dim year from "s.dat"
        dim age from "s.dat"
        data "s.dat" { index[fleet, year, age]? }
        param m = 2
        observe survey: index ~ lognormal(meanlog = m, sdlog = 0.3)
        report first = index["Trawl Q1", 2001, 1]"#;
    let project = Project::new().with("s.dat", SURVEY).with("m.redd", spec);
    project.json("simulate m.redd --out new");
    let drawn = project.table("new/observations.csv")[0].number("observed");
    assert_eq!(reports(&project.json("fit new/m.redd")), [drawn]);
    assert!(project.read("new/s.dat").starts_with(&SURVEY[..50]));
}

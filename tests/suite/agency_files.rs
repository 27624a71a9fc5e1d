//! Tables as agencies publish them. Totals are worked by hand.

use serde_json::{Value, json};

use crate::support::{
    NOTHING_TO_FIT, Project, assert_close, assert_reads, assert_refused, estimate, number,
    problem_codes, read, reports,
};

fn case(name: &str) -> Project {
    Project::from(&format!("tests/data/files/{name}"))
}

fn failure(project: &Project, spec: &str) -> Value {
    project.run(&format!("fit {spec} --json")).exits(1).json()["problems"][0].clone()
}

#[test]
fn each_form_gives_its_total() {
    for (folder, spec, expected) in [
        ("dates-and-half-bins-out-of-order", "dates", 40.0),
        ("dates-and-half-bins-out-of-order", "bins", 11.0),
        ("dates-not-numbers", "peak", (237.0 + 248.0) / 2.0),
        ("dates-not-numbers", "where", 1.0),
        ("label-spelling", "case", 2.0),
        ("lowestoft", "m", 725.0 + 759.0 + 730.0),
        ("rows-under-the-table", "footnotes", 355.0),
        ("rows-under-the-table", "keyed", 120.0),
        ("rows-under-the-table", "rows", 120.0),
        ("ss3-comments", "m", 1.48),
        ("ss3-comments", "header", 1.48),
        ("where-on-blank-flag", "m", 1200.0),
        ("wide-columns-wrong-prefix", "m", 2360.0),
    ] {
        let found = reports(&case(folder).json(&format!("fit {spec}.redd")));
        assert!(
            (found[0] - expected).abs() < 1e-12,
            "{folder} {spec}: {found:?}"
        );
    }
    for (folder, spec, cell, expected) in [
        ("age-headers", "m", "p[4]", 0.35),
        ("duration-cell", "m", "m", 1.5),
        ("hidden-sheet", "m", "m", 13.0),
        ("label-spelling", "accent", "m[Rivi\u{e8}re]", 6.0),
    ] {
        let found = case(folder).json(&format!("fit {spec}.redd"));
        assert_close(number(&estimate(&found, cell)["value"]), expected, 1e-6);
    }
}

#[test]
fn a_date_with_a_year_is_reported_as_its_day_of_the_year() {
    let project = case("dates-not-numbers");
    assert_eq!(failure(&project, "iso.redd")["code"], "date_as_number");
    let days = project
        .read("iso.redd")
        .replace("mean(date[:])", "day_of_year(date[:])");
    assert_eq!(
        reports(&project.with("iso.redd", days).json("fit iso.redd")),
        [157.0, 172.0]
    );
}

#[test]
fn check_lists_the_columns_and_counts_the_blank_rows() {
    let project = case("wide-columns-wrong-prefix");
    let columns = &project.json("check m.redd")["files"][0]["columns"];
    assert_eq!(*columns, json!({"catch": ["catch_2", "catch_3"]}));
    assert!(
        project
            .run("check m.redd")
            .stdout
            .contains("catch_2, catch_3")
    );

    let file = &case("where-on-blank-flag").json("check m.redd")["files"][0];
    assert_eq!([&file["rows_filtered"], &file["rows_blank"]], [2, 1]);
}

#[test]
fn formulas_need_results() {
    let error = failure(&case("uncalculated-formulas"), "m.redd");
    assert_eq!(error["code"], "not_calculated");
    assert!(error["message"].as_str().unwrap().contains("cell D2"));

    let spec = |sheet: &str| {
        let file = format!("\"d.xlsx\" sheet \"{sheet}\"");
        format!("dim year from {file}\ndata {file} {{ v[year] }}\nreport v{NOTHING_TO_FIT}")
    };
    let project = case("workbook-forms")
        .with("saved.redd", spec("saved"))
        .with("keys.redd", spec("keys"));
    assert_eq!(reports(&project.json("fit saved.redd")), [0.0, 4.0, 6.0]);
    assert_eq!(failure(&project, "keys.redd")["code"], "not_calculated");
}

#[test]
fn a_workbook_has_date_cells_and_merged_headers() {
    let spec = r#"
        dim date from "d.xlsx" sheet "daily"
        dim year from "d.xlsx" sheet "merged"
        dim sex = ["Male", "Female"]
        dim age = 3..4
        data "d.xlsx" sheet "daily" { count[date] }
        data "d.xlsx" sheet "merged" { catch[year, sex, age], females[year, age] = Female, effort[year] }
        report passed = cumulative_sum(count[:])
        report last_year = catch[2002, :, :]
        report rate[y in year] = sum(females[y, :]) / effort[y]"#;
    let found = case("workbook-forms")
        .with("m.redd", spec.to_owned() + NOTHING_TO_FIT)
        .json("fit m.redd");
    assert_eq!(
        reports(&found),
        [5.0, 20.0, 40.0, 100.0, 5.0, 6.0, 7.0, 8.0, 0.7, 0.75]
    );
}

const BY_AGE: &str = "dim year from F\ndim age = 3..4\ndata F { catch[year, age] }\nreport catch";

#[test]
fn an_array_reads_one_family_of_columns() {
    for headers in [
        "3,4,a,b",
        "A3,A4,a,b",
        "x3,x4,a,b",
        "X3,X4,a,b",
        "Age 3,Age 4+,a,b",
        "age_03,age_04,a,b",
        "a3,a4plus,a,b",
        "catch_3,catch_4,3,4",
        "Catch.3,Catch.4,age_3,age_4",
        "catch_age3,catch_age4,w_age3,w_age4",
        "age3_catch,age4_catch,age3_se,age4_se",
        "3,4,a3,b",
    ] {
        assert_reads(
            &format!("year,{headers}\n2001,1,2,8,9\n"),
            BY_AGE,
            &[1.0, 2.0],
        );
    }
    let file = |headers: &str| format!("year,{headers}\n2001,1,2,8,9\n");
    assert_reads(
        &file("n3,n4,catch_3,catch_4"),
        &BY_AGE.replace("age] }", "age] = n }"),
        &[1.0, 2.0],
    );
    assert_refused(
        &file("catch_3,age_4,a,b"),
        BY_AGE,
        "missing_column",
        "catch_4",
    );
    assert_refused(
        &file("a3,a4,x3,x4"),
        BY_AGE,
        "ambiguous_column",
        "`= a` or `= x`",
    );
    assert_refused(&file("3,age_4,a,b"), BY_AGE, "ambiguous_column", "`= age`");

    let weirs = "dim weir = [\"east\", \"west\"]\ndata F { count[weir], se[weir] }\nreport count\nreport se";
    assert_reads(
        "east_se,east,west,west_se\n1,20,30,2\n",
        weirs,
        &[20.0, 30.0, 1.0, 2.0],
    );
}

#[test]
fn headers_have_several_rows_or_none() {
    for file in [
        "Year,Age,\n,3,4\n2001,1,2\n2002,3,4\n",
        ",Age,\nYear,3,4\n2001,1,2\n2002,3,4\n",
        "Year,Weight,,Catch,\n,3,4,3,4\n2001,8,9,1,2\n2002,8,9,3,4\n",
        ",Weight,Weight,Catch,Catch\nYear,3,4,3,4\n2001,8,9,1,2\n2002,8,9,3,4\n",
        ",,Weight,,,Catch,\nYear,3,4,5,3,4,5\n2001,8,9,9,1,2,7\n2002,8,9,9,3,4,7\n",
        "Table 2\n,Catch,,Weight,\n,Age,,Age,\nYear,3,4,3,4\n2001,1,2,8,9\n2002,3,4,8,9\n",
        "# year 3 4\n2001 1 2 # low\n2002 3 4\n",
        "year,3,4\n2001,1,2 # low, very\n2002,3,4,#high\n",
    ] {
        assert_reads(file, BY_AGE, &[1.0, 2.0, 3.0, 4.0]);
    }
    let mixed = read(
        "Year,Catch,,Weight,\n,3,5,2,4\n2001,1,2,3,4\n2002,1,2,3,4\n",
        &BY_AGE.replace("catch", "n"),
    );
    assert_eq!(problem_codes(&mixed.json()), ["mixed_columns"]);
    assert_reads(
        "Year,Catch,,Weight,\n,3.0,4.0,3.0,4.0\n2001,1,2,8,9\n2002,3,4,8,9\n",
        BY_AGE,
        &[1.0, 2.0, 3.0, 4.0],
    );
    let stacked = "dim year from F\ndata F { total_return[year], total_escapement[year] }\nreport total_return\nreport total_escapement";
    assert_reads(
        "Brood,Total,Total\nYear,Escapement,Return\n2001,1,2\n2002,3,4\n",
        stacked,
        &[2.0, 4.0, 1.0, 3.0],
    );

    let bare = |header: &str| {
        format!(
            "dim year = 2001..2002\ndim age = 3..4\ndata F header {header} {{ n[year, age] }}\nreport n"
        )
    };
    for (file, header) in [
        ("1 2\n3 4\n", "\"none\""),
        ("# Catch\n2002 3 4\n2001 1 2\n2000 8 9\n", "\"none\""),
        ("2001,3,1\n2001,4,2\n2002,3,3\n2002,4,4\n", "\"none\""),
        ("9,2001,1,2\n9,2002,3,4\n", "[\"\", \"year\", 3, 4]"),
        ("n,,\nyear,3,4\n2001,1,2\n2002,3,4\n", "1..2"),
    ] {
        assert_reads(file, &bare(header), &[1.0, 2.0, 3.0, 4.0]);
    }
    for file in ["1 2\n3 4\n5 6\n", "1 2 3\n4 5 6\n", "2001 1\n2002 3\n"] {
        assert_refused(file, &bare("\"none\""), "table_shape", "2 by 2");
    }
}

const TWO_TABLES: &str =
    "year,n,,year,n\n2001,1,,2001,10\n2002,2,,2002,20\n\nChum\nyear,n\n2001,100\n2002,200\n";

#[test]
fn a_range_picks_one_table() {
    let spec =
        |range: &str| format!("dim year from F\ndata F range \"{range}\" {{ n[year] }}\nreport n");
    for (range, first) in [
        ("A1:B3", 1.0),
        ("d:e", 10.0),
        ("$D$1:E", 10.0),
        ("5:8", 100.0),
    ] {
        assert_reads(TWO_TABLES, &spec(range), &[first, 2.0 * first]);
    }
    assert_refused(TWO_TABLES, &spec("B3:A1"), "bad_option", "E4:H60");
    assert_refused(
        TWO_TABLES,
        &spec("K1:L9"),
        "empty_table",
        "nothing in K1:L9",
    );
}

#[test]
fn simulated_tables_keep_their_places() {
    let spec = r#"dim year = 2001..2002
        data "d.csv" range "D1:E3" { n[year] }
        data "d.csv" range "6:8" { chum[year] = n }
        data "d.csv" range "A1:B3" { effort[year] = n }
        param q = 1
        observe a[y in year]: n[y] ~ normal(mean = q * effort[y], sd = 1)
        observe b[y in year]: chum[y] ~ normal(mean = 10 * q * effort[y], sd = 1)
        report n
        report chum"#;
    let project = Project::new()
        .with("d.csv", TWO_TABLES)
        .with("m.redd", spec);
    project.json("simulate m.redd --out new");
    let drawn = project.table("new/observations.csv");
    let drawn: Vec<_> = drawn.iter().map(|row| row.number("observed")).collect();
    assert_eq!(reports(&project.json("fit new/m.redd")), drawn);
    assert_ne!(drawn[0], 10.0);
}

#[test]
fn summaries_under_a_table_are_not_records() {
    let spec = "dim row from rows of F\ndata F { n[row] }\nreport total = sum(n[:])";
    let (dated, sited) = (
        "day,n\n1-Jul,10\n2-Jul,30\n3-Jul,21\n",
        "site,n\nEast,10\nWest,30\nMain,21\n",
    );
    for foot in [
        "Total,61\n",
        ",61\n,64\n",
        "Average,20\n",
        "Total,61\n5-yr avg,25\n",
        "\nMean 2001-2003,33\n",
        ",20.3\n",
    ] {
        assert_reads(&format!("{dated}{foot}"), spec, &[61.0]);
        assert_reads(&format!("{sited}{foot}"), spec, &[61.0]);
    }
    assert_reads(&format!("{dated}Total,61\nSOP,7\n"), spec, &[61.0]);
    assert_reads(&format!("{sited},8\n"), spec, &[69.0]);
    for doubtful in [
        &format!("{sited}Total,99\n"),
        "m,n\n1,10\n2,30\n4,21\n7,61\n",
    ] {
        assert_eq!(
            problem_codes(&read(doubtful, spec).exits(0).json()),
            ["total_as_member"]
        );
    }
}

#[test]
fn labels_alike_are_joined_only_when_asked() {
    let file = "river,n\nBear Creek,1\nBearCreek,2\nbear creek,4\nElk,8\n";
    let spec =
        "dim river from F\ndim row from rows of F\ndata F { n[row], at[row] in river = river }
                report total[r in river] = sum(i in row where at[i] == r: n[i])";
    let apart = read(file, spec).exits(0).json();
    assert_eq!(reports(&apart), [1.0, 2.0, 4.0, 8.0]);
    assert_eq!(problem_codes(&apart), ["label_spelling"; 2]);
    assert_reads(
        file,
        &spec.replace("data F", "data F labels \"loose\""),
        &[7.0, 8.0],
    );

    let decomposed = "dim river from F\ndata F { n[river] }\nreport own = n[\"Rivie\u{300}re\"]";
    assert_reads("river,n\nRivi\u{e8}re,3\nElk,1\n", decomposed, &[3.0]);
}

#[test]
fn where_leaves_out_blank_cells() {
    let file = "n,use,gear\n1,1,net\n2,,\n4,0,trap\n8,NA,net\n";
    for (filter, total) in [
        ("use = 1", 1.0),
        ("use != 1", 4.0),
        ("use != NA", 5.0),
        ("use = NA", 10.0),
        ("gear != \"net\"", 4.0),
    ] {
        let spec = format!(
            "dim row from rows of F where {filter}\ndata F {{ n[row] }}\nreport total = sum(n[:])"
        );
        assert_reads(file, &spec, &[total]);
    }
}

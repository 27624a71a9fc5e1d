//! Dates and bins. Days of the year are those of R's `format(date, "%j")`.

use serde_json::json;

use crate::support::{
    Project, assert_close, assert_reads, assert_refused, estimate, number, problem_codes, read,
    reports,
};

const DAYS: &str = "dim date from F\nreport day[d in date] = day_of_year(d)";

#[test]
fn dates_are_read_in_their_usual_spellings() {
    for [later, earlier] in [
        ["2024-07-01", "2024-06-29"],
        ["2024/7/1", "2024/6/29"],
        ["7/1/2024", "6/29/2024"],
        ["7/1/24", "6/29/24"],
        ["01/07/2024", "29/06/2024"],
        ["1.7.2024", "29.6.2024"],
        ["01-Jul-24", "6/29/2024"],
        ["\"July 1st, 2024\"", "Sat 29 June 2024"],
        ["01JUL2024:08:00:00", "29JUN2024:23:59:59"],
        ["2024-07-01T08:00:00Z", "2024-06-29 11:15 PM"],
        ["1 juillet 2024", "29 juin 2024"],
    ] {
        assert_reads(
            &format!("date,n\n{later},1\n{earlier},2\n"),
            DAYS,
            &[181.0, 183.0],
        );
    }
    for days in ["1-Jul,1\n29-Jun,2", "Jul 1,1\nJun 29,2", "7/1,1\n6/29,2"] {
        assert_reads(&format!("date,n\n{days}\n"), DAYS, &[180.0, 182.0]);
    }
    assert_reads(
        "date,n\n20240701,1\n20240629,2\n",
        &DAYS.replace(" F", " F dates \"ymd\""),
        &[181.0, 183.0],
    );
    assert_reads(
        "year,X2024.07.01,X2024.06.29\n1,2,3\n",
        "dim year = 1..1\ndim date from columns of F\ndata F { n[year, date] }\nreport n",
        &[3.0, 2.0],
    );
}

#[test]
fn a_date_that_could_be_either_way_round_is_asked_about() {
    let file = "date,n\n7/1/2024,1\n6/2/2024,2\n";
    assert_refused(
        file,
        DAYS,
        "ambiguous_date",
        "1 July 2024 or 7 January 2024",
    );
    assert_refused(file, "dim date from F time", "ambiguous_date", "dmy");
    assert_refused(
        file,
        "dim row from rows of F where date > \"2024-06-15\"",
        "ambiguous_date",
        "mdy",
    );
    assert_reads(file, &DAYS.replace(" F", " F dates \"dmy\""), &[7.0, 37.0]);

    let labels = read(
        file,
        "dim date from F\ndata F { n[date] }\nreport own = n[\"6/2/2024\"]",
    )
    .exits(0)
    .json();
    assert_eq!(
        (reports(&labels), problem_codes(&labels)),
        (vec![2.0], vec!["ambiguous_date"])
    );
}

const DAILY: &str = "date,count\n7/1/2024,20\n6/29/2024,5\n6/30/2024,15\n7/3/2024,60\n";

#[test]
fn a_date_is_a_number_of_days() {
    let spec = |reports: &str| {
        format!(
            "dim date from F\ndata F {{ count[date] }}\nlet known = sum(count[:])\nreport a = {reports}\nreport known"
        )
    };
    for (report, expected) in [
        ("last(date) - first(date)", 4.0),
        ("count[first(date) + 1]", 15.0),
        (
            "count[\"7/1/2024\"] + count[\"2024-06-29\"] + count[date(2024, 7, 3)]",
            85.0,
        ),
        ("sum(d in date where d + 1 in date: count[d + 1])", 35.0),
        ("sum(d in date where d > \"2024-06-30\": count[d])", 80.0),
        (
            "sum(d in date where d <= \"2-Jul\" and d != \"6/29/2024\": count[d])",
            35.0,
        ),
        ("sum(count[date(\"2024-06-30\")..last(date)])", 95.0),
        ("sum(d in first(date)..last(date): not d in date)", 1.0),
        (
            "sum(d in date: (d - date(\"2024-06-29\")) * count[d])",
            295.0,
        ),
        (
            "month_of(last(date) + 29) + year_of(first(date) - 181)",
            8.0 + 2023.0,
        ),
        ("day_of_month(max(d in date where count[d] < 50: d))", 1.0),
    ] {
        assert_reads(DAILY, &spec(report), &[expected, 100.0]);
    }
    assert_refused(
        DAILY,
        &spec("count[first(date) + 3]"),
        "out_of_range",
        "2024-07-02",
    );
    assert_refused(DAILY, &spec("day_of_year(3)"), "not_a_date", "the number 3");
    assert_refused(
        DAILY,
        &spec("date(2023, 2, 29)"),
        "not_a_date",
        "2023-02-29",
    );
}

#[test]
fn dates_choose_rows_and_match_other_spellings() {
    let spec = "dim date = date(\"2024-06-30\")..date(\"2024-07-02\")\ndata F { count[date]? }
                report n[d in date] = if present(count[d]) then count[d] else 0";
    assert_reads(DAILY, spec, &[15.0, 20.0, 0.0]);
    assert_reads(
        DAILY,
        &spec
            .replace("2024-06-30", "30-Jun")
            .replace("2024-07-02", "2-Jul"),
        &[15.0, 20.0, 0.0],
    );
    let hourly =
        "date,n\n2023-07-01 08:00,1\n2024-06-30 23:00,1\n2024-07-01 08:00,1\n2024-07-02 00:00,1\n";
    for (filter, rows) in [
        ("<= \"2024-07-01\"", 3.0),
        ("= \"1-Jul\"", 2.0),
        ("> \"2024-07-01 06:00\"", 2.0),
        ("in date(2024, 6, 1)..date(2024, 7, 1)", 2.0),
    ] {
        assert_reads(
            hourly,
            &format!("dim row from rows of F where date {filter}\nreport n = size(row)"),
            &[rows],
        );
    }
}

#[test]
fn a_season_may_run_across_new_year() {
    let spec = "dim day from F\nreport since[d in day] = d - first(day)\nreport late = sum(d in day: d >= \"1-Jan\")";
    assert_reads(
        "day,n\n30-Dec,1\n2-Jan,1\n28-Dec,1\n1-Mar,1\n",
        spec,
        &[0.0, 2.0, 5.0, 63.0, 2.0],
    );
    assert_reads(
        "day,n\n28-Feb,1\n29-Feb,1\n1-Mar,1\n",
        spec,
        &[0.0, 1.0, 2.0, 3.0],
    );
    assert_reads(
        "n\n1\n",
        "dim day = \"1-Nov\"..\"31-Mar\"\nreport n = size(day)",
        &[151.0],
    );
    // These are months, and keep the order of the file.
    let months = "dim month from F\ndata F { n[month] }\nreport n";
    assert_reads(
        "month,n\nNov-19,1\nDec-19,2\nJan-20,3\nFeb-20,4\n",
        months,
        &[1.0, 2.0, 3.0, 4.0],
    );
}

#[test]
fn bins_are_numbers_in_order() {
    let spec = "dim bin from F\ndata F { n[bin] }
                report mean = sum(b in bin: b * n[b]) / sum(n[:])
                report some = n[12.1 + 0.1] + n[\"12.1\"] + sum(n[12.15..13]) + sum(b in bin where b in 13..14: n[b])";
    let expected = [
        (13.5 * 4.0 + 12.1 + 12.2 * 2.0 + 13.0 * 3.0) / 10.0,
        2.0 + 1.0 + 5.0 + 7.0,
    ];
    let file = "bin,n\n13.5+,4\n12.1,1\n12.20,2\n13,3\n";
    assert_reads(file, spec, &expected);
    assert_reads(
        &file
            .replace(',', ";")
            .replace('.', ",")
            .replace("13,5+", "13,5"),
        spec,
        &expected,
    );
    let listed = spec.replace("from F", "= [12.1, 12.2, 13, 13.5]");
    assert_reads("12.1,12.2,13.0,13.5\n1,2,3,4\n", &listed, &expected);
    assert_reads("n12.1,n12.2,n13.0,n13.5\n1,2,3,4\n", &listed, &expected);

    assert_refused("bin,n\n12.5,1\nn/a,2\n13,3\n", spec, "bad_key", "row 3");
    let list = read(file, "dim bin from F\ndata m[bin] = [1, 2, 3, 4]\nreport m")
        .exits(0)
        .json();
    assert_eq!(problem_codes(&list), ["list_order"]);
}

/// A peel is the fit to the shorter file, whose mean is known.
#[test]
fn time_may_be_dates() {
    let spec = r#"dim date from "d.csv" time
        data "d.csv" { count[date] }
        param m = 10
        observe counts[d in date]: count[d] ~ normal(mean = m, sd = 5)
        report level[d in date] = m"#;
    let project = Project::new().with("d.csv", DAILY).with("m.redd", spec);
    let found = project.json("retro m.redd --peels 2");
    assert_eq!(found["rho"][0]["years"], json!(["7/1/2024", "6/30/2024"]));
    assert_close(
        number(&found["rho"][0]["value"]),
        (40.0 / 3.0 + 10.0) / 2.0 / 25.0 - 1.0,
        1e-6,
    );
    project.json("report m.redd");
    assert_close(
        number(&estimate(&project.json("fit m.redd"), "level[7/3/2024]")["value"]),
        25.0,
        1e-6,
    );
}

#[test]
fn observed_dates_are_simulated_as_dates() {
    let spec = r#"dim year from "d.csv"
        data "d.csv" { peak[year] }
        param m = 200
        observe peaks[y in year]: day_of_year(peak[y]) ~ normal(mean = m, sd = 5)
        report day[y in year] = peak[y] - date(y, 1, 1) + 1"#;
    let project = Project::new()
        .with("d.csv", "year,peak\n2001,2001-08-25\n2002,2002-09-05\n")
        .with("m.redd", spec);
    assert_eq!(reports(&project.json("fit m.redd")), [237.0, 248.0]);
    project.json("simulate m.redd --out new");
    let read = reports(&project.json("fit new/m.redd"));
    for (row, read) in project.table("new/observations.csv").iter().zip(read) {
        assert_close(read, row.number("observed"), 1e-7);
    }
}

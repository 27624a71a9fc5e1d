//! Each lint finds its mistake in several forms, and passes over what only looks like it.

use crate::lower::Options;
use crate::testing::{load, lower_with};

const SHARED: &str = "dim year = 2001..2002  dim age = 1..2  dim to = 1..2  data c[year] = [5, 3]
    data m[year, age] = [[1, 2], [3, 4]]  param a = 1  param s in (0, inf) = 1  param share in [0, 1] = 0.5  param move[age, to] = 0";

fn count(code: &str, case: &str) -> usize {
    let text = case.replace('~', "~ normal(mean = 0, sd = 1)") + "\nuse \"shared.redd\"";
    let files = [
        ("shared.redd", SHARED),
        ("t.csv", "year,k,j\n2001,1,2\n2002,1,2\n"),
        (
            "sites.csv",
            "year,site,x,z\n2001,weir1,1,-99\n2002,weir2,1,-3\n2001,pond,1,0\n2001,ponds,1,0\n2002,ponds,1,0\n",
        ),
    ];
    let warnings = lower_with(&text, &files, &Options::default()).1.warnings;
    warnings.iter().filter(|each| each.code == code).count()
}

#[track_caller]
fn assert_lint(code: &str, mistakes: &[&str], sound: &[&str]) {
    mistakes
        .iter()
        .for_each(|case| assert_eq!(count(code, case), 1, "{case}"));
    sound
        .iter()
        .for_each(|case| assert_eq!(count(code, case), 0, "{case}"));
}

#[test]
fn jumps() {
    assert_lint(
        "jump",
        &[
            "penalty p = 5 * (a > 2)",
            "penalty p = if not a > 2 then 7 else a",
            "penalty p = if a > 2 and s > 0.5 then 7 else a",
            "penalty p[y in year] = if a > 2 then y - 1999 else a",
            "penalty p = if share > 0.8 then 7 else share",
            "procedure { var t = a  var u = s\nif a > 2 { t = 2  u = 0 } }  penalty p = t + u",
            "fn f(u) { if u > 2 { return 7 }  return u }  penalty p = f(a)",
        ],
        &[
            "penalty p = (a - 2) * (if a > 2 then 3 else 1)",
            "penalty p = (a > 2) * a + (a < 2) * 2",
            "penalty p = (a > 2) * a + (a <= 2) * 2",
            "penalty p = if abs(a) < 1e-5 then 1 else (1 - exp(-a)) / a",
            "penalty p = if share > 2 or share < 0 then 7 else share",
            "penalty p = if s > 0 then log(s) else 0",
            "report r = if a > 2 then 1 else 7  penalty p = a",
        ],
    );
}

#[test]
fn data_observed_twice() {
    assert_lint(
        "observed_twice",
        &[
            "observe o[y in year, age]: c[y] ~",
            "observe o: c ~  observe r: log(c + 1) ~",
            "data \"t.csv\" { k[year], other[year] = k }  observe k ~  observe other ~",
        ],
        &[
            "data \"t.csv\" { k[year], j[year] }  observe k ~  observe j ~",
            "observe o: c > 0 ~  observe r: c ~",
            "observe o[y in year]: sum(m[y, :]) ~  observe r: m ~",
            "observe o: c ~  observe r: c ~ weight 0",
        ],
    );
}

#[test]
fn swapped_subscripts() {
    assert_lint(
        "swapped_subscripts",
        &[
            "penalty p = sum(j in to: sum(move[j, :]))",
            "penalty p = sum(i in 2..last(age), j in to: move[j, i])",
            "procedure { var v[age, to] = a  for i in age, j in to { v[j, i] = 0 } }",
        ],
        &[
            "penalty p = sum(i in age: move[i, i] + move[i, 1])",
            "param v[age, age] = 0  penalty p = sum(i in age, j in age: v[j, i])",
        ],
    );
}

#[test]
fn random_effects_with_no_process() {
    assert_lint(
        "no_process",
        &["random r = 0  procedure { var t = r }  report t"],
        &[
            "random r = 0  penalty p = r^2",
            "random r = 0  procedure { var t = r^2 }  penalty p = t",
        ],
    );
}

#[test]
fn rows_that_are_left_out_on_purpose_and_true_negatives_pass() {
    let case = "dim site = [\"weir1\", \"pond\"]  data \"sites.csv\" { x[year, site]? }
        dim row from rows of \"sites.csv\"  data \"sites.csv\" { z[row] }";
    assert_eq!(
        [count("near_member", case), count("missing_code", case)],
        [0, 0]
    );
}

#[test]
fn unused_names() {
    assert_lint(
        "unused",
        &["param q = 1  prior q ~  observe c ~"],
        &[
            "param q = 1  prior q ~",
            "param q = 1  prior q ~  penalty p = q  observe c ~",
        ],
    );
    let many: String = (0..300).map(|k| format!("const k{k} = 1\n")).collect();
    assert_eq!(count("unused", &many), 101);
    let failing = load(&(many + "report r = [1][2]"), &[]).unwrap();
    let errors = failing.lower(&Options::default()).err().unwrap();
    assert_eq!(errors.0[0].code, "out_of_range");
}

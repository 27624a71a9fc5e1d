//! Ways of writing a model that could mislead `bootstrap`, `simulate` and `retro`.

use serde_json::Value;

use crate::support::{Project, assert_close, assert_within, estimate, number, problem_codes};

fn case(name: &str) -> Project {
    Project::from(&format!("tests/data/checks/{name}"))
}

fn model(text: &str) -> Project {
    Project::new().with("m.redd", text)
}

fn named<'a>(found: &'a Value, list: &str, name: &str) -> Option<&'a Value> {
    found[list]
        .as_array()
        .unwrap()
        .iter()
        .find(|row| row["name"] == name)
}

fn figure(found: &Value, list: &str, name: &str) -> f64 {
    number(&named(found, list, name).unwrap_or_else(|| panic!("no {name} in {found}"))["value"])
}

fn problem<'a>(found: &'a Value, code: &str) -> &'a Value {
    let mut problems = found["problems"].as_array().unwrap().iter();
    problems
        .find(|each| each["code"] == code)
        .unwrap_or_else(|| panic!("no {code} in {found}"))
}

/// The figures are those of a recursive bootstrap in R.
#[test]
fn a_replicate_changes_a_datum_wherever_it_is_read() {
    let project = case("bootstrap-keeps-real-data");
    let twice = project
        .read("m.redd")
        .replace("log(r[y]) - log(s[y])", "log(again[y]) - log(s[y])");
    project.write(
        "twice.redd",
        twice + "data \"data.csv\" { again[year] = r }",
    );
    for spec in ["m.redd", "twice.redd"] {
        let found = project.json(&format!("bootstrap {spec} --method parametric"));
        assert_within(number(&estimate(&found, "phi")["mean"]), 0.400, 0.015);
        assert_within(number(&estimate(&found, "phi")["sd"]), 0.153, 0.012);
    }
}

#[test]
fn a_term_with_no_residuals_left_is_drawn_from_its_distribution() {
    let project = case("bootstrap-of-one-residual");
    let found = project.json("bootstrap m.redd --replicates 3000");
    assert_close(
        number(&estimate(&found, "n")["cv"]),
        0.09f64.exp_m1().sqrt(),
        0.05,
    );
    assert_eq!(problem_codes(&found), ["residuals_used_up"]);

    // A parameter for each year uses up a whole series.
    let yearly = model(
        "dim year = 1..8\ndata x[year] = [3, 9, 4, 7, 5, 8, 2, 6]\nparam n[year] = 5
         observe counts[y in year]: x[y] ~ normal(mean = n[y], sd = 0.5)",
    );
    let found = yearly.json("bootstrap m.redd");
    assert_close(number(&estimate(&found, "n[3]")["sd"]), 0.5, 0.08);
}

#[test]
fn least_squares_with_no_residuals_left_takes_the_variance_of_the_rest() {
    let found = model(
        "dim i = 1..6\ndata x[i] = [1, 2, 3, 4, 5, 6]\ndata lone = 7\nparam a = 0\nparam b = 0
         observe many[k in i]: x[k] ~ least_squares(fitted = a)
         observe one: lone ~ least_squares(fitted = b) weight 4",
    )
    .json("bootstrap m.redd");
    assert_close(
        number(&estimate(&found, "b")["sd"]),
        (3.5f64 / 4.0).sqrt(),
        0.08,
    );
}

#[test]
fn weighted_proportions_are_a_sample_of_that_size() {
    let project = case("weighted-composition-bootstrap");
    let found = project.json("bootstrap m.redd");
    let share = estimate(&found, "p[3]");
    assert_close(number(&share["sd"]), number(&share["se"]), 0.08);
    assert_within(number(&share["cv"]), 0.050, 0.004);
    project.json("fit m.redd");
    let residuals = project.table("results/m/residuals.csv");
    assert_within(residuals[0].number("standardised"), -1.205, 0.001);
    project.json("simulate m.redd --out fake");
    let fish = 60.0 * project.table("fake/props.csv")[0].number("4");
    assert!(
        fish > 1.5 && fish < 58.5 && (fish - fish.round()).abs() < 0.1,
        "{fish}"
    );
}

#[test]
fn a_total_and_its_shares_are_drawn_into_the_same_cells() {
    let project = model(
        "dim year from \"c.csv\"\ndim age = 1..3\ndata \"c.csv\" { catch[year, age] }
         param level in (0, inf) = 100\nparam p[age] simplex
         observe totals[y in year]: sum(catch[y, :]) ~ lognormal(median = level, sdlog = 0.3)
         observe shares[y in year]: catch[y, :] / sum(catch[y, :]) ~ multinomial(p = p[:]) weight 20",
    );
    let rows: String = (0..200)
        .map(|year| format!("{year},{},30,50\n", 10 + year % 3))
        .collect();
    project.write("c.csv", format!("year,1,2,3\n{rows}"));
    project.json("simulate m.redd --out fake");
    let found = project.json("fit fake/m.redd");
    for check in found["residual_checks"].as_array().unwrap() {
        assert_within(number(&check["standardised_rmse"]), 1.0, 0.12);
    }
}

#[test]
fn differences_are_drawn_one_after_another() {
    let project = model(
        "dim year from \"w.csv\" time\ndata \"w.csv\" { n[year] }\nparam drift = 0.01
         observe steps[y in year where y > 1]: log(n[y]) - log(n[y - 1]) ~ normal(mean = drift, sd = 0.001)",
    );
    let rows: String = (1..=101).map(|year| format!("{year},5\n")).collect();
    project.write("w.csv", format!("year,n\n{rows}"));
    project.json("simulate m.redd --at-start --out fake");
    let drawn = project.table("fake/w.csv");
    assert_eq!(drawn[0].number("n"), 5.0);
    assert_close(drawn[100].number("n"), 5.0 * 1f64.exp(), 0.04);
}

/// There is no recapture with probability 0.96^50.
#[test]
fn a_replicate_with_no_finite_estimate_is_counted() {
    let project = case("infinite-replicates");
    project.write(
        "m.redd",
        project.read("m.redd") + "report doubled = 2 * n\nreport marked = 100 / n",
    );
    let found = project.run("bootstrap m.redd --json").exits(3).json();
    assert_within(
        number(&found["no_finite_estimate"]),
        1000.0 * 0.96f64.powi(50),
        35.0,
    );
    for name in ["n", "doubled"] {
        let row = estimate(&found, name);
        assert_eq!(row["infinite"], found["no_finite_estimate"]);
        assert!(row["mean"].is_null() && row["quantiles"]["0.975"].is_null());
    }
    assert_close(
        number(&estimate(&found, "n")["quantiles"]["0.5"]),
        2500.0,
        1e-4,
    );
    assert_close(number(&estimate(&found, "marked")["mean"]), 0.04, 0.08);
    assert!(problem_codes(&found).contains(&"no_finite_estimate"));
}

#[test]
fn a_spread_far_from_the_standard_error_is_named_with_its_reason() {
    const DATA: &str = "dim i = 1..8\ndata x[i] = [2, 4, 4, 4, 5, 5, 7, 9]\nparam mu = 0\n";
    for (rest, side, reason) in [
        (
            "observe o: x ~ normal(mean = mu, sd = 2) weight 9",
            "more than twice",
            "`weight` of `o`",
        ),
        (
            "observe o: x ~ normal(mean = mu, sd = 10)",
            "less than half",
            "residuals of `o` are smaller",
        ),
        (
            "observe o: x ~ normal(mean = mu, sd = 2)\nprior known: mu ~ normal(mean = 5, sd = 0.1)",
            "less than half",
            "is `known`",
        ),
    ] {
        let found = model(&format!("{DATA}{rest}")).json("bootstrap m.redd --replicates 200");
        let warning = problem(&found, "spreads_differ").to_string();
        assert!(
            warning.contains(side) && warning.contains("`mu`") && warning.contains(reason),
            "{warning}"
        );
    }
    let starter = Project::new();
    starter.run("new m --template catch-at-age").exits(0);
    let found = starter.json("bootstrap m/m.redd --replicates 60");
    assert!(
        problem(&found, "spreads_differ")
            .to_string()
            .contains("`mean_recruits`")
    );
}

#[test]
fn effects_that_cannot_be_drawn_are_named() {
    let project = model(
        "dim i from \"d.csv\"\ndata \"d.csv\" { y[i] }\nrandom u[i] = 0\nrandom v[i] = 0
         penalty field = sum(k in i: u[k]^2) / 2
         process walk[k in i where k > 1]: v[k] ~ normal(mean = v[k - 1], sd = 1)
         observe seen[k in i]: y[k] ~ normal(mean = u[k] + v[k], sd = 1)",
    );
    project.write("d.csv", "i,y\n1,1\n2,3\n3,-2\n");
    let found = project.json("simulate m.redd --new-effects");
    assert!(
        problem(&found, "effects_kept")
            .to_string()
            .contains("estimates: `u` and `v[1]`")
    );
}

/// The figure is that of a Gaussian smoother in R.
#[test]
fn a_hindcast_withholds_all_that_was_seen_in_its_year() {
    let project = case("hindcast-sees-its-year");
    let (spec, data) = (project.read("m.redd"), project.read("data.csv"));
    let by_year = spec
        .replace("hauls[i in haul]: survey[i]", "hauls[y in year]: again[y]")
        .replace("x[when[i]]", "x[y]");
    project.write(
        "m.redd",
        by_year + "data \"data.csv\" { again[year] = survey }",
    );
    let expected = figure(&project.json("retro m.redd"), "mase", "hauls");

    let mut rows: Vec<&str> = data.lines().skip(1).collect();
    rows.reverse();
    project.write("other.csv", format!("yr,cpue,survey\n{}", rows.join("\n")));
    let head = &spec[..spec.find("dim haul").unwrap()];
    let column = |at: usize| {
        rows.iter()
            .map(|row| row.split(',').nth(at).unwrap())
            .collect::<Vec<_>>()
            .join(", ")
    };
    let others = [
        "dim h from rows of \"other.csv\"\ndata \"other.csv\" { survey[h], when[h] in year = yr }
         observe hauls[i in h]: log(survey[i]) ~ normal(mean = x[when[i]], sd = sigma)".to_owned(),
        "dim h from rows of \"other.csv\"\ndata \"other.csv\" { survey[h], yr[h] }\nlet seen[i in h] = exp(x[yr[i]])
         observe hauls[i in h]: survey[i] ~ lognormal(median = seen[i], sdlog = sigma)".to_owned(),
        "dim own from \"other.csv\" column \"yr\"\ndata \"other.csv\" { survey[own] }
         observe hauls[y in own]: survey[y] ~ lognormal(meanlog = x[y], sdlog = sigma)".to_owned(),
        format!("dim h = 1..30\ndata when[h] in year = [{}]\ndata survey[h] = [{}]
         observe hauls[i in h]: survey[i] ~ lognormal(meanlog = x[when[i]], sdlog = sigma)", column(0), column(2)),
    ];
    for text in others
        .iter()
        .map(|tail| format!("{head}{tail}"))
        .chain([spec.clone()])
    {
        project.write("m.redd", &text);
        let found = project.json("retro m.redd");
        assert_within(figure(&found, "mase", "rates"), 0.970707, 1e-6);
        assert_close(figure(&found, "mase", "hauls"), expected, 1e-8);
        assert!(problem_codes(&found).is_empty(), "{text}");
    }
}

/// The figure is that of a Kalman smoother in R.
#[test]
fn peels_start_at_the_last_observation_and_give_no_rho_for_a_logarithm() {
    let project = case("retro-projection-years");
    let bounded = project
        .read("m.redd")
        .replace("random x[year] = 5", "param x[year] in [0, 20] = 5");
    project.write("bounded.redd", bounded);
    for spec in ["m.redd", "no_projection.redd"] {
        let found = project.json(&format!("retro {spec}"));
        assert_within(figure(&found, "rho", "b"), -0.0854, 5e-5);
        assert_eq!(found["peels"][0]["last"], 2020);
        assert!(named(&found, "rho_unknowns", "x").is_none());
    }
    let found = project.json("retro bounded.redd --fix tau=0.2 --fix sigma=0.2");
    assert!(named(&found, "rho_unknowns", "x").is_none());
}

#[test]
fn an_observation_with_no_time_is_named() {
    let project = case("retro-projection-years");
    let spec = project.read("no_projection.redd");
    project.write(
        "m.redd",
        format!("{spec}data cv = 0.1\nobserve repeats: cv ~ lognormal(median = sigma, sdlog = 1)"),
    );
    let found = project.json("retro m.redd");
    assert_eq!(problem_codes(&found), ["time_unknown"]);
    assert!(named(&found, "rho", "b").is_some());

    project.write(
        "m.redd",
        format!(
            "{spec}data usual = 5\nobserve average: usual ~ normal(mean = mean(x[:]), sd = 0.1)"
        ),
    );
    let found = project.run("retro m.redd --json").exits(3).json();
    assert_eq!(problem_codes(&found), ["time_unknown"]);
    assert!(named(&found, "rho", "b").is_none() && named(&found, "mase", "survey").is_none());
}

/// Each count reads the year before its own, and the last is missing.
#[test]
fn a_plain_column_of_years_gives_the_time() {
    let project = case("retro-projection-years");
    let spec = project.read("no_projection.redd");
    let rows: String = (1997..2020)
        .map(|year| format!("{year},{}\n", 100 + year % 7 * 20))
        .collect();
    let mut found = Vec::new();
    for (key, rest) in [
        (
            "year",
            "data \"c.csv\" { n[year]? }\nobserve o[y in year]: n[y] ~ lognormal(meanlog = x[y - 1], sdlog = 0.3)",
        ),
        (
            "yr",
            "dim row from rows of \"c.csv\"\ndata \"c.csv\" { n[row]?, yr[row] }
         let mu[i in row] = x[yr[i] - 1]\nobserve o: n ~ lognormal(meanlog = mu, sdlog = 0.3)",
        ),
    ] {
        project.write("c.csv", format!("{key},n\n{rows}2020,NA\n"));
        project.write("m.redd", format!("{spec}{rest}"));
        let retro = project.json("retro m.redd");
        found.push([figure(&retro, "rho", "b"), figure(&retro, "mase", "o")]);
    }
    assert_close(found[1][0], found[0][0], 1e-7);
    assert_close(found[1][1], found[0][1], 1e-7);
}

/// The data vary no more than their own error, so the sd of the effects is 0 in about half of the replicates.
#[test]
fn an_sd_of_zero_is_a_finite_estimate_however_it_is_declared() {
    let [plain, logged] = [
        "param tau in (0, inf) = 1",
        "param log_tau = 0\nreport tau = exp(log_tau)",
    ]
    .map(|sd| {
        let spec = format!(
            "dim i = 1..8\ndata x[i] = [2, 4, 4, 4, 5, 5, 7, 9]\nparam mu = 0\n{sd}\nrandom u[i] = 0
             process u ~ normal(mean = mu, sd = tau)\nobserve o: x ~ normal(mean = u, sd = 1.9)"
        );
        let found = model(&spec).json("bootstrap m.redd --replicates 100");
        assert_eq!(found["no_finite_estimate"], 0);
        number(&estimate(&found, "tau")["mean"])
    });
    assert_close(logged, plain, 1e-3);
}

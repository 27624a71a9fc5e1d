//! What specs mean. Expected values are worked by hand or are closed forms.

mod diagnostics;
mod limits;
mod lints;
mod mutation;
mod procedures;

use std::f64::consts::{LN_2, PI, TAU};

use super::{Omission, Options};
use crate::model::{Member, Model, Parameterisation};
use crate::testing::{assert_near, lower, lower_with, report, reported};

/// Each case is an expression and its cells.
#[track_caller]
fn assert_values(declarations: &str, files: &[(&str, &str)], cases: &[(&str, &[f64])]) {
    for (expression, expected) in cases {
        let (_, model) = lower_with(
            &format!("{declarations}\nreport result = {expression}"),
            files,
            &Options::default(),
        );
        let found = reported(&model, "result");
        assert_eq!(found.len(), expected.len(), "{expression}: {found:?}");
        for (found, expected) in found.iter().zip(*expected) {
            assert!(
                (found - expected).abs() <= 1e-14 * expected.abs().max(1e-300),
                "{expression}: {found} is not {expected}"
            );
        }
    }
}

fn objective(model: &Model) -> f64 {
    model.graph.value(model.objective)
}

#[test]
fn operators_bind_as_written_in_mathematics() {
    assert_values(
        "param x = 3",
        &[],
        &[
            ("-x^2", &[-9.0]),
            ("2^x^2", &[512.0]),
            ("2^-x", &[0.125]),
            ("2^-1 * 4", &[2.0]),
            ("1 / 2", &[0.5]),
            ("12 / x / 2", &[2.0]),
            ("10 - x - 2", &[5.0]),
            ("1 + 2 * -x", &[-5.0]),
            ("10_000 + 1e-1 + .5 + 1.", &[10_001.6]),
            ("not x > 5 and x > 1", &[1.0]),
            ("x > 5 and x > 1 or x == 3", &[1.0]),
            ("x != 3", &[0.0]),
            ("x >= 3", &[1.0]),
            ("1 + if x < 0 then 1 else 2 + 3", &[6.0]),
            ("if x < 1 then 1 else if x < 4 then 2 else 3", &[2.0]),
            ("[3 in [3, 5], 4 in [3, 5], 4 in 3..5]", &[1.0, 0.0, 1.0]),
            ("min(inf, pi)", &[PI]),
        ],
    );
}

#[test]
fn each_function_has_its_tabulated_value() {
    // From mpmath.
    assert_values(
        "param x = 0.3",
        &[],
        &[
            ("exp(x)", &[1.3498588075760032]),
            ("log(x)", &[-1.2039728043259361]),
            ("log10(x)", &[-0.5228787452803376]),
            ("log1p(x * 1e-20)", &[3e-21]),
            ("expm1(x * 1e-20)", &[3e-21]),
            ("sqrt(x)", &[0.5477225575051661]),
            ("abs(-x)", &[0.3]),
            ("sin(x)", &[0.29552020666133955]),
            ("cos(x)", &[0.955336489125606]),
            ("tan(x)", &[0.30933624960962325]),
            ("asin(x)", &[0.3046926540153975]),
            ("atan(x)", &[0.2914567944778671]),
            ("tanh(x)", &[0.2913126124515909]),
            ("logit(x)", &[-0.8472978603872037]),
            ("inv_logit(x)", &[0.574442516811659]),
            ("softplus(x)", &[0.8543552444685272]),
            ("lgamma(x)", &[1.0957979948180756]),
            ("digamma(x)", &[-3.502524222200133]),
            ("erf(x)", &[0.3286267594591274]),
            ("normal_cdf(x)", &[0.6179114221889527]),
            ("normal_quantile(x)", &[-0.5244005127080408]),
            ("lambert_w(x)", &[0.2367553107885593]),
            ("log_sum_exp(1000 + x, 1000 + x)", &[1000.3 + LN_2]),
            ("log_sum_exp(x, -inf)", &[0.3]),
            ("log(1 - inv_logit(1000 * x))", &[-300.0]),
            (
                "round([2.5, -2.5, 0.49999999999999994, 1.4])",
                &[3.0, -3.0, 0.0, 1.0],
            ),
            (
                "[floor(-1.5), ceil(-1.5), trunc(-1.5), mod(-1, 3), floor(log10(1000))]",
                &[-2.0, -1.0, -1.0, 2.0, 3.0],
            ),
        ],
    );
}

#[test]
fn reductions_and_slices() {
    let declarations = "dim a = 1..4  dim g = [\"net\", \"rod\"]  param x[a] = [4, 1, 3, 2]  data n[g, a] = [[1, 2, 3, 4], [5, 6, 7, 8]]
        param late[k in a where k > 2] = k  fn norm(v) = sqrt(sum(v^2))  fn factorial(k) = if k < 2 then 1 else k * factorial(k - 1)";
    assert_values(
        declarations,
        &[],
        &[
            (
                "[sum(x[:]), product(x), mean(x), min(x), max(x), median(x), sd(x)]",
                &[10.0, 24.0, 2.5, 1.0, 4.0, 2.5, (5.0f64 / 3.0).sqrt()],
            ),
            ("median(k in 1..3: x[k])", &[3.0]),
            ("median(k in 1..301: mod(5 * k, 301))", &[150.0]),
            ("median(k in 1..37: x[2] * mod(5 * k, 37))", &[18.0]),
            (
                "sum(h in g, k in a where h == \"rod\" and k != 2: n[h, k])",
                &[20.0],
            ),
            ("sum(k in a, j in 1..k: j)", &[20.0]),
            (
                "[sum(k in 3..2: x[k]), product(k in 3..2: x[k])]",
                &[0.0, 1.0],
            ),
            ("n[\"rod\", :] * x[:] - 1", &[19.0, 5.0, 20.0, 15.0]),
            ("n[:, 2]", &[2.0, 6.0]),
            ("x[2..3]", &[1.0, 3.0]),
            ("late[:] + x[3..4]", &[6.0, 6.0]),
            ("normalize(x[:])", &[0.4, 0.1, 0.3, 0.2]),
            ("cumulative_sum(x[:])", &[4.0, 5.0, 8.0, 10.0]),
            ("softmax(log([1, 3]))", &[0.25, 0.75]),
            ("normalize(n)[\"net\", 4]", &[0.4]),
            ("max(x, 2.5)", &[4.0, 2.5, 3.0, 2.5]),
            ("norm(late)", &[5.0]),
            ("factorial(5)", &[120.0]),
            ("solve(r in (0, 9,): r == x[1])", &[4.0]),
            ("[k in [9, 2, 5]: k][5]", &[5.0]),
            (
                "[size(g), first(late[:]), last(a), last(g) == \"rod\"]",
                &[2.0, 3.0, 4.0, 1.0],
            ),
        ],
    );
}

#[test]
fn the_principal_component_of_two_series_has_its_closed_form() {
    // The first three rows correlate at 0.5. Both series standardise to multiples of 1 / sqrt(5 / 3) or of 1.
    let declarations = "dim y = 1..4  dim s = 1..2  data x[y, s]? = [[1, 1], [2, 3], [3, 2], [4, NA]]  let index[y] = principal_component(x[:, :])";
    let z = |x: f64| (x - 2.5) / (5.0f64 / 3.0).sqrt();
    let scores = [z(1.0) - 1.0, z(2.0) + 1.0, z(3.0), 2.0 * z(4.0)];
    assert_values(
        declarations,
        &[],
        &[
            ("principal_share(x)", &[0.75]),
            ("principal_loadings(x)", &[0.5f64.sqrt(); 2]),
            ("[sd(index), 1 + mean(index)]", &[1.0; 2]),
            (
                "(index[4] - index[1]) / (index[2] - index[1])",
                &[(scores[3] - scores[0]) / (scores[1] - scores[0])],
            ),
        ],
    );
}

#[test]
fn keywords_are_ordinary_names_wherever_they_can_be() {
    let declarations = "dim time = 1..2 time  data weight[time] = [2, 3]  param mean = 1 param beta = 2 phase 1 const prior = 4
        let sum = sum(t in time: weight[t])  fn log(x) = x + 100  let data = prior  let index = 1  let notes = 2
        observe weight[t in time]: weight[t] ~ normal(mean = mean, sd = beta) weight weight[t]";
    assert_values(
        declarations,
        &[],
        &[("sum + log(data) + index + notes", &[112.0])],
    );
}

#[test]
fn arrays_find_their_order_cell_by_cell() {
    let declarations = "dim t = 1..4  let even[i in t] = if i == 1 then 1 else 2 * odd[i - 1]  let odd[i in t] = even[i] + 1  let square[t] = t^2";
    assert_values(
        declarations,
        &[],
        &[
            ("even", &[1.0, 4.0, 10.0, 22.0]),
            ("square", &[1.0, 4.0, 9.0, 16.0]),
        ],
    );
}

const LONG: (&str, &str) = (
    "long.csv",
    "gear,year,catch,site\nrod,2002,4,b\nnet,2001,1,a\nnet,2002,,b\nrod,2001,3,a\nrod,1990,9,a\n",
);
const WIDE: (&str, &str) = ("wide.csv", "Year,age4,age5\n2002,3,4\n2001,1,2\n");

#[test]
fn tables_are_read_by_key() {
    let declarations = "dim year = 2001..2002  dim gear from \"long.csv\"  dim age = 4..5  dim site = [\"a\", \"b\"]  dim row from rows of \"long.csv\" where year > 2000
        dim column from columns of \"wide.csv\"  const kind = \"ROD\"  data k[site] = [10, 20]
        data \"long.csv\" { catch[year, gear]?, site_of[row] in site = site }  data \"long.csv\" where gear = kind { rod[year] = catch }
        data \"wide.csv\" { aged[year, age], same[year, column] }";
    assert_values(
        declarations,
        &[LONG, WIDE],
        &[
            ("catch[2001, :]", &[3.0, 1.0]),
            ("present(2 * catch[2002, :])", &[1.0, 0.0]),
            ("rod", &[3.0, 4.0]),
            ("aged", &[1.0, 2.0, 3.0, 4.0]),
            ("same[2002, \"age5\"]", &[4.0]),
            ("[i in row: k[site_of[i]]]", &[20.0, 10.0, 20.0, 10.0]),
            (
                "sum(g in gear where present(catch[2002, g]) and catch[2002, g] > 0: catch[2002, g])",
                &[4.0],
            ),
        ],
    );
}

#[test]
fn plus_groups_and_the_headers_of_r_are_numbers() {
    let files = [
        ("ages.csv", "age,n\n3+,30\n1,10\n2,20\n"),
        ("r.csv", "age,X2001,X2002\n1,1,2\n2,3,4\n3+,5,6\n"),
        ("wide.csv", "year,1,2,3+\n2001,1,2,3\n2002,4,5,6\n"),
    ];
    let declarations = "dim age from \"ages.csv\"  dim year from columns of \"r.csv\" time  dim class from columns of \"wide.csv\"
        data \"ages.csv\" { n[age] }  data \"r.csv\" { m[year, age] }  data \"wide.csv\" { w[year, class] }";
    assert_values(
        declarations,
        &files,
        &[
            ("n", &[10.0, 20.0, 30.0]),
            (
                "[last(age), last(year), last(class), m[2002, 3], w[2001, 3]]",
                &[3.0, 2002.0, 3.0, 6.0, 3.0],
            ),
        ],
    );
}

const OBSERVED: &str = "dim year = 2001..2002 time  dim gear from \"long.csv\"  data \"long.csv\" { catch[year, gear]? }  param mu[gear] = 1  const w = 2
    observe catches[y in year, g in gear]: catch[y, g] ~ least_squares(fitted = mu[g]) weight w";

#[test]
fn options_change_the_model_as_they_say() {
    let with = |options: Options| lower_with(OBSERVED, &[LONG], &options).1;
    let model = with(Options::default());
    assert_eq!(
        (
            objective(&model),
            model.terms[0].count(),
            model.terms[0].skipped
        ),
        (26.0, 3, 1)
    );
    let reading = &model.readings[0];
    assert_eq!(
        (
            reading.rows_used,
            reading.rows_outside,
            reading.missing_cells
        ),
        (4, 1, 1)
    );
    assert_eq!(
        objective(&with(Options {
            set: vec![("w".into(), "3".into())],
            ..Options::default()
        })),
        39.0
    );
    assert_eq!(
        objective(&with(Options {
            weights: vec![("catches".into(), 1.0)],
            ..Options::default()
        })),
        13.0
    );
    assert_eq!(
        objective(&with(Options {
            last_time: Some(2001),
            ..Options::default()
        })),
        8.0
    );
    let omission = Omission {
        term: None,
        at: vec![("year".into(), vec![Member::Integer(2001)])],
    };
    assert_eq!(
        objective(&with(Options {
            omit: vec![omission],
            ..Options::default()
        })),
        18.0
    );
    let held = with(Options {
        fix: vec![("mu[rod]".into(), 3.0)],
        ..Options::default()
    });
    assert_eq!((objective(&held), held.coordinates.len()), (2.0, 1));
}

#[test]
fn a_statement_on_an_array_applies_to_each_cell_or_row() {
    let (_, model) = lower(
        "dim a = 1..3  dim y = 1..2  param x[a] = [1, 2, 3]  param p[y, a] simplex = [1, 1, 2]  data n[y, a]? = [[1, 0, 1], [NA, NA, NA]]
         prior x ~ normal(mean = [1, 2, 5], sd = 1)  prior p ~ dirichlet(alpha = 2)  observe rows: n ~ multinomial(p = p)",
    );
    let expected = [
        2.0 + 1.5 * TAU.ln(),
        -2.0 * (120.0f64 / 32.0).ln(),
        -(0.25f64).ln(),
    ];
    for (term, expected) in model.terms.iter().zip(expected) {
        assert_near(model.graph.value(term.value), expected, 1e-14);
    }
    assert_eq!(
        model
            .terms
            .iter()
            .map(|term| (term.count(), term.skipped))
            .collect::<Vec<_>>(),
        [(3, 0), (2, 0), (1, 1)]
    );
}

#[test]
fn a_term_may_have_the_name_of_a_parameter_with_a_prior() {
    let (_, model) = lower(
        "param q = 1  prior q ~ normal(mean = 0, sd = 1)  penalty q = q^2  constraint q: q >= 0",
    );
    assert_eq!(
        model
            .terms
            .iter()
            .map(|term| &term.name)
            .collect::<Vec<_>>(),
        ["prior_q", "q"]
    );
}

#[test]
fn the_name_of_a_term_does_not_depend_on_its_layout() {
    let (_, model) = lower(
        "dim g = [\"net\"]  param q[g, 1..2] = 1  prior q[\"net\", # note\n\t2,] ~ normal(mean = 0, sd = 1)",
    );
    assert_eq!(model.terms[0].name, "q[net,2]");
}

#[test]
fn a_prior_bounds_its_unknown() {
    let (_, model) = lower(
        "param a  param b  param c in (0, 9) = 1  prior a ~ gamma(shape = 2, rate = 1)  prior b ~ uniform(lower = 2, upper = 4)
         prior c ~ normal(mean = 0, sd = 1) truncated (-3, 3)",
    );
    let bounds: Vec<_> = model
        .unknowns
        .iter()
        .map(|each| &each.cells[0])
        .map(|cell| (cell.lower.value, cell.upper.value, cell.upper.closed))
        .collect();
    assert_eq!(
        bounds,
        [
            (0.0, f64::INFINITY, false),
            (2.0, 4.0, true),
            (0.0, 3.0, true)
        ]
    );
    // 0.9973002039367398 of a normal lies within 3.
    assert_near(
        objective(&model),
        1.0 + LN_2 + 0.5 + 0.5 * TAU.ln() + 0.9973002039367398f64.ln(),
        1e-14,
    );
}

#[test]
fn jacobians_match_finite_differences_and_coordinates_invert() {
    let text =
        "dim k = 1..4  param a in (1, inf) = 3  param b in (-inf, 2) = -1  param c in [2, 7] = 3
        param p[k] simplex = [1, 2, 3, 4]  param d[k] sum_to_zero = [1, 2, 3, -6]
        report free = [a, b, c, p[1], p[2], p[3], d[1], d[2], d[3]]";
    let (_, model) = lower_with(
        text,
        &[],
        &Options {
            parameterisation: Parameterisation::Sampling,
            ..Options::default()
        },
    );
    for (found, expected) in reported(&model, "free")
        .into_iter()
        .zip([3.0, -1.0, 3.0, 0.1, 0.2, 0.3, 1.0, 2.0, 3.0])
    {
        assert_near(found, expected, 1e-14);
    }
    let moved = |row: usize, column: usize, step: f64| {
        let mut x = model.start();
        x[column] += step;
        model.values_at(&x, &[])[report(&model, "free").nodes[row].index()]
    };
    let jacobian = nalgebra::DMatrix::from_fn(9, 9, |row, column| {
        (moved(row, column, 1e-5) - moved(row, column, -1e-5)) / 2e-5
    });
    assert_near(
        -model.graph.value(model.target),
        jacobian.determinant().abs().ln(),
        1e-8,
    );
}

#[test]
fn a_used_file_is_read_once_and_finds_its_own_data() {
    let files = [
        ("parts/a.redd", "use \"../b.redd\"  data \"x.csv\" { x }"),
        ("parts/../b.redd", "let twice = 2 * x + extra"),
        ("parts/x.csv", "x\n4\n"),
    ];
    assert_values(
        "use \"parts/a.redd\"  use \"b.redd\"  const extra = 1",
        &files,
        &[("twice", &[9.0])],
    );
}

#[test]
fn comments_become_descriptions() {
    let (_, model) = lower(
        "# Title\n\n# Above,\n# in two lines\nparam a = 1\nparam b = 1 # After\nparam c = 1\nreport d = # Inside\n a + b + c",
    );
    let descriptions: Vec<_> = model
        .unknowns
        .iter()
        .map(|each| each.quantity.description.as_str())
        .collect();
    assert_eq!(descriptions, ["Above, in two lines", "After", ""]);
    assert_eq!(model.reports[0].description, "Inside");
}

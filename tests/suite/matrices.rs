//! Matrices and structured processes, against closed forms and against the same model written another way.

use serde_json::Value;

use crate::support::{
    Project, assert_close, assert_reads, assert_refused, assert_within, estimate, number,
};

/// The same objective, and the same value, gradient and standard error of every cell.
#[track_caller]
fn assert_same(project: &Project, command: &str, specs: [&str; 2]) {
    let [found, expected] = specs.map(|spec| {
        project.write("m.redd", spec);
        project.json(&format!("{command} m.redd"))
    });
    let tolerance = if command == "eval" { 1e-9 } else { 1e-5 };
    let compare = |found: &Value, expected: &Value, field: &str| {
        let agree = match (found[field].as_f64(), expected[field].as_f64()) {
            (Some(a), Some(b)) => (a - b).abs() <= tolerance * (1.0 + b.abs()),
            (a, b) => a == b,
        };
        let [a, b, name] = [&found[field], &expected[field], &found["name"]];
        assert!(agree, "{field} of {name} is {a}, not {b}\n{}", specs[0]);
    };
    compare(&found, &expected, "objective");
    let [found, expected] = [&found, &expected].map(|each| each["estimates"].as_array().unwrap());
    assert_eq!(found.len(), expected.len());
    for (found, expected) in found.iter().zip(expected) {
        for field in ["value", "gradient", "se"] {
            compare(found, expected, field);
        }
    }
}

/// Two ways to end a spec give the same start and the same fit.
#[track_caller]
fn assert_equivalent(project: &Project, start: &str, endings: [&str; 2]) {
    let [first, second] = endings.map(|ending| format!("{start}\n{ending}\n"));
    for command in ["eval", "fit"] {
        assert_same(project, command, [&first, &second]);
    }
}

/// `a` is a multiple of the identity plus a matrix of rank one, and `s` is the covariance of an AR1.
/// Every operation on them has a closed form.
const OPERANDS: &str = "
dim i = 1..N
param p[k in 1..2] = [0.2, 0.5]
KIND x[k in 1..2] = [0.3, 0.6]
prior p ~ normal(mean = 0.4, sd = 0.5)
ROLE x ~ normal(mean = p, sd = 0.3)
let u[i] = sin(i + x[1]) / sqrt(N)
let v[i] = cos(2 * i) * x[2] / sqrt(N)
let d = 2 + x[1] * p[2]
let uv = sum(u * v)
let eye[r in i, c in i] = if r == c then 1 else 0
let a[r in i, c in i] = d * eye[r, c] + u[r] * v[c]
let a_inverse[r in i, c in i] = (eye[r, c] - u[r] * v[c] / (d + uv)) / d
let rho = 0.2 + 0.6 / (1 + exp(-x[2]))
let s[r in i, c in i] = d * rho^abs(r - c)
let b[r in i, c in i] = sin(r + x[2] * cos(r) + 2 * c) / sqrt(N)
let seen[r in i] = sum(c in i: m[r, c] * cos(r * c + 1))
penalty misfit = sum(r in i: (seen[r] - sin(3 * r))^2) / N
report total = sum(seen)
";

/// Gradients are of the first order, standard errors of the second, and Laplace's gradient of the third.
#[track_caller]
fn assert_operation(operation: &str, closed_form: &str, large: usize) {
    let endings = [operation, closed_form].map(|each| format!("let m[r in i, c in i] = {each}"));
    for size in [3, large] {
        for (kind, role) in [("param", "prior"), ("random", "process")] {
            let start = OPERANDS.replace("KIND", kind).replace("ROLE", role);
            let [start, first, second] =
                [&start, &endings[0], &endings[1]].map(|each| each.replace('N', &size.to_string()));
            assert_equivalent(&Project::new(), &start, [&first, &second]);
        }
    }
}

/// More rows than are written out, even with random effects.
const LARGE: usize = 25;

#[test]
fn products_of_matrices() {
    let closed_form = "d * b[r, c] + u[r] * vb[c]\nlet vb[c in i] = sum(v[:] * b[:, c])";
    assert_operation("ab[r, c]\nlet ab = a @ b", closed_form, 59);
}

#[test]
fn products_with_vectors() {
    assert_operation(
        "av[r] + va[c] + u @ v\nlet av = a @ v\nlet va = v @ a",
        "sum(a[r, :] * v[:]) + sum(v[:] * a[:, c]) + uv",
        LARGE,
    );
}

#[test]
fn transposes_and_diagonals() {
    assert_operation(
        "t[r, c] + own[r]\nlet t = transpose(a) + diagonal(u)\nlet own = diagonal(b)",
        "a[c, r] + eye[r, c] * u[r] + b[r, r]",
        LARGE,
    );
}

#[test]
fn inverses() {
    assert_operation("t[r, c]\nlet t = inverse(a)", "a_inverse[r, c]", LARGE);
}

#[test]
fn solutions() {
    assert_operation(
        "t[r, c] + w[r]\nlet t = solve(a, b)\nlet w = solve(a, v)",
        "sum(a_inverse[r, :] * b[:, c]) + sum(a_inverse[r, :] * v[:])",
        LARGE,
    );
}

#[test]
fn cholesky_factors() {
    assert_operation(
        "t[r, c]\nlet t = cholesky(s)",
        "if c > r then 0 else rho^(r - c) * sqrt(d * (if c == 1 then 1 else 1 - rho^2))",
        LARGE,
    );
}

#[test]
fn dense_log_determinants() {
    assert_operation(
        "t * b[r, c] / N\nlet t = log_determinant(a)",
        "((N - 1) * log(d) + log(d + uv)) * b[r, c] / N",
        LARGE,
    );
}

#[test]
fn sparse_log_determinants() {
    let by_matrix = "t * b[r, c] / N
        let t = log_determinant(q)
        let q[r in i, c in i] = if abs(r - c) == 1 then -d * rho else if r != c then 0
          else if r == 1 or r == N then d else d * (1 + rho^2)";
    let closed_form = "(N * log(d) + log(1 - rho^2)) * b[r, c] / N";
    assert_operation(by_matrix, closed_form, 32);
}

#[test]
fn exponentials() {
    assert_operation(
        "t[r, c] / 10\nlet t = matrix_exp(a)",
        "exp(d) * (eye[r, c] + u[r] * v[c] * (exp(uv) - 1) / uv) / 10",
        LARGE,
    );
}

#[test]
fn elimination_changes_rows_where_a_pivot_is_zero() {
    for size in [2, 10] {
        let spec = format!(
            "dim i = 1..{size}
            param t = 2
            let a[r in i, c in i] = if r + c == {size} + 1 then t * r else 0
            report corner = inverse(a)[1, {size}]
            penalty size = log_determinant(a)"
        )
        .replace(
            "report corner = inverse(a)",
            "let b = inverse(a)\nreport corner = b",
        );
        let found = Project::new().with("m.redd", spec).json("eval m.redd");
        let expected = (1..=size).map(|row| (2.0 * f64::from(row)).ln()).sum();
        let size = f64::from(size);
        assert_close(number(&found["objective"]), expected, 1e-12);
        assert_close(
            number(&estimate(&found, "corner")["value"]),
            0.5 / size,
            1e-12,
        );
        assert_close(
            number(&estimate(&found, "t")["gradient"]),
            size / 2.0,
            1e-12,
        );
    }
}

/// A series `y` with its third, fourth and last cells missing, and `whole` with none.
fn series(size: usize) -> (Project, String) {
    let row = |t: usize| {
        let value = (0.7 * t as f64).sin() + 0.5 * ((t * t) as f64).cos();
        match t == 3 || t == 4 || t == size {
            true => format!("{t},NA,{value}\n"),
            false => format!("{t},{value},{value}\n"),
        }
    };
    let file = format!("t,y,whole\n{}", (1..=size).map(row).collect::<String>());
    let start = format!(
        "dim t = 1..{size}
        data \"d.csv\" {{ y[t]?, whole[t] }}
        param mu = 0.1
        param s in (0, inf) = 0.8
        param rho in (-1, 1) = 0.4
        prior s ~ lognormal(median = 1, sdlog = 0.3)
        prior rho ~ normal(mean = 0.3, sd = 0.2)
        prior mu ~ normal(mean = 0, sd = 1)
        let cov[i in t, j in t] = s^2 * rho^abs(i - j)
        let q[i in t, j in t] = if abs(i - j) > 1 then 0 else
          (if i != j then -rho else if i == 1 or i == {size} then 1 else 1 + rho^2) / s^2 / (1 - rho^2)"
    );
    (Project::new().with("d.csv", file), start)
}

const COUNTED: &str = "random x[t] = 0\nobserve y ~ student_t(df = 9, location = x, scale = 0.5)";

#[test]
fn an_ar1_is_its_covariance_and_its_precision_with_or_without_gaps() {
    let ways = [
        "ar1(mean = mu, innovation_sd = s * sqrt(1 - rho^2), rho = rho)",
        "multivariate_normal(mean = mu, covariance = cov[:, :])",
        "multivariate_normal(mean = mu, precision = q[:, :])",
        "multivariate_normal(mean = mu, precision = inverse(cov))",
    ];
    let field = format!("{COUNTED}\nprocess x[:]");
    for size in [7, 30] {
        let (project, start) = series(size);
        for left in ["observe whole[:]", "observe y[:]", &field] {
            let ar1 = format!("{left} ~ ar1(mean = mu, marginal_sd = s, rho = rho)");
            for way in ways {
                assert_equivalent(&project, &start, [&format!("{left} ~ {way}"), &ar1]);
            }
        }
    }
}

#[test]
fn a_field_may_be_a_linear_function_of_independent_effects() {
    for size in [7, 30] {
        let (project, start) = series(size);
        let objective = |ending: &str| {
            let observed = "observe y ~ student_t(df = 9, location = x, scale = 0.5)";
            project.write("m.redd", format!("{start}\n{observed}\n{ending}"));
            let fit = project.json("fit m.redd");
            [&fit["objective"], &estimate(&fit, "rho")["se"]].map(number)
        };
        let expected =
            objective("random x[t] = 0\nprocess x[:] ~ ar1(mean = mu, marginal_sd = s, rho = rho)");
        for field in ["cholesky(cov) @ z", "solve(transpose(cholesky(q)), z)"] {
            let found = objective(&format!(
                "random z[t] = 0\nprocess z ~ normal(mean = 0, sd = 1)\nlet x = mu + {field}"
            ));
            assert_within(found[0], expected[0], 1e-7);
            assert_close(found[1], expected[1], 1e-5);
        }
    }
}

#[test]
fn a_covariance_or_a_precision_may_depend_on_random_effects() {
    for size in [7, 30] {
        let (project, start) = series(size);
        let start = format!(
            "{start}\n{COUNTED}\nrandom h[t] = 0\nprocess h ~ normal(mean = 0, sd = 0.1)
            let scaled[i in t, j in t] = cov[i, j] * exp(h[i] + h[j])
            let shrunk[i in t, j in t] = q[i, j] / exp(h[i] + h[j])"
        );
        let ar1 = "process x[:] ~ ar1(mean = mu, marginal_sd = s * exp(h[:]), rho = rho)";
        for spread in ["covariance = scaled", "precision = shrunk"] {
            let by_matrix = format!("process x[:] ~ multivariate_normal(mean = mu, {spread})");
            assert_equivalent(&project, &start, [&by_matrix, ar1]);
        }
    }
}

#[test]
fn a_separable_ar1_has_the_product_of_its_correlations() {
    let start = "dim i = 1..4\ndim j = 1..3\ndim k = 0..11
        param s = 0.8\nparam rho[n in 1..2] = [0.6, -0.3]
        let row[k] = floor(k / 3)\nlet column[k] = k - 3 * row[k]";
    let separable = "let e[a in i, b in j] = sin(3 * (a - 1) + b - 1)
        observe e[:, :] ~ ar1(mean = 0.2, marginal_sd = s, rho = [rho[1], rho[2]])";
    let by_hand = "let e[k] = sin(k)
        let cov[a in k, b in k] = s^2 * rho[1]^abs(row[a] - row[b]) * rho[2]^abs(column[a] - column[b])
        observe e[:] ~ multivariate_normal(mean = 0.2, covariance = cov[:, :])";
    let [first, second] = [separable, by_hand].map(|ending| format!("{start}\n{ending}"));
    assert_same(&Project::new(), "eval", [&first, &second]);
}

#[test]
fn a_random_walk_is_a_process_on_its_differences() {
    let (project, start) = series(12);
    let start = format!("{start}\n{COUNTED}");
    let pairs = [
        [
            "sd = s",
            "t > 1]: x[t] - x[t - 1] ~ normal(mean = 0, sd = s)",
        ],
        [
            "sd = s, drift = mu",
            "t > 1]: x[t] ~ normal(mean = x[t - 1] + mu, sd = s)",
        ],
        [
            "sd = s, order = 2",
            "t > 2]: x[t] - 2 * x[t - 1] + x[t - 2] ~ normal(mean = 0, sd = s)",
        ],
    ];
    for [arguments, steps] in pairs {
        let walk = format!("process x[:] ~ random_walk({arguments})");
        assert_equivalent(
            &project,
            &start,
            [&walk, &format!("process steps[t where {steps}")],
        );
    }
}

#[test]
fn the_steps_of_a_random_walk_add_up_over_a_gap() {
    let (project, start) = series(12);
    let by_hand = "dim later = 2..12
        let walked[i in later, j in later] = s^2 * (min(i, j) - 1)
        observe y[2..12] ~ multivariate_normal(mean = y[1], covariance = walked[:, :])";
    assert_equivalent(
        &project,
        &start,
        ["observe y[:] ~ random_walk(sd = s)", by_hand],
    );
}

#[test]
fn a_precision_from_sparse_data_is_the_same_as_a_dense_one() {
    for size in [7, 40] {
        let (project, start) = series(size);
        let edges: String = (2..=size).map(|t| format!("{t},{},1\n", t / 2)).collect();
        project.write("g.csv", format!("i,j,g\n{edges}"));
        let start = format!("{start}\n{COUNTED}");
        let sparse = "data \"g.csv\" { g[t = i, t = j] default 0 }
            let near = g + transpose(g)
            let degree[i in t] = sum(near[i, :]) + 1
            process x[:] ~ multivariate_normal(mean = mu, precision = (diagonal(degree) - rho * near) / s^2)";
        let dense =
            "let near[i in t, j in t] = if i == floor(j / 2) or j == floor(i / 2) then 1 else 0
            let tree[i in t, j in t] = if i == j then sum(near[i, :]) + 1 else -rho * near[i, j]
            process x[:] ~ multivariate_normal(mean = mu, covariance = s^2 * inverse(tree))";
        assert_equivalent(&project, &start, [sparse, dense]);
    }
}

#[test]
fn absent_cells_take_the_default() {
    let file = "i,j,g\n1,2,5\n3,1,7\n3,3,\n";
    for default in [0.0, 2.0] {
        let spec = format!(
            "dim i = 1..3\ndim j = 1..3\ndata F {{ g[i, j] default {default} }}
            report cells = g[1, 2] + 10 * g[2, 2] + 100 * g[3, 3]
            report total = sum(g)
            report shifted = sum(g + 1)
            report average = mean(g)
            report column = sum(g[:, 1])
            report empty_row = sum(exp(g[2, :]))
            report product = sum(g @ transpose(g))"
        );
        let (total, columns) = (
            12.0 + 7.0 * default,
            [7.0 + 2.0 * default, 5.0 + 2.0 * default, 3.0 * default],
        );
        let expected = [
            5.0 + 110.0 * default,
            total,
            total + 9.0,
            total / 9.0,
            columns[0],
            3.0 * f64::exp(default),
            columns.iter().map(|sum| sum * sum).sum(),
        ];
        assert_reads(file, &spec, &expected);
    }
}

#[test]
fn absent_cells_are_observed_as_their_default() {
    let spec = "dim i = 1..3\ndim j = 1..4\ndata \"d.csv\" { n[i, j] default 0 }
        param rate in (0, inf) = 2";
    for term in ["n ~", "each[i, j]: n[i, j] ~", "rows[i]: n[i, :] ~"] {
        let found = Project::new()
            .with("d.csv", "i,j,n\n1,2,5\n3,1,1\n")
            .with(
                "m.redd",
                format!("{spec}\nobserve {term} poisson(mean = rate)"),
            )
            .json("fit m.redd");
        assert_eq!(found["observations"], 12);
        assert_close(number(&estimate(&found, "rate")["value"]), 0.5, 1e-6);
    }
}

#[test]
fn cells_are_fixed_where_a_condition_holds() {
    let spec = "dim age = 1..3\nparam s[a in age] = 1 fixed where a == 2
        penalty pull = sum((s - 3)^2)\nreport total = sum(s)";
    let found = Project::new().with("m.redd", spec).json("fit m.redd");
    assert_eq!(found["parameters"], 2);
    assert_within(number(&estimate(&found, "total")["value"]), 7.0, 1e-6);
}

#[test]
fn uneven_years_are_whole_steps_apart() {
    let project = Project::new().with("d.csv", "year,x\n2000,1\n2002,0.5\n2005,-1\n");
    let [first, second] = [
        "observe x[:] ~ ar1(mean = 0, marginal_sd = 1, rho = rho)",
        "let cov[a in year, b in year] = rho^abs(a - b)
        observe x[:] ~ multivariate_normal(mean = 0, covariance = cov)",
    ]
    .map(|ending| {
        format!("dim year from \"d.csv\"\ndata \"d.csv\" {{ x[year] }}\nparam rho = -0.3\n{ending}")
    });
    assert_same(&project, "eval", [&first, &second]);
}

#[test]
fn rounding_error_does_not_hide_a_singular_matrix() {
    for (size, scale) in [(5, 0.1), (5, 0.9), (30, 0.1), (200, 0.0)] {
        let start = format!(
            "dim i = 1..{size}\nlet y[i] = sin(i)
            let ring[r in i, c in i] = exp({scale})
              * (if r == c then 2 else if abs(r - c) == 1 or abs(r - c) == {size} - 1 then -1 else 0)
            let rank_two[r in i, c in i] = r / 7 + c / 3\n"
        );
        for ending in [
            "observe y[:] ~ multivariate_normal(mean = 0, precision = ring)",
            "observe y[:] ~ multivariate_normal(mean = 0, covariance = ring)",
            "report z = sum(cholesky(ring))",
            "report z = log_determinant(ring)",
            "report z = sum(inverse(rank_two))",
            "report z = sum(solve(rank_two, y))",
        ] {
            assert_refused("", &format!("{start}{ending}"), "bad_matrix", "` is ");
        }
    }
}

#[test]
fn a_matrix_is_not_singular_for_its_units() {
    let spec = "dim i = 1..3\nlet unit[i] = 1e-12^i
        let a[r in i, c in i] = unit[r] * unit[c] * 0.5^abs(r - c)
        report size = log_determinant(a)\nreport factor = sum(log(diagonal(cholesky(a))))";
    let expected = 0.75_f64.ln() + 6.0 * 1e-12_f64.ln();
    assert_reads("", spec, &[2.0 * expected, expected]);
}

#[test]
fn unsound_matrices_are_refused() {
    for size in [3, 40] {
        let start = format!(
            "dim i = 1..{size}\ndim j = 1..2\nlet y[i] = sin(i)
            let ones[r in i, c in i] = 1
            let saddle[r in i, c in i] = if abs(r - c) > 1 then 0 else if r == c then 1 else 2
            let lopsided[r in i, c in i] = if r == c then 9 else if r > c then 0.1 else 0
            let tall[i, j] = i + j\nlet short[j] = j\n"
        );
        let normal =
            |spread: &str| format!("observe y[:] ~ multivariate_normal(mean = 0, {spread})");
        let report = |value: &str| format!("report z = sum({value})");
        let cases = [
            (
                report("cholesky(saddle)"),
                "bad_matrix",
                "not positive definite",
            ),
            (
                normal("covariance = saddle"),
                "bad_matrix",
                "not positive definite",
            ),
            (
                normal("precision = saddle"),
                "bad_matrix",
                "not positive definite",
            ),
            (
                normal("precision = lopsided"),
                "bad_matrix",
                "not symmetric",
            ),
            (report("cholesky(lopsided)"), "bad_matrix", "not symmetric"),
            (report("inverse(ones)"), "bad_matrix", "singular"),
            (report("solve(ones, y)"), "bad_matrix", "singular"),
            (
                report("tall @ ones"),
                "matrix_mismatch",
                "columns of `tall`",
            ),
            (
                report("ones @ short"),
                "matrix_mismatch",
                "cells of `short`",
            ),
            (
                report("solve(saddle, short)"),
                "matrix_mismatch",
                "rows of `short`",
            ),
            (
                report("matrix_exp(tall)"),
                "matrix_mismatch",
                "must be square",
            ),
        ];
        for (ending, code, words) in cases {
            assert_refused("", &format!("{start}{ending}"), code, words);
        }
    }
}

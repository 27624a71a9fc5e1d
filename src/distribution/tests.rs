mod draws;
mod extremes;

use super::{Family, Scale};
use crate::graph::{Builder, Expr, Graph, Node, Stage};

/// A row of the table from R; the script beside the table writes it.
#[derive(Clone, Debug)]
struct Case {
    family: Family,
    form: usize,
    arguments: Vec<Vec<f64>>,
    /// The left side of a density, or the two limits of a mass.
    at: Vec<f64>,
    expected: f64,
}

fn cases(kind: &str) -> Vec<Case> {
    cases_in(
        include_str!("../../tests/reference/distributions.csv"),
        kind,
    )
}

fn cases_in(table: &str, kind: &str) -> Vec<Case> {
    let numbers =
        |text: &str| -> Vec<f64> { text.split(' ').map(|x| x.parse().unwrap()).collect() };
    let rows = table
        .lines()
        .map(|line| line.split(',').collect::<Vec<_>>());
    let case = |row: Vec<&str>| {
        let family = Family::ALL.iter().find(|each| each.0 == row[1]).unwrap().1;
        let (names, values): (Vec<_>, Vec<_>) = row[2]
            .split(';')
            .map(|each| each.split_once('=').unwrap())
            .unzip();
        let form = family
            .forms()
            .iter()
            .position(|form| *form == names)
            .unwrap();
        Case {
            family: family.in_form(form),
            form,
            arguments: values.into_iter().map(numbers).collect(),
            at: numbers(row[3]),
            expected: row[4].parse().unwrap(),
        }
    };
    rows.filter(|row| row[0] == kind).map(case).collect()
}

/// A graph, its output and its arguments' leaves.
type Built = (Graph, Node, Vec<Node>);

impl Case {
    /// Builds `output` of the canonical arguments and of `at`, whose leaves are of this stage.
    fn build(
        &self,
        stage: Stage,
        output: impl for<'g> Fn(&[Expr<'g>], &[Expr<'g>]) -> Expr<'g>,
    ) -> Built {
        let mut graph = Graph::default();
        let mut leaves = |values: &[f64], stage| -> Vec<Node> {
            values.iter().map(|&x| graph.leaf(stage, x)).collect()
        };
        let given: Vec<_> = self
            .arguments
            .iter()
            .map(|each| leaves(each, Stage::Parameter))
            .collect();
        let at = leaves(&self.at, stage);
        let builder = Builder::from(graph);
        let node = {
            let exprs =
                |nodes: &Vec<Node>| -> Vec<_> { nodes.iter().map(|&x| builder.expr(x)).collect() };
            let given: Vec<_> = given.iter().map(exprs).collect();
            let slices: Vec<_> = given.iter().map(Vec::as_slice).collect();
            output(&self.family.canonical(self.form, &slices), &exprs(&at)).node
        };
        (builder.into_graph(), node, given.concat())
    }

    fn density(&self) -> Built {
        self.build(Stage::Data, |canonical, x| {
            -self.family.negative_log_density(x, canonical)
        })
    }

    fn mass(&self, stage: Stage) -> Built {
        self.build(stage, |canonical, limits| {
            self.family
                .log_mass_between(canonical, Some(limits[0]), Some(limits[1]))
        })
    }

    fn log_density_at(&self, x: &[f64]) -> f64 {
        value(
            &Case {
                at: x.to_vec(),
                ..self.clone()
            }
            .density(),
        )
    }

    fn canonical(&self) -> Vec<f64> {
        let builder = Builder::default();
        let constants =
            |values: &Vec<f64>| -> Vec<_> { values.iter().map(|&x| builder.constant(x)).collect() };
        let given: Vec<_> = self.arguments.iter().map(constants).collect();
        let slices: Vec<_> = given.iter().map(Vec::as_slice).collect();
        let canonical = self.family.canonical(self.form, &slices);
        canonical
            .iter()
            .map(|each| each.as_constant().unwrap())
            .collect()
    }
}

fn value((graph, node, _): &Built) -> f64 {
    graph.value(*node)
}

fn close(found: f64, expected: f64, tolerance: f64) -> bool {
    found == expected || (found - expected).abs() <= tolerance * expected.abs().max(1.0)
}

fn case(family: Family, arguments: &[&[f64]], at: &[f64]) -> Case {
    Case {
        family,
        form: 0,
        arguments: arguments.iter().map(|each| each.to_vec()).collect(),
        at: at.to_vec(),
        expected: f64::NAN,
    }
}

#[test]
fn every_form_of_every_density_equals_r() {
    let cases = cases("density");
    for case in &cases {
        let found = value(&case.density());
        assert!(close(found, case.expected, 1e-11), "{found} for {case:?}");
    }
    // The end-to-end tests have those whose arguments only a spec can give.
    let has_rows = |family: Family| {
        let is_from_spec = matches!(family, Family::Categorical | Family::Custom);
        family.option().is_none() && family.rank() < 2 && !family.is_mixture() && !is_from_spec
    };
    for &(name, family) in Family::ALL.iter().filter(|each| has_rows(each.1)) {
        for form in 0..family.forms().len() {
            let covered = cases
                .iter()
                .any(|case| (case.family, case.form) == (family.in_form(form), form));
            assert!(covered, "form {form} of {name} is not tested");
        }
    }
}

#[test]
fn least_squares_is_on_its_scale() {
    let squares = |scale| -value(&case(Family::LeastSquares(scale), &[&[4.0]], &[25.0]).density());
    assert_eq!(squares(Scale::Identity), 441.0);
    assert_eq!(squares(Scale::Sqrt), 9.0);
    assert!(close(squares(Scale::Log), 6.25_f64.ln().powi(2), 1e-15));
}

#[test]
fn masses_equal_r_for_constant_and_data_limits() {
    let cases = cases("mass");
    for case in &cases {
        for stage in [Stage::Constant, Stage::Data] {
            let found = value(&case.mass(stage));
            assert!(
                close(found, case.expected, 1e-10),
                "{found} for {stage:?} {case:?}"
            );
        }
    }
    for &(name, family) in Family::ALL {
        let covered = cases.iter().any(|case| case.family == family);
        assert_eq!(covered, family.can_truncate(), "{name}");
    }
}

#[test]
fn masses_near_the_centre_of_large_shapes_equal_r() {
    const INF: f64 = f64::INFINITY;
    // From R's pgamma, ppois, pbeta, pbinom and pnbinom.
    type Arguments<'a> = &'a [&'a [f64]];
    let cases: [(Family, Arguments, [f64; 2], f64); 7] = [
        (
            Family::Gamma,
            &[&[1e4], &[1.0]],
            [0.0, 1e4],
            -0.6904910944019724,
        ),
        (
            Family::Gamma,
            &[&[1e6], &[1.0]],
            [1_000_500.0, INF],
            -1.1761970657867395,
        ),
        (
            Family::Poisson,
            &[&[5e4]],
            [49_950.0, 50_100.0],
            -1.336651999651065,
        ),
        (
            Family::Beta,
            &[&[1e5], &[3e5]],
            [0.0, 0.2505],
            -0.2646397915723167,
        ),
        (
            Family::Beta,
            &[&[3e5], &[1e5]],
            [0.7495, 1.0],
            -0.2646397915723167,
        ),
        (
            Family::Binomial,
            &[&[1e5], &[0.3]],
            [0.0, 30_050.0],
            -0.4519076815758478,
        ),
        (
            Family::NegativeBinomial,
            &[&[2e4], &[1e4]],
            [2e4, INF],
            -0.6942335593446962,
        ),
    ];
    for (family, arguments, limits, expected) in cases {
        let case = case(family, arguments, &limits);
        let (mut graph, mass, inputs) = case.mass(Stage::Data);
        // Terms the size of lgamma(shape) cancel, here as in the density.
        assert!(
            close(graph.value(mass), expected, 1e-8),
            "{} for {case:?}",
            graph.value(mass)
        );
        let one = graph.constant(1.0);
        for input in inputs {
            let slope = graph.gradient(mass, one, &[input], false)[0].unwrap();
            let (x, step) = (graph.value(input), 1e-5 * graph.value(input));
            let [up, down] =
                [step, -step].map(|by| graph.interpret(&[(input, x + by)])[mass.index()]);
            let ratio = (up - down) / (2.0 * step) / graph.value(slope);
            assert!((ratio - 1.0).abs() < 1e-3, "{ratio} at {x} for {case:?}");
        }
    }
}

/// Compares first and second derivatives in each argument with differences of the order below.
fn check_derivatives(case: &Case, (graph, output, inputs): Built) {
    for input in inputs {
        let (mut graph, x) = (graph.clone(), graph.value(input));
        let [zero, one] = [0.0, 1.0].map(|value| graph.constant(value));
        let derive =
            |graph: &mut Graph, node| graph.gradient(node, one, &[input], false)[0].unwrap_or(zero);
        let slope = derive(&mut graph, output);
        let room = if x == 0.0 {
            1.0
        } else {
            x.abs().min((1.0 - x).abs().max(1e-3))
        };
        let step = 1e-4 * room;
        let near = [-1.0, -0.5, 0.5, 1.0].map(|by| graph.interpret(&[(input, x + by * step)]));
        // An argument on the edge of its range has no central difference.
        let interior = near.iter().all(|values| values[output.index()].is_finite());
        let curvature = derive(&mut graph, slope);
        for (function, derivative) in [(output, slope), (slope, curvature)] {
            let [a, b, c, d] = near.each_ref().map(|values| values[function.index()]);
            let expected = (8.0 * (c - b) - (d - a)) / (6.0 * step);
            let noise = 1e-11 * graph.value(function).abs().max(1.0) / step;
            let found = graph.value(derivative);
            let agree = match interior {
                true => (found - expected).abs() <= 1e-5 * expected.abs() + noise,
                false => !found.is_nan(),
            };
            assert!(agree, "at {x}: {found}, not {expected}, for {case:?}");
        }
    }
}

#[test]
fn derivatives_equal_finite_differences() {
    for case in cases("density")
        .iter()
        .filter(|case| case.expected.is_finite())
    {
        check_derivatives(case, case.density());
    }
    for case in cases("mass") {
        check_derivatives(&case, case.mass(Stage::Data));
    }
}

#[test]
fn invalid_arguments_never_give_a_finite_density() {
    let invalid = [
        case(Family::Poisson, &[&[-1.0]], &[0.0]),
        case(Family::NegativeBinomial, &[&[-0.5], &[2.0]], &[0.0]),
        case(Family::NegativeBinomial, &[&[0.5], &[-2.5]], &[0.0]),
        case(Family::Binomial, &[&[3.0], &[1.2]], &[3.0]),
        case(Family::Binomial, &[&[2.5], &[0.5]], &[3.0]),
        case(Family::Bernoulli, &[&[-0.2]], &[0.0]),
        case(Family::Gamma, &[&[-0.5], &[1.0]], &[1.0]),
        case(Family::Gamma, &[&[1.0], &[1.0]], &[-1.0]),
        case(Family::Exponential, &[&[1.0]], &[-1.0]),
        case(Family::Beta, &[&[1.0], &[1.0]], &[1.5]),
        case(Family::Beta, &[&[-0.5], &[2.0]], &[0.5]),
        case(Family::StudentT, &[&[0.0], &[1.0], &[-2.5]], &[0.0]),
        case(Family::Multinomial, &[&[0.9, 0.9]], &[3.0, 2.0]),
        case(Family::Multinomial, &[&[1.5, -0.5]], &[3.0, 0.0]),
        case(Family::Dirichlet, &[&[2.0, -0.5]], &[0.5, 0.5]),
        case(Family::Weibull, &[&[-1.0], &[2.0]], &[1.0]),
        case(Family::Tweedie, &[&[1.0], &[1.0], &[2.5]], &[0.0]),
        case(Family::Tweedie, &[&[1.0], &[1.0], &[1.5]], &[-1.0]),
        Case {
            form: 1,
            ..case(Family::Lognormal, &[&[1.0], &[-0.3]], &[1.0])
        },
    ];
    for case in invalid {
        assert!(!value(&case.density()).is_finite(), "{case:?}");
    }
}

#[test]
fn violations_say_what_is_needed() {
    use Family::*;
    let known = [Some(5.0), Some(9.0)];
    let results = [
        Normal.check_value(&[f64::INFINITY], &[]),
        Lognormal.check_value(&[0.0], &[]),
        LeastSquares(Scale::Log).check_value(&[0.0], &[]),
        Exponential.check_value(&[-1.0], &[]),
        Beta.check_value(&[45.0], &[]),
        Uniform.check_value(&[1.0], &known),
        Bernoulli.check_value(&[2.0], &[]),
        Poisson.check_value(&[-1.0], &[]),
        Poisson.check_value(&[2.5], &[]),
        Binomial.check_value(&[6.0], &known),
        Dirichlet.check_value(&[1.0, 0.0], &[]),
        Dirichlet.check_value(&[0.5, 0.4], &[]),
        Normal.check_argument("sd", &[0.0]),
        Normal.check_argument("mean", &[f64::NAN]),
        Binomial.check_argument("p", &[1.5]),
        Beta.check_argument("mean", &[1.0]),
        Multinomial.check_argument("p", &[30.0, 70.0]),
        Multinomial.check_argument("p", &[1.5, -0.5]),
    ];
    let lines = results.map(|result| {
        let violation = result.unwrap_err();
        format!(
            "cell {}: {}\n    {}",
            violation.cell, violation.requirement, violation.fix
        )
    });
    insta::assert_snapshot!(lines.join("\n"));
}

#[test]
fn the_reference_arguments_pass_their_checks() {
    for case in cases("density") {
        for (name, values) in case.family.forms()[case.form].iter().zip(&case.arguments) {
            case.family.check_argument(name, values).unwrap();
        }
    }
}

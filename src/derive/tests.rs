//! Both back ends against the graph and each other, and derivatives against finite differences.

use std::sync::Arc;

use nalgebra::{DMatrix, DVector};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::{Compiled, Evaluator};
use crate::graph::Node;
use crate::jit::Compiler;
use crate::model::Model;
use crate::testing::{assert_near, generate, lower, report};

type Vector = DVector<f64>;

/// Evaluators of the objective and the reports: by machine code, and interpreted.
fn compile(text: &str) -> (Model, [Evaluator; 2]) {
    let model = lower(text).1;
    let reports = model.reports.iter().flat_map(|report| &report.nodes);
    let outputs: Vec<Node> = [&model.objective]
        .into_iter()
        .chain(reports)
        .copied()
        .collect();
    let evaluators = [Compiler::new(), Compiler::for_target(None)].map(|compiler| {
        Compiled::new(&model.graph, &model.inputs(), &outputs, &Arc::new(compiler)).evaluator()
    });
    (model, evaluators)
}

/// Every slot's value and adjoint, and every instance's partial derivatives to each order.
fn assert_same_bits(evaluators: &mut [Evaluator; 2], x: &Vector, context: &str) {
    let [native, interpreted] = evaluators.each_mut().map(|evaluator| {
        gradient(evaluator, x);
        let mut all = [&evaluator.memory.values[..], &evaluator.memory.adjoints].concat();
        for order in 1..=3 {
            evaluator.expansion(order);
            all.extend(&evaluator.partials);
        }
        let bits = |x: &f64| (!x.is_nan()).then(|| x.to_bits());
        all.iter().map(bits).collect::<Vec<_>>()
    });
    assert!(native == interpreted, "{context}");
    assert_eq!(evaluators[1].compiled.size().code_bytes, 0);
}

fn gradient(evaluator: &mut Evaluator, x: &Vector) -> Vector {
    let mut gradient = x.clone();
    evaluator.value_and_gradient(x.as_slice(), gradient.as_mut_slice());
    gradient
}

fn hessian(evaluator: &mut Evaluator, x: &Vector) -> DMatrix<f64> {
    gradient(evaluator, x);
    evaluator.hessian(&(0..x.len()).collect::<Vec<_>>())
}

/// The slope of `f` at 0 must be `expected`. False if a kink lies so near that differences cannot say.
fn assert_slope(expected: &Vector, mut f: impl FnMut(f64) -> Vector, context: &str) -> bool {
    let [coarse, fine] = [2e-6, 1e-6].map(|step| (f(step) - f(-step)) / (2.0 * step));
    let tolerance = 2e-6 * expected.amax().max(10.0);
    let smooth = (&coarse - &fine).amax() < tolerance
        && (f(2e-6) + f(-2e-6) - 2.0 * f(0.0)).amax() < 2e-6 * 100.0 * tolerance;
    assert!(expected.iter().all(|each| each.is_finite()), "{context}");
    assert!(
        !smooth || (&fine - expected).amax() < 2.0 * tolerance,
        "{context}\n{fine}{expected}"
    );
    smooth
}

#[test]
fn generated_specs_match_the_graph_and_finite_differences() {
    let specs = std::env::var("REDD_GENERATED_SPECS").map_or(60, |count| count.parse().unwrap());
    let mut compared = [0; 4];
    for seed in 0..specs {
        let text = generate::spec(seed);
        let (model, mut evaluators) = compile(&text);
        let mut random = StdRng::seed_from_u64(seed);
        let mut draw = |size: f64| {
            Vector::from_fn(model.coordinates.len(), |_, _| {
                size * random.random_range(-1.0..1.0)
            })
        };
        let (x, u, v, w) = (
            Vector::from_vec(model.start()) + draw(0.3),
            draw(1.0),
            draw(1.0),
            draw(1.0),
        );
        let context = format!("seed {seed}\n{text}");
        assert_same_bits(&mut evaluators, &x, &context);
        let [mut evaluator, _] = evaluators;
        let interpreted = |step: f64, nodes: &[Node]| {
            let values = model.values_at((&x + &w * step).as_slice(), &[]);
            Vector::from_iterator(nodes.len(), nodes.iter().map(|node| values[node.index()]))
        };
        let outputs = [&[model.objective], &report(&model, "total").nodes[..]].concat();
        let slope = gradient(&mut evaluator, &x).dot(&w);
        for (output, &expected) in interpreted(0.0, &outputs).iter().enumerate() {
            assert_near(evaluator.output(output), expected, 1e-11);
        }
        let jacobian = evaluator
            .jacobian_times(&DMatrix::from_columns(std::slice::from_ref(&w)))
            .column(0)
            .into_owned();
        let second = hessian(&mut evaluator, &x) * &w;

        let direct = |left: &mut [super::Lanes], right: &mut [super::Lanes]| {
            (0..x.len()).for_each(|at| (left[at].0[3], right[at].0[3]) = (u[at], v[at]));
        };
        let third = third_order(&mut evaluator, direct)[..x.len()].to_vec();
        let one = |value: f64| Vector::from_element(1, value);
        let results = [
            assert_slope(
                &one(slope),
                |step| interpreted(step, &outputs[..1]),
                &context,
            ),
            assert_slope(&jacobian, |step| interpreted(step, &outputs), &context),
            assert_slope(
                &second,
                |step| gradient(&mut evaluator, &(&x + &w * step)),
                &context,
            ),
            assert_slope(
                &one(Vector::from_vec(third).dot(&w)),
                |step| {
                    gradient(&mut evaluator, &(&x + &w * step));
                    one(evaluator
                        .hessian_times(&DMatrix::from_columns(std::slice::from_ref(&v)), false)
                        .column(0)
                        .dot(&u))
                },
                &context,
            ),
        ];
        compared
            .iter_mut()
            .zip(results)
            .for_each(|(count, smooth)| *count += u64::from(smooth));
    }
    assert!(
        compared.iter().all(|&count| count * 10 >= specs * 9),
        "too many were passed over: {compared:?}"
    );
}

/// The gradient of u'Hv, by slot.
fn third_order(
    evaluator: &mut Evaluator,
    direct: impl FnOnce(&mut [super::Lanes], &mut [super::Lanes]),
) -> Vec<f64> {
    let (expansion, workspace) = evaluator.expansion(3);
    let lanes = expansion.curvature_gradient(workspace, direct);
    lanes.iter().map(|lanes| lanes.0.iter().sum()).collect()
}

#[test]
fn a_branch_not_taken_adds_exactly_zero() {
    let (_, evaluators) = compile(
        "param x = -2  let root = sqrt(x)  let other = root * log(x)
         penalty p = if x > 0 then exp(root) + other / root else x^4",
    );
    let x = Vector::from_element(1, -2.0);
    for mut evaluator in evaluators {
        assert_eq!(gradient(&mut evaluator, &x)[0], -32.0);
        assert_eq!(hessian(&mut evaluator, &x)[0], 48.0);
        let third = third_order(&mut evaluator, |u, v| (u[0].0[0], v[0].0[0]) = (1.0, 1.0));
        assert_eq!(third[0], -48.0);
    }
}

#[test]
fn a_root_has_exact_derivatives_to_third_order() {
    // The root is the cube root of p.
    let (_, evaluators) = compile("param p = 8  penalty root = solve(x in (0, inf): x^3 == p)");
    let x = Vector::from_element(1, 8.0);
    for mut evaluator in evaluators {
        assert_near(gradient(&mut evaluator, &x)[0], 1.0 / 12.0, 1e-15);
        assert_near(evaluator.output(0), 2.0, 1e-15);
        assert_near(hessian(&mut evaluator, &x)[0], -2.0 / 9.0 / 32.0, 1e-15);
        let third = third_order(&mut evaluator, |u, v| (u[0].0[0], v[0].0[0]) = (1.0, 1.0));
        assert_near(third[0], 10.0 / 27.0 / 256.0, 1e-15);
    }
}

#[test]
fn replaced_data_reach_everything_computed_from_them() {
    let (model, evaluators) = compile(
        "dim i = 1..3  data y[i] = [1, 2, 6]  param mu = 1  report centre = mean(y[:]) + mu
         observe o[k in i]: y[k] ~ lognormal(meanlog = mu, sdlog = 1)",
    );
    for mut evaluator in evaluators {
        evaluator.load_data(&model.data_with(&[(model.terms[0].statements[2].left()[0], 9.0)]));
        evaluator.run(&[1.0]);
        let density =
            |y: f64| 0.5 * (y.ln() - 1.0).powi(2) + y.ln() + 0.5 * std::f64::consts::TAU.ln();
        assert_near(
            evaluator.output(0),
            density(1.0) + density(2.0) + density(9.0),
            1e-14,
        );
        assert_eq!(evaluator.output(1), 5.0);
    }
}

#[test]
fn code_does_not_grow_with_a_recurrence_of_100_000_steps() {
    let sizes = [1_000, 100_000].map(|steps| {
        // Written backward, so that the first cell needs the whole chain.
        let (_, mut evaluators) = compile(&format!(
            "dim t = 1..{steps}  param rate = 1e-5
             let n[i in t] = if i == last(t) then 1 else n[i + 1] * exp(rate)
             penalty p = sum(i in t: log(n[i]))"
        ));
        let x = Vector::from_element(1, 1e-5);
        assert_same_bits(&mut evaluators, &x, "a recurrence");
        let slope = gradient(&mut evaluators[0], &x)[0];
        assert_near(slope, f64::from(steps) * f64::from(steps - 1) / 2.0, 1e-10);
        evaluators[0].compiled.size().code_bytes
    });
    assert_eq!(sizes[0], sizes[1]);
}

#[test]
fn long_sums_are_added_in_the_same_order_by_both_back_ends() {
    // Too few for runs, then runs, then runs in pairs of odd and of even length, then several steps.
    for (years, ages) in [(5, 4), (30, 4), (41, 7), (40, 10), (301, 15)] {
        let text = format!(
            "dim y = 1..{years}  dim a = 1..{ages}  param f[y] = 0  param s[a] = 0  param m = 0
             penalty p = sum(i in y, j in a: (f[i] * s[j] + m * sin(i * j) - s[1 + floor(j / 2)])^2)
             penalty q = sum(i in 2..{years}: (f[i] - m * f[i - 1])^2 / (1 + f[2]^2))"
        );
        let x = Vector::from_fn(years + ages + 1, |at, _| (at as f64).cos());
        assert_same_bits(&mut compile(&text).1, &x, &text);
    }
}

#[test]
fn both_back_ends_agree_on_zeros_infinities_and_nan() {
    let (_, mut evaluators) = compile(
        "param a = 1  param b = 2  penalty p = if a < b then abs(a) * b else sqrt(a) / b
         report least = min(a, b)  report most = max(a, b)  report power = a^b",
    );
    let values = [
        0.0,
        -0.0,
        1.5,
        -2.0,
        f64::INFINITY,
        f64::NEG_INFINITY,
        f64::NAN,
    ];
    for (a, b) in values.iter().flat_map(|&a| values.map(|b| (a, b))) {
        assert_same_bits(
            &mut evaluators,
            &Vector::from_vec(vec![a, b]),
            &format!("{a} {b}"),
        );
    }
}

#[test]
fn a_processor_with_no_code_generator_gets_a_warning() {
    insta::assert_snapshot!(Compiler::for_target(None).warning().unwrap(), @"Redd cannot compile for this processor, so the model is interpreted: the results are the same, but it is slower (for full speed, use a 64-bit x86 or ARM processor)");
}

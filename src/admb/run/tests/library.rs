//! The library, against what ADMB 13.2 prints for the same expressions.

use super::{Example, objective};

pub const HEAD: &str = "DATA_SECTION
  init_vector x(1,3)
  number tau
PARAMETER_SECTION
  init_number a
  init_vector u(1,3)
  init_matrix m(1,3,1,3)
  matrix nu(1,3,1,3)
  number pen
  objective_function_value f
PROCEDURE_SECTION
  random_number_generator rng(17);
";

pub const ADMB: &[(&str, f64)] = &[
    ("mfexp(a*50)", 2.21263931776789e+26),
    ("mfexp(-a*50)", 4.51948942590788e-27),
    ("mfexp(-50*a*u)(1)", 5.17555500580187e-17),
    ("posfun(a,2.0,pen)+pen", 1.6025),
    ("posfun2(a,2.0,pen)+pen", 1.50588239108815),
    ("sfabs(a/3000)", 0.000375),
    ("sqr(a)", 2.25),
    ("gammln(7.5)", 7.53436423657163),
    ("gammln(a*5)", 7.53436423675873),
    ("factln(4.0)", 3.17805383019031),
    ("log_comb(9.0,4.0)", 4.83628190707973),
    ("cumd_norm(a)", 0.933192771279969),
    ("cumd_norm(-0.3)", 0.382088641983015),
    ("inv_cumd_norm(0.1)", -1.28155191861839),
    ("inv_cumd_norm(0.8)", 0.84162102941404),
    ("norm2(u)", 10.8125),
    ("norm(u)", 3.28823660949148),
    ("var(x)", 1.55555555555556),
    ("std_dev(u)", 1.04748375749805),
    ("mean(m)", 2.27777777777778),
    ("max(u)-min(x)", 2.0),
    ("u*x", 14.75),
    ("(m*u)(2)", 7.0),
    ("(u*m)(3)", 20.25),
    ("(m*trans(m))(1,2)", 7.0),
    ("sum(elem_div(u,x))", 2.16666666666667),
    ("sum(pow(u,x))", 82.375),
    ("first_difference(u)(2)", 1.75),
    ("outer_prod(u,x)(1,3)", 2.0),
    ("column(m,2)(3)", 1.0),
    ("rowsum(m)(1)+2*colsum(m)(1)", 20.0),
    ("det(m)", 56.0),
    ("ln_det(m)", 4.02535169073515),
    ("inv(m)(1,2)", -0.0714285714285714),
    ("solve(m,u)(3)", 0.522321428571429),
    ("choleski_decomp(m*trans(m))(3,2)", 1.06622797996637),
    ("sort(x)(1)", 1.0),
    ("regression(x,u)", 1.3364593858348),
    ("robust_regression(x,u)", 3.43444170078167),
    ("robust_regression(x,u,a)", 3.29837679872237),
    ("dnorm(u)", 3.571054308387),
    ("dnorm(u,a)", 6.37598870171629),
    ("dnorm(u,x)", 6.31811113829091),
    ("dnorm(x,a,a)", 5.91765536838296),
    ("dnorm(value(m),m+1)", 5.5213552446789),
    ("dlnorm(u,0.2,0.7)", 3.95392142258239),
    ("dlnorm(-a,0.2,0.7)", 0.0),
    ("dgamma(a,2.5,0.5)", 2.15935315961399),
    ("dinvgamma(a,2.5,0.5)", 3.77001203348814),
    ("dbeta(a/2,2.0,3.5)", 0.996577609940621),
    ("dunif(a,0,4)", 1.38629436111989),
    ("dpois(3.0,a)", 2.07536414476519),
    ("dnbinom(x,u,a)", 7.4690793005539),
    ("dnbinom_tau(x,u,a)", 6.88824419717262),
    ("dbinom(a*2,10.0,0.4)", 1.537159819407),
    ("dbinom(u,a*8,u/4)", 31.1321619160569),
    ("dmultinom(x,u)", 4.29221617671906),
    ("dstudent_t(u,u+2)", 7.06986248937683),
    ("log_density_poisson(3.0,a)", -2.07536414476519),
    ("log_negbinomial_density(3.0,a,a)", -2.2096470971964),
    ("log_gamma_density(a,2.0,3.0)", -1.89731031447743),
    ("plogis(dvector(x),1.5,0.7)(2)", 0.32865254651727),
    ("eplogis(u,a,a,a/9)(3)", 0.975655866982264),
    ("dmvlogistic(value(m),m+1,tau)+tau", -13.8755991545497),
    (
        "dmvlogistic(value(m),m+1,nu,tau,0.2)+nu(1,3)",
        -10.9303263360734,
    ),
    (
        "vcubic_spline_function(value(u),elem_prod(u,u))(1.0)",
        0.805555555555556,
    ),
    (
        "cubic_spline_function(value(u),x,1e30,2.0)(2.2)",
        1.99742026680802,
    ),
    ("cumd_cauchy(a)", 0.759367463009539),
    ("cumd_logistic(a)", 0.817574476193644),
    ("sum(mfexp(u,1.0))", 7.08528492761822),
    ("sum(mfexp(x,1.0))+sum(mfexp(-x,1.0))", 12.4417268907888),
    ("atan2(a,-a)+atan2(0.,-1.)", 5.49778714378214),
    ("dfposfun(a,2.0)", 0.64),
    ("sum(u&u)+(u&u)(4)", 10.0),
    ("max(1,2,7)/2+dmax(1.5,2.5)+dmin(1.5,2.5)", 7.0),
    ("colsum(value(m),1)", 6.5),
    ("sum(symmetrize(m))+ln_det(-m)+det(-m)", -31.4746483092649),
    ("multifan(value(m)/10,m/11,50)", -8.54866540201213),
    ("sum(cubic_spline(u,dvector(\"{1,2,3,4,5}\")))", 7.75),
    (
        "ageLengthKey(u,u,dvector(\"{1,2,3}\"))(1,1)",
        0.99149298571407,
    ),
    ("sum(solve(m,m))", 3.0),
    ("randn(rng)", -1.81260609594752),
];

#[test]
fn functions_give_what_admb_gives() {
    for (expression, expected) in ADMB {
        let example = Example::new(&format!("{HEAD}  pen = 0; f = {expression};\n"), "3 1 4")
            .with("model.pin", "1.5  0.5 1.25 3  4 1 2 0.5 3 1 2 1 6");
        let found = objective(&example);
        let close = (found - expected).abs() <= 1e-12 * expected.abs();
        assert!(close, "{expression} is {found}, not {expected}");
    }
}

//! What R, TMB, Stan and JAGS call each distribution.

/// Ours, as a spec writes it, then theirs without the `d` of a density.
const NAMES: &[(&str, &[&str])] = &[
    (
        "normal(mean = , sd = )",
        &["norm", "gaussian", "std_normal"],
    ),
    ("lognormal(meanlog = , sdlog = )", &["lnorm", "log_normal"]),
    ("student_t(location = , scale = , df = )", &["t", "student"]),
    ("logistic(location = , scale = )", &["logis"]),
    ("exponential(rate = )", &["exp"]),
    (
        "gamma(shape = df / 2, rate = 0.5)",
        &["chisq", "chisqr", "chi_square"],
    ),
    (
        "inverse_gamma(shape = , scale = )",
        &["invgamma", "inv_gamma"],
    ),
    ("uniform(lower = , upper = )", &["unif"]),
    ("weibull(shape = , scale = )", &["weib"]),
    ("poisson(mean = )", &["pois", "poisson_log"]),
    (
        "negative_binomial(mean = , size = )",
        &[
            "nbinom",
            "nbinom2",
            "nbinom_robust",
            "negbin",
            "neg_binomial",
            "neg_binomial_2",
        ],
    ),
    (
        "binomial(size = , p = )",
        &["bin", "binom", "binom_robust", "binomial_logit"],
    ),
    ("bernoulli(p = )", &["bern", "bernoulli_logit"]),
    (
        "beta_binomial(size = , p = , concentration = )",
        &["betabin", "betabinom"],
    ),
    (
        "hypergeometric(successes = , failures = , size = )",
        &["hyper"],
    ),
    ("categorical(p = )", &["cat"]),
    ("multinomial(p = )", &["multi", "multinom"]),
    ("dirichlet(alpha = )", &["dirch", "dirich"]),
    (
        "dirichlet_multinomial(p = , concentration = )",
        &["dirmult", "dirmultinom"],
    ),
    (
        "multivariate_normal(mean = , covariance = )",
        &["mvnorm", "multi_normal", "mvnorm_t", "unstructured_corr"],
    ),
    (
        "multivariate_normal(mean = , precision = )",
        &["mnorm", "gmrf", "multi_normal_prec"],
    ),
    (
        "ar1(mean = , marginal_sd = , rho = )",
        &["ar1", "autoreg", "separable"],
    ),
    ("random_walk(sd = )", &["rw", "rw1", "rw2"]),
    ("lkj(shape = )", &["lkj_corr", "lkj_corr_cholesky"]),
    ("wishart(scale = , df = )", &["wish"]),
    (
        "inverse_wishart(scale = , df = )",
        &["iwish", "inv_wishart"],
    ),
    (
        "zero_inflated(poisson(mean = ), p_zero = )",
        &["zipois", "zip", "zero_inflated_poisson"],
    ),
    (
        "zero_inflated(negative_binomial(mean = , size = ), p_zero = )",
        &[
            "zinbinom",
            "zinbinom2",
            "zinb",
            "zero_inflated_negative_binomial",
        ],
    ),
    (
        "zero_inflated(lognormal(meanlog = , sdlog = ), p_zero = )",
        &["delta_lognormal", "hurdle_lognormal"],
    ),
    (
        "mixture(normal(mean = , sd = ), p = )",
        &["normmix", "log_mix"],
    ),
    (
        "normal(mean = , sd = ) censored (lower, upper)",
        &["interval"],
    ),
    ("beta(shape1 = , shape2 = )", &["beta"]),
    ("cauchy(location = , scale = )", &["cauchy"]),
    ("gamma(shape = , rate = )", &["gamma"]),
    ("tweedie(mean = , dispersion = , power = )", &["tweedie"]),
];

/// How to write the distribution that goes by this name elsewhere.
pub fn known_as(name: &str) -> Option<String> {
    let name = name.to_lowercase();
    let name = name.trim_end_matches("_lpdf").trim_end_matches("_lpmf");
    let is_it = |theirs: &str| theirs == name || name.strip_prefix('d') == Some(theirs);
    let found = NAMES.iter().find(|(ours, theirs)| {
        theirs
            .iter()
            .copied()
            .chain(ours.split('(').next())
            .any(is_it)
    })?;
    Some(found.0.replace("= ,", "= ...,").replace("= )", "= ...)"))
}

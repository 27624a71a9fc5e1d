# Writes distributions.csv: log densities, and log probabilities between limits, from R's own
# functions, for the tests of src/distribution. Run it in this folder.

rows <- "kind,family,arguments,at,value"

add <- function(kind, family, arguments, at, value) {
  text <- function(x) paste(sprintf("%.15g", x), collapse = " ")
  named <- paste(names(arguments), vapply(arguments, text, ""), sep = "=", collapse = ";")
  rows <<- c(rows, paste(kind, family, named, text(at), sprintf("%.17g", value), sep = ","))
}

# `shift` is 1 for counts, whose lower limit is included.
log_mass <- function(cdf, limits, shift) {
  limits <- limits - c(shift, 0)
  lower <- cdf(limits, TRUE)
  tails <- if (lower[1] < log(0.5)) lower else rev(cdf(limits, FALSE))
  tails[2] + log(-expm1(tails[1] - tails[2]))
}

# `r` names R's distribution, and `with` gives its arguments where they differ from ours.
family <- function(name, arguments, r, x, limits = list(), with = unname(arguments), shift = 0) {
  call <- function(prefix, x, ...) do.call(paste0(prefix, r), c(list(x), with, list(...)))
  for (each in x) add("density", name, arguments, each, call("d", each, log = TRUE))
  cdf <- function(x, lower) call("p", x, lower.tail = lower, log.p = TRUE)
  for (each in limits) add("mass", name, arguments, each, log_mass(cdf, each, shift))
}

# nolint start: object_name_linter.
dscaled_t <- function(x, m, s, df, log) dt((x - m) / s, df, log = TRUE) - base::log(s)
pscaled_t <- function(x, m, s, df, ...) pt((x - m) / s, df, ...)
dinverse <- function(x, a, s, log) dgamma(1 / x, a, s, log = TRUE) - 2 * base::log(x)
pinverse <- function(x, a, s, lower.tail, ...) pgamma(1 / x, a, s, lower.tail = !lower.tail, ...)
log_rising <- function(a, k) sum(log(a + (seq_len(k) - 1)))
polya <- function(x, alpha) {
  ways <- lfactorial(sum(x)) - sum(lfactorial(x))
  ways + sum(mapply(log_rising, alpha, x)) - log_rising(sum(alpha), sum(x))
}
dmixed <- function(x, n, p, k, log) polya(c(x, n - x), k * c(p, 1 - p))
pmixed <- function(x, n, p, k, lower.tail, ...) {
  each <- exp(vapply(0:n, dmixed, 0, n, p, k))
  vapply(x, function(x) log(sum(each[(0:n <= x) == lower.tail])), 0)
}
# nolint end

around <- list(
  c(-3, 4), c(1, Inf), c(-Inf, 0.5), c(1.1, 1.2), c(90, 95), c(-Inf, -150), c(-Inf, Inf)
)
positive <- list(c(0, 2), c(1, Inf), c(0.5, 4), c(300, 310), c(0, 1e-6), c(0, Inf))
counts <- list(c(1, Inf), c(0, 3), c(2, 6), c(3, Inf), c(0, Inf))

family("normal", list(mean = 1, sd = 2), "norm", c(0.3, -400), around)
family("normal", list(mean = 1, variance = 4), "norm", 0.3, with = list(1, 2))
family("normal", list(mean = 1, precision = 0.25), "norm", 0.3, with = list(1, 2))
family("lognormal", list(meanlog = 0.4, sdlog = 0.7), "lnorm", c(2, 1e-30, 1e30), positive)
sdlog <- sqrt(log(1.09))
family("lognormal", list(meanlog = 0.4, cv = 0.3), "lnorm", 2, with = list(0.4, sdlog))
family("lognormal", list(median = 5, sdlog = 0.7), "lnorm", 2, with = list(log(5), 0.7))
family("lognormal", list(median = 5, cv = 0.3), "lnorm", 2, with = list(log(5), sdlog))
family("lognormal", list(mean = 5, sdlog = 0.7), "lnorm", 2, with = list(log(5) - 0.245, 0.7))
family("lognormal", list(mean = 5, cv = 0.3), "lnorm", 2, with = list(log(5 / sqrt(1.09)), sdlog))
for (df in c(4, 0.7, 500, 1e12)) {
  family("student_t", list(location = 1, scale = 2, df = df), "scaled_t", c(0.3, 1e3), around)
}
family("cauchy", list(location = 1, scale = 2), "cauchy", c(0.3, 1e12), c(around, list(c(1e9, Inf))))
family("logistic", list(location = 1, scale = 2), "logis", c(0.3, 3e3, -3e3), around)
family("gamma", list(shape = 3, rate = 2), "gamma", c(0.8, 1e-40, 900), positive)
family("gamma", list(shape = 0.05, rate = 0.001), "gamma", 7, list(c(1e-3, 1100), c(1e3, Inf)))
family("gamma", list(shape = 2000, rate = 1), "gamma", 1900, list(c(1999, 2002), c(0, 900)))
family("gamma", list(mean = 5, cv = 0.25), "gamma", 4, with = list(16, 3.2))
family("inverse_gamma", list(shape = 2.5, scale = 3), "inverse", c(0.8, 0.01, 1e9), positive[-5])
family("exponential", list(rate = 0.7), "exp", c(2, 0, 5e3), positive)
shares <- list(c(0, 0.2), c(0.1, 0.6), c(0.999, 1), c(0, 1e-9), c(-1, 2))
family("beta", list(shape1 = 2, shape2 = 5), "beta", c(0.3, 1e-50, 0.999999), shares)
family("beta", list(shape1 = 0.4, shape2 = 0.6), "beta", 0.3, shares)
family("beta", list(shape1 = 900, shape2 = 2100), "beta", 0.31, list(c(0.29, 0.3001), c(0.5, 1)))
family("beta", list(mean = 0.25, concentration = 8), "beta", 0.3, with = list(2, 6))
family("uniform", list(lower = -1, upper = 3), "unif", c(0.3, 4), list(c(0, 1), c(2, Inf), c(-5, 0)))
family("poisson", list(mean = 3.5), "pois", c(2, 0, 900), c(counts, list(c(60, 70))), shift = 1)
family("poisson", list(mean = 1e-9), "pois", 1, counts[c(1, 3)], shift = 1)
family("poisson", list(mean = 0), "pois", c(0, 1))
family("poisson", list(mean = 1500), "pois", 1400, list(c(1499, 1520)), shift = 1)
for (size in c(6, 0.05, 1999, 2001, 1e7)) {
  arguments <- list(mean = 3.5, size = size)
  with <- list(size = size, mu = 3.5)
  family("negative_binomial", arguments, "nbinom", c(), counts[1:3], with, shift = 1)
  for (x in c(2, 0, 900)) {
    exact <- log_rising(size, x) - lfactorial(x) - size * log1p(3.5 / size) - x * log1p(size / 3.5)
    add("density", "negative_binomial", arguments, x, exact)
  }
}
family("negative_binomial", list(mean = 3.5, size = 1e18), "pois", 2, with = list(3.5))
family("negative_binomial", list(mean = 0, size = 2), "pois", 0, with = list(0))
family("binomial", list(size = 20, p = 0.3), "binom", c(5, 0, 20), c(counts, list(c(19, 25))), shift = 1)
family("binomial", list(size = 1e12, p = 4e-12), "binom", c(5, 0), counts[1:3], shift = 1)
family("binomial", list(size = 20, p = 0), "binom", c(0, 1))
family("binomial", list(size = 20, p = 1), "binom", c(20, 19))
family("bernoulli", list(p = 0.3), "binom", c(1, 0), with = list(1, 0.3))
family("bernoulli", list(p = 0), "binom", 0, with = list(1, 0))
for (k in c(4, 0.2, 1e13)) {
  arguments <- list(size = 20, p = 0.3, concentration = k)
  family("beta_binomial", arguments, "mixed", c(5, 0, 20), counts, shift = 1)
}

p <- c(0.2, 0.5, 0.3)
for (x in list(c(3, 9, 8), c(0, 0, 400), c(0, 0, 0))) {
  add("density", "multinomial", list(p = p), x, dmultinom(x, prob = p, log = TRUE))
}
add("density", "multinomial", list(p = c(0, 0.4, 0.6)), c(0, 2, 3), dbinom(2, 5, 0.4, log = TRUE))
add("density", "multinomial", list(p = c(0.4, 0.6)), c(1.5, 2.25), dbeta(0.4, 2.5, 3.25, log = TRUE) - log(4.75))
for (k in c(6, 0.1, 5e3, 1e14)) {
  for (x in list(c(3, 9, 8), c(0, 0, 400))) {
    add("density", "dirichlet_multinomial", list(p = p, concentration = k), x, polya(x, k * p))
  }
}
arguments <- list(p = c(0, 0.4, 0.6), concentration = 5)
add("density", "dirichlet_multinomial", arguments, c(0, 2, 3), polya(c(2, 3), c(2, 3)))
for (alpha in list(c(2, 5, 3), c(0.01, 1, 400))) {
  broken <- dbeta(0.1, alpha[1], sum(alpha[-1]), log = TRUE) + dbeta(2 / 3, alpha[2], alpha[3], log = TRUE)
  add("density", "dirichlet", list(alpha = alpha), c(0.1, 0.6, 0.3), broken - log(0.9))
}
covariance <- matrix(c(4, 1, -0.6, 1, 2, 0.3, -0.6, 0.3, 1), 3)
for (x in list(c(0, 1, 4), c(-90, 200, 7))) {
  value <- -0.5 * (mahalanobis(x, 1:3, covariance) + log(det(2 * pi * covariance)))
  add("density", "multivariate_normal", list(mean = 1:3, covariance = covariance), x, value)
  add("density", "multivariate_normal", list(mean = 1:3, precision = solve(covariance)), x, value)
}

for (shape in c(1.7, 0.4, 3)) family("weibull", list(shape = shape, scale = 2), "weibull", c(0.8, 1e-30, 200), positive)
for (s in list(c(3, 1, 1.5), c(40, 0.05, 1.2), c(0.3, 6, 1.9), c(5, 2, 1.05))) {
  for (x in c(0.7, 0, 1e-4, 12) * s[1]) {
    # A Poisson number of gamma amounts.
    number <- s[1]^(2 - s[3]) / (s[2] * (2 - s[3]))
    amounts <- dgamma(x, 1:2e4 * (2 - s[3]) / (s[3] - 1), s[1]^(1 - s[3]) / (s[2] * (s[3] - 1)), log = TRUE)
    terms <- dpois(1:2e4, number, log = TRUE) + amounts
    value <- if (x == 0) -number else max(terms) + log(sum(exp(terms - max(terms))))
    stopifnot(all.equal(value, mgcv::ldTweedie(x, s[1], s[3], s[2])[1], tolerance = 1e-6))
    add("density", "tweedie", list(mean = s[1], dispersion = s[2], power = s[3]), x, value)
  }
}
family("hypergeometric", list(successes = 12, failures = 30, size = 15), "hyper", c(4, 0, 12, 13))
family("hypergeometric", list(successes = 12, failures = 5, size = 15), "hyper", c(11, 9))
family("hypergeometric", list(successes = 400, population = 9e4, size = 700), "hyper", 5, with = list(400, 89600, 700))
for (x in list(c(0.1, 0.6, 0.3), c(1e-9, 0.4, 0.6 - 1e-9))) {
  # The log ratios to the last share are multivariate normal.
  covariance <- 0.4^2 * (diag(2) + 1)
  distance <- mahalanobis(log(x[-3] / x[3]), log(p[-3] / p[3]), covariance)
  value <- -0.5 * (distance + log(det(2 * pi * covariance))) - sum(log(x))
  add("density", "logistic_normal", list(p = p, sd = 0.4), x, value)
}

writeLines(rows, "distributions.csv")

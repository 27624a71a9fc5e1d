# Writes truncation.csv: for extreme arguments and limits, the log probability between the limits,
# the fitted value and the variance of a count, from R's own functions. Run it in this folder.

rows <- "kind,family,arguments,at,value"

add <- function(name, arguments, limits, values) {
  text <- function(x) paste(sprintf("%.15g", x), collapse = " ")
  named <- paste(names(arguments), vapply(arguments, text, ""), sep = "=", collapse = ";")
  rows <<- c(rows, paste(names(values), name, named, text(limits), sprintf("%.17g", values), sep = ","))
}

# Far out on each side, around the centre, and a slice of a tail. `at(log p, lower)` is a quantile.
intervals <- function(at) {
  all <- list(
    c(-Inf, at(-400, TRUE)), c(at(-400, FALSE), Inf), c(at(-0.8, TRUE), Inf),
    c(at(-3, TRUE), at(-1, FALSE)), c(at(-30, FALSE), at(-31, FALSE))
  )
  lapply(all, signif, 13)
}

# `cdf(x, lower)` is the log of a tail.
log_mass <- function(cdf, limits) {
  lower <- cdf(limits, TRUE)
  tails <- if (lower[1] < log(0.5)) lower else rev(cdf(limits, FALSE))
  tails[2] + log(-expm1(tails[1] - tails[2]))
}

tail_of <- function(prefix, r, with) {
  function(x, lower) do.call(paste0(prefix, r), c(list(x), with, lower.tail = lower, log.p = TRUE))
}

median_within <- function(cdf, at, limits) {
  lower <- cdf(limits[1], TRUE) < log(0.5)
  ends <- cdf(limits, lower)
  at(max(ends) + log1p(exp(min(ends) - max(ends))) - log(2), lower)
}

# `mean(limits, log mass)` is the truncated mean. Without it the fitted value is the median.
continuous <- function(name, arguments, r, mean = NULL, more = list(), with = unname(arguments)) {
  cdf <- tail_of("p", r, with)
  at <- tail_of("q", r, with)
  for (limits in c(suppressWarnings(intervals(at)), more)) {
    # A quantile may be beyond the doubles.
    size <- abs(limits[is.finite(limits)])
    if (anyNA(limits) || length(size) == 0 || any(size < 1e-60 | size > 1e60)) next
    if (name == "beta" && any(size > 1 - 1e-9)) next
    mass <- log_mass(cdf, limits)
    fitted <- if (is.null(mean)) median_within(cdf, at, limits) else mean(limits, mass)
    if (is.finite(fitted)) add(name, arguments, limits, c(mass = mass, fitted = fitted))
  }
}

# The mean of a distribution that, weighted by x, is another of the same family.
size_biased <- function(whole, r, ...) {
  function(limits, mass) whole * exp(log_mass(tail_of("p", r, list(...)), limits) - mass)
}

# Adds up `log_terms`, the log probabilities of `k`.
sums <- function(name, arguments, k, log_terms, limits) {
  inside <- k >= limits[1] & k <= limits[2]
  highest <- max(log_terms[inside])
  weights <- exp(log_terms[inside] - highest)
  mean <- sum(k[inside] * weights) / sum(weights)
  variance <- sum((k[inside] - mean)^2 * weights) / sum(weights)
  add(name, arguments, limits, c(mass = highest + log(sum(weights)), fitted = mean, variance = variance))
}

count <- function(name, arguments, r, with = unname(arguments)) {
  at <- tail_of("q", r, with)
  k <- suppressWarnings(max(0, at(-460, TRUE) - 50):(at(-460, FALSE) + 50))
  log_terms <- do.call(paste0("d", r), c(list(k), with, log = TRUE))
  for (limits in unique(suppressWarnings(intervals(at)))) sums(name, arguments, k, log_terms, limits)
}

# nolint start: object_name_linter.
pscaled_t <- function(x, m, s, df, ...) pt((x - m) / s, df, ...)
qscaled_t <- function(p, m, s, df, lower.tail, ...) {
  # Far out, qt is only a start for Newton's method.
  t <- qt(p, df, lower.tail = lower.tail, ...)
  for (step in 1:5) {
    tail <- pt(t, df, lower.tail = lower.tail, ...)
    t <- t + (p - tail) * exp(tail - dt(t, df, log = TRUE)) * (2 * lower.tail - 1)
  }
  m + s * t
}
pinverse <- function(x, a, s, lower.tail, ...) pgamma(1 / pmax(x, 0), a, s, lower.tail = !lower.tail, ...)
qinverse <- function(p, a, s, lower.tail, ...) 1 / qgamma(p, a, s, lower.tail = !lower.tail, ...)
# nolint end

normal_mean <- function(limits, mass) 1 - 2 * diff(exp(dnorm((limits - 1) / 2, log = TRUE) - mass))
continuous("normal", list(mean = 1, sd = 2), "norm", normal_mean, list(c(3, 3.002), c(200, 200.01)))
continuous("lognormal", list(meanlog = 0.4, sdlog = 0.7), "lnorm")
continuous("lognormal", list(meanlog = 12, sdlog = 1e-4), "lnorm")
logistic_mean <- function(limits, mass) {
  ends <- pmin(pmax(limits, min(limits[2], 1) - 120), max(limits[1], 1) + 120)
  height <- function(x) x * exp(dlogis(x, 1, 2, log = TRUE) - mass)
  integrate(height, ends[1], ends[2], rel.tol = 1e-12)$value
}
continuous("logistic", list(location = 1, scale = 2), "logis", logistic_mean, list(c(1e4, Inf)))
continuous("cauchy", list(location = 1, scale = 2), "cauchy", more = list(c(1e40, Inf)))
for (df in c(0.3, 4, 1e4, 1e14)) {
  continuous("student_t", list(location = 1, scale = 2, df = df), "scaled_t")
}
continuous("exponential", list(rate = 0.7), "exp", size_biased(1 / 0.7, "gamma", 2, 0.7))
for (limits in list(c(0, 1), c(2, Inf), c(-5, 0))) {
  mass <- log(diff(punif(limits, -1, 3)))
  add("uniform", list(lower = -1, upper = 3), limits, c(mass = mass, fitted = mean(pmin(pmax(limits, -1), 3))))
}
for (a in c(1e-12, 1e-3, 0.5, 150, 4e3, 1e6, 1e10)) {
  more <- if (a < 1) list(c(1e-30, 1e-3), c(1e-8, Inf), c(1e4, Inf)) else list()
  continuous("gamma", list(shape = a, rate = 2), "gamma", size_biased(a / 2, "gamma", a + 1, 2), more)
}
for (a in c(1e-3, 2.5, 1e8)) {
  continuous("inverse_gamma", list(shape = a, scale = 3), "inverse", more = if (a < 1) list(c(1, 1e9)))
}
shapes <- list(
  c(1e-9, 1e-6), c(1e-3, 40), c(0.5, 0.5), c(0.3, 1e9), c(150, 5e3), c(4e3, 4e3), c(1e6, 90), c(1e10, 3e10)
)
for (s in shapes) {
  mean <- size_biased(s[1] / sum(s), "beta", s[1] + 1, s[2])
  more <- if (s[1] < 1) list(c(1e-20, 1e-10), c(1e-10, 0.9)) else list()
  continuous("beta", list(shape1 = s[1], shape2 = s[2]), "beta", mean, more)
}

for (mean in c(1e-9, 3.5, 5e3, 1e9)) count("poisson", list(mean = mean), "pois")
for (s in list(c(1e-3, 1e-6), c(40, 0.05), c(3.5, 1e5), c(2e3, 2), c(1e6, 1e4))) {
  arguments <- list(mean = s[1], size = s[2])
  count("negative_binomial", arguments, "nbinom", list(size = s[2], mu = s[1]))
}
for (s in list(c(20, 0.3), c(1e4, 0.999), c(1e12, 4e-12), c(1e9, 0.4))) {
  count("binomial", list(size = s[1], p = s[2]), "binom")
}
mixed <- list(
  c(1000, 0.02, 1000), c(30, 1e-9, 1e-3), c(900, 0.5, 4), c(5e4, 0.3, 0.2), c(5e4, 0.5, 2),
  c(2e6, 0.4, 50), c(2e6, 0.1, 1e6)
)
for (s in mixed) {
  k <- 0:s[1]
  log_terms <- lchoose(s[1], k) + lbeta(k + s[2] * s[3], s[1] - k + (1 - s[2]) * s[3]) -
    lbeta(s[2] * s[3], (1 - s[2]) * s[3])
  for (limits in list(c(1, Inf), c(0.28 * s[1], Inf), c(0, 0.1 * s[1]), c(0.4, 0.9) * s[1])) {
    arguments <- list(size = s[1], p = s[2], concentration = s[3])
    sums("beta_binomial", arguments, k, log_terms, round(limits))
  }
}
for (shape in c(0.3, 1.7, 40)) continuous("weibull", list(shape = shape, scale = 3), "weibull")

writeLines(rows, "truncation.csv")

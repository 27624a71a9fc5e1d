"""Writes special_functions.csv: values from mpmath at 80 digits, for the tests of src/math."""

import math
from collections.abc import Callable, Iterable
from pathlib import Path

import mpmath as mp

mp.mp.dps = 80
rows: list[str] = ["function,arguments,value"]


def table(name: str, function: Callable[..., mp.mpf], cases: Iterable[tuple[float, ...]]) -> None:
    for case in cases:
        value = float(mp.re(function(*map(mp.mpf, case))))
        rows.append(f"{name},{' '.join(map(repr, case))},{value!r}")


def each(*values: float) -> list[tuple[float, ...]]:
    return [(value,) for value in values]


def log_normal_cdf(x: mp.mpf) -> mp.mpf:
    return mp.log(mp.ncdf(x)) if x < 0 else mp.log1p(-mp.ncdf(-x))


def quantile_of_log(log_p: mp.mpf) -> mp.mpf:
    if log_p > -0.5:
        return -quantile_of_log(mp.log(-mp.expm1(log_p)))
    return mp.findroot(lambda x: log_normal_cdf(x) / log_p - 1, -mp.sqrt(-2 * log_p))


def log_odds_gamma(shape: mp.mpf, x: mp.mpf) -> mp.mpf:
    upper = mp.gammainc(shape, x, mp.inf, regularized=True)
    if x > shape:
        return mp.log((1 - upper) / upper)
    series = mp.hyp1f1(1, shape + 1, x, maxterms=10**6)
    return shape * mp.log(x) - x - mp.loggamma(shape + 1) + mp.log(series / upper)


def log_odds_beta(a: mp.mpf, b: mp.mpf, x: mp.mpf) -> mp.mpf:
    if x > (a + 1) / (a + b + 2):
        return -log_odds_beta(b, a, 1 - x)
    series = mp.hyp2f1(a + b, 1, a + 1, x, maxterms=10**6)
    lower = x**a * (1 - x) ** b * series / a / mp.beta(a, b)
    return mp.log(lower / (1 - lower))


def student_t_cdf(df: mp.mpf, t: mp.mpf) -> mp.mpf:
    beyond = 0.5 / (1 + mp.exp(-log_odds_beta(df / 2, mp.mpf(0.5), df / (df + t * t))))
    return beyond if t < 0 else 1 - beyond


SHAPES = [1e-50, 1e-8, 0.1, 0.5, 0.75, 0.999999, 1.0, 1.25, 1.5, 2.0, 2.000001, 2.5, 3.3, 4.5, 5.9]
SHAPES += [7.49, 7.5, 7.99, 8.0, 12.5, 171.0, 1e5, 1e15, 1e29, 1e40, -0.5, -2.3, -1000.1]
table("lgamma", lambda x: mp.log(abs(mp.gamma(x))), each(*SHAPES, 1e-310, 1e305))
table("polygamma", mp.psi, [(order, x) for order in range(5) for x in SHAPES])
table("erf", mp.erf, each(-6.0, -1.0, 1e-20, 0.3, 2.0, 5.0))
DEVIATES = each(-37.0, -35.1, -34.9, -20.0, -5.0, -1.0, 0.0, 0.3, 2.0, 8.0, 30.0)
table("normal_cdf", mp.ncdf, DEVIATES)
table("log_normal_cdf", log_normal_cdf, DEVIATES + each(-1e8, -1000.0, -40.0))
LEVELS = each(1e-300, 1e-20, 0.001, 0.24, 0.25, 0.4999999, 0.6, 0.75, 0.76, 0.975, 1 - 1e-15)
table("normal_quantile", lambda p: quantile_of_log(mp.log(p)), LEVELS)
table("normal_quantile_of_log", quantile_of_log, each(-1e12, -1e4, -650.0, -3.0, -0.4, -1e-100))
BRANCH = -1 / math.e
NEAR_BRANCH = each(BRANCH + 1e-15, BRANCH + 1e-8, BRANCH + 1e-4, -0.3, -0.25, -0.1, -1e-20)
table("lambert_w", mp.lambertw, NEAR_BRANCH + each(1e-300, 0.01, 1.0, 2.5, 100.0, 1e10, 1e308))
LOGITS = each(-700.0, -40.0, -1.0, 0.0, 1e-10, 3.0, 40.0, 800.0)
table("softplus", lambda x: mp.log1p(mp.exp(x)), LOGITS)
table("inv_logit", lambda x: 1 / (1 + mp.exp(-x)), LOGITS)
table(
    "log_odds_gamma",
    log_odds_gamma,
    [(a, a * r) for a in (0.01, 0.5, 3.0, 40.0, 1e5) for r in (1e-6, 0.5, 0.99, 1.01, 2.0, 500.0)],
)
PAIRS = [(0.5, 0.5), (0.01, 3.0), (2.0, 7.0), (300.0, 0.5), (2000.0, 3000.0)]
table(
    "log_odds_beta",
    log_odds_beta,
    [(a, b, x) for a, b in PAIRS for x in (1e-9, 0.1, 0.401, 0.7, 0.999)] + [(4.0, 1e9, 1e-8)],
)
table(
    "student_t_cdf",
    student_t_cdf,
    [(df, t) for df in (0.5, 1.0, 4.0, 100.0) for t in (-1000.0, -3.0, -1e-6, 0.5, 2.0)],
)
Path(__file__).with_suffix(".csv").write_text("\n".join(rows) + "\n")

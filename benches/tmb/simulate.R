# Synthetic data for the two workloads. `workload` writes them and the spec into a folder, and
# returns what TMB needs. Run from the repository's root.

ar1 <- function(n, phi, sd) as.numeric(stats::filter(rnorm(n, 0, sd), phi, "recursive"))

catch_at_age <- function(calendar, save_csv, ages = 20, fleets = 3) {
  years <- length(calendar)
  age <- seq_len(ages)
  weight <- round(5 * (1 - exp(-0.2 * age))^3, 4)
  maturity <- round(plogis(age - 4), 4)
  unfished <- exp(-0.2 * (age - 1))
  unfished[ages] <- unfished[ages] / (1 - exp(-0.2))
  r0 <- 3e4
  ssb0 <- r0 * sum(unfished * weight * maturity)
  n <- r0 * unfished * exp(rnorm(ages, 0, 0.5))
  effort <- exp(-2.8 + replicate(fleets, ar1(years, 0.8, 0.25)))
  selectivity <- t(sapply(seq_len(fleets), function(f) plogis(1.2 * (age - 2 - f))))
  landings <- matrix(0, years, fleets)
  catch_ages <- array(0, c(years, fleets, ages))
  survey <- rep(NA_real_, years)
  survey_ages <- matrix(NA_real_, years, ages)
  for (y in seq_len(years)) {
    ssb <- sum(n * weight * maturity)
    z <- 0.2 + colSums(effort[y, ] * selectivity)
    survivors <- n * exp(-z)
    for (f in seq_len(fleets)) {
      caught <- effort[y, f] * selectivity[f, ] / z * (n - survivors)
      landings[y, f] <- round(sum(caught * weight) * exp(rnorm(1, 0, 0.05)), 2)
      catch_ages[y, f, ] <- rmultinom(1, 200, caught)
    }
    if (y %% 5 != 0) {
      seen <- n * plogis(1.5 * (age - 1.5))
      survey[y] <- round(0.4 * sum(seen * weight) * exp(rnorm(1, 0, 0.2)), 2)
      survey_ages[y, ] <- rmultinom(1, 200, seen)
    }
    n <- c(3 * r0 * ssb / (0.25 * ssb0 + 2.75 * ssb) * exp(rnorm(1, 0, 0.5)), survivors[-ages])
    n[ages] <- n[ages] + survivors[ages]
  }
  fleet <- paste0("fleet_", seq_len(fleets))
  save_csv("biology.csv", data.frame(age, weight, maturity))
  save_csv("landings.csv", cbind(expand.grid(year = calendar, fleet = fleet), landings = c(landings)))
  save_csv("catch_ages.csv", cbind(expand.grid(year = calendar, fleet = fleet, age = age), count = c(catch_ages)))
  save_csv("survey.csv", data.frame(year = calendar, biomass = survey))
  save_csv("survey_ages.csv", cbind(expand.grid(year = calendar, age = age), count = c(survey_ages)))
  list(
    data = list(
      weight = weight, maturity = maturity, landings = landings, catch_ages = catch_ages,
      survey = survey, survey_ages = survey_ages
    ),
    parameters = list(
      log_r0 = 10, log_q = -1, recruit_dev = rep(0, years), initial_dev = rep(0, ages - 1),
      log_f = matrix(-2.5, years, fleets), fleet_a50 = rep(4, fleets), fleet_log_slope = rep(0, fleets),
      survey_a50 = 2, survey_log_slope = 0
    )
  )
}

state_space <- function(calendar, save_csv, ages = 10) {
  years <- length(calendar)
  log_f <- sapply(seq_len(ages), function(a) log(0.4 * plogis(a - 2)) + ar1(years, 0.95, 0.12))
  log_n <- matrix(0, years, ages)
  log_n[, 1] <- 10 + ar1(years, 0.9, 0.35)
  log_n[1, ] <- log_n[1, 1] - 0.5 * (seq_len(ages) - 1)
  z <- 0.2 + exp(log_f)
  for (y in 2:years) {
    survivors <- exp(log_n[y - 1, ] - z[y - 1, ])
    older <- survivors[-ages]
    older[ages - 1] <- older[ages - 1] + survivors[ages]
    log_n[y, -1] <- log(older) + rnorm(ages - 1, 0, 0.15)
  }
  catch <- signif(exp(log_n + log_f + rnorm(years * ages, 0, 0.15)) * (1 - exp(-z)) / z, 6)
  survey <- signif(0.3 * exp(log_n + rnorm(years * ages, 0, 0.25)), 6)
  survey[seq_len(years) %% 5 == 0, ] <- NA
  save_csv("at_age.csv", cbind(expand.grid(year = calendar, age = seq_len(ages)), catch = c(catch), survey = c(survey)))
  list(
    data = list(log_catch = log(catch), log_survey = log(survey)), random = c("log_n", "log_f"),
    parameters = list(
      log_q = rep(-1, ages), log_sd = rep(log(0.3), 5),
      log_n = matrix(8, years, ages), log_f = matrix(-1.5, years, ages)
    )
  )
}

workload <- function(model, years, work) {
  set.seed(1)
  folder <- file.path(work, paste0(model, "-", years))
  dir.create(folder, recursive = TRUE, showWarnings = FALSE)
  spec <- file.path(folder, paste0(model, ".redd"))
  stopifnot(file.copy(file.path("benches/tmb", basename(spec)), spec, overwrite = TRUE))
  save_csv <- function(name, table) write.csv(table, file.path(folder, name), row.names = FALSE, na = "")
  c(match.fun(model)(1970 + seq_len(years), save_csv), spec = spec)
}

# One command of Redd's on one thread, as its JSON.
run_redd <- function(redd, command, spec, ...) {
  arguments <- c(command, shQuote(spec), "--json", "--quiet", "--threads", 1, "--out", shQuote(tempfile()), ...)
  output <- system2(redd, arguments, stdout = TRUE)
  stopifnot(is.null(attr(output, "status")))
  jsonlite::fromJSON(output)
}

# nlminb stops with gradients of up to 0.08, which sets these tolerances.
require_agreement <- function(fit, objective, last_report, last_report_se) {
  last <- tail(fit$estimates, 1)
  stopifnot(
    abs(fit$objective - objective) < 1e-3,
    abs(last$value / last_report - 1) < 1e-3,
    abs(last$se / last_report_se - 1) < 1e-3
  )
}

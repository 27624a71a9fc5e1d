# Effective draws per CPU second on the 1980-2018 Copper River model: Redd against JAGS.
#
# From the repository's root: Rscript benches/jags/compare.R [REDD] [JAGS_ITERATIONS] [SEED]
#
# Both times include start-up, compilation and warm-up; Redd's also includes its diagnostics and
# writing its files. The posterior package measures both sets of draws. It needs JAGS, and the R
# packages rjags and posterior.

arguments <- commandArgs(trailingOnly = TRUE)
argument <- function(at, usual) if (length(arguments) >= at) arguments[at] else usual
redd <- argument(1, "target/release/redd")
iterations <- as.integer(argument(2, 22000))
seed <- as.integer(argument(3, 1))
folder <- "specs/copper-state-space"
watched <- c("lnalpha", "beta", "phi", "s_msy")
target_ratio <- 25

cpu_seconds <- function(work) {
  sum(system.time(work)[c("user.self", "sys.self", "user.child", "sys.child")], na.rm = TRUE)
}

jags_data <- function() {
  annual <- read.csv(file.path(folder, "annual.csv"))
  ages <- read.csv(file.path(folder, "ages.csv"))
  seen <- function(x) which(!is.na(x))
  precision <- function(cv) 1 / log(1 + cv^2)
  series <- function(index, q, tau) na.omit(data.frame(index, t = seq_along(index), q, tau))
  columns <- function(x, prefix) {
    c(setNames(as.list(x), paste0(prefix, "_", names(x))), setNames(list(nrow(x)), paste0("n_", prefix)))
  }
  aged <- seen(ages$age4)
  age_count <- round(100 * as.matrix(ages[aged, paste0("age", 4:7)]))
  typed <- seen(annual$prop_copper)
  marked <- seen(annual$inriver_mr)
  regime <- 1 + (annual$year >= 2000) + (annual$year >= 2009)
  dipnet <- series(annual$sonar * annual$prop_personal_use, 1 + regime, 2)
  c(
    list(
      Y = nrow(annual), n_q = 6, n_tau = 4,
      harvest_below = annual$harvest_below, prec_below = precision(annual$harvest_below_cv),
      harvest_above = annual$harvest_above, prec_above = precision(annual$harvest_above_cv),
      n_age = length(aged), age_t = aged, age_count = age_count, age_n = rowSums(age_count),
      n_gsi = length(typed), gsi_t = typed, gsi_n = annual$gsi_n_assumed[typed],
      gsi_count = floor(annual$prop_copper * annual$gsi_n_assumed + 0.5)[typed],
      n_mr = length(marked), mr_t = marked, mr = annual$inriver_mr[marked],
      prec_mr = precision(annual$inriver_mr_cv[marked])
    ),
    columns(rbind(dipnet, series(annual$sonar * annual$prop_subsistence, 5, 3)), "run"),
    columns(rbind(series(annual$aerial, 1, 1), series(annual$tower, 6, 4)), "esc")
  )
}

jags_start <- function(chain, years) {
  list(
    .RNG.name = "base::Mersenne-Twister", .RNG.seed = 100 * seed + chain,
    lnalpha = runif(1, 1, 2.3), beta = runif(1, 1e-5, 5e-5), phi = runif(1, 0, 0.8),
    tau_w = runif(1, 4, 25), resid0 = 0, mean_log_R0 = 11, tau_R0 = runif(1, 4, 25),
    log_R = rnorm(years + 3, 11, 0.2), D_scale = runif(1, 0.1, 0.25),
    eta1 = c(2, 4, 4) + rnorm(3, 0, 0.2), eta2 = rep(0.03, 3),
    g = matrix(c(40, 200, 140, 8), years + 3, 4, byrow = TRUE),
    zeta1 = runif(1, 8, 30), zeta2 = runif(1, 2, 5), copper = rep(0.85, years),
    u_below = runif(years, 0.3, 0.6), u_above = runif(years, 0.2, 0.4),
    q = c(0.05, 0.9, 0.4, 0.2, 0.8, 0.1), tau_index = runif(4, 2, 10)
  )
}

run_jags <- function() {
  set.seed(seed)
  data <- jags_data()
  seconds <- cpu_seconds({
    starts <- lapply(1:2, jags_start, data$Y)
    model <- rjags::jags.model("benches/jags/copper.jags", data, starts, 2, n.adapt = 1000, quiet = TRUE)
    update(model, 4000, progress.bar = "none")
    raw <- rjags::coda.samples(model, c("lnalpha", "beta", "phi", "tau_w"), iterations, progress.bar = "none")
  })
  draws <- posterior::as_draws_df(raw)
  corrected <- draws$lnalpha + 1 / (2 * draws$tau_w * (1 - draws$phi^2))
  draws$s_msy <- corrected * (0.5 - 0.07 * corrected) / draws$beta
  list(draws = draws, seconds = seconds)
}

run_redd <- function(seed) {
  out <- tempfile()
  options <- c("--draws", 3000, "--max-draws", 24000, "--seed", seed, "--threads", 1, "--quiet", "--out", out)
  seconds <- cpu_seconds(status <- system2(redd, c("sample", file.path(folder, "full.redd"), options)))
  stopifnot(status == 0)
  file <- file.path(out, "draws.csv")
  wanted <- scan(file, "", sep = ",", nlines = 1, quiet = TRUE) %in% c(".chain", ".iteration", watched)
  draws <- read.csv(file, colClasses = ifelse(wanted, "numeric", "NULL"))
  list(draws = posterior::as_draws_df(draws), seconds = seconds)
}

rates <- function(runs) {
  size <- function(run, name) posterior::ess_bulk(posterior::extract_variable_matrix(run$draws, name))
  seconds <- sum(vapply(runs, function(run) run$seconds, 0))
  per_second <- vapply(watched, function(name) sum(vapply(runs, size, 0, name)), 0) / seconds
  c(cpu_seconds = seconds, per_second, lowest = min(per_second))
}

# A chain that lingers near phi = 1 can halve a run's ESS, so Redd's is taken over several seeds.
table <- rbind(Redd = rates(lapply(seed + 0:3, run_redd)), JAGS = rates(list(run_jags())))
ratio <- table["Redd", "lowest"] / table["JAGS", "lowest"]
cat("Bulk ESS per CPU second\n")
print(round(table, 2))
cat(sprintf("Redd is %.0f times JAGS on the lowest; the target is %d.\n", ratio, target_ratio))
quit(status = as.integer(ratio < target_ratio))

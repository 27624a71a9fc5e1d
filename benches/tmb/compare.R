# Fits one workload with TMB and with Redd, checks that they agree, and prints ratios of CPU time.
# From the repository's root: Rscript benches/tmb/compare.R REDD WORK_FOLDER MODEL YEARS...
suppressMessages(library(TMB))
source("benches/tmb/simulate.R")
arguments <- commandArgs(trailingOnly = TRUE)
redd <- arguments[1]
work <- arguments[2]
model <- arguments[3]
cpu <- function(expression) sum(system.time(expression)[c(1, 2, 4, 5)])

# A build that is already in the folder is reused, with the time that it took.
template <- file.path(work, paste0(model, ".cpp"))
timing <- file.path(work, paste0(model, ".seconds"))
if (!file.exists(timing)) {
  stopifnot(file.copy(file.path("benches/tmb", basename(template)), template, overwrite = TRUE))
  build <- sprintf("TMB::compile('%s', '-O2', framework = 'TMBad')", template)
  writeLines(format(cpu(system2("Rscript", c("-e", shQuote(build)), stdout = FALSE, stderr = FALSE))), timing)
}
dyn.load(dynlib(file.path(work, model)))

for (years in as.integer(arguments[-(1:3)])) {
  case <- workload(model, years, work)
  measure_tmb <- function() {
    whole <- cpu({
      objective <- MakeADFun(case$data, case$parameters, random = case$random, DLL = model, silent = TRUE)
      fit <- nlminb(objective$par, objective$fn, objective$gr, control = list(iter.max = 1e4, eval.max = 2e4))
      errors <- sdreport(objective, fit$par)
    })
    # One value and gradient of the joint objective, through TMB's leanest entry point.
    point <- objective$env$last.par.best
    repeats <- ceiling(5e4 / years)
    gradient <- cpu(for (i in seq_len(repeats)) objective$env$f(point + i * 1e-12, order = 1)) / repeats
    list(times = c(gradient, whole, as.numeric(readLines(timing))), fit = fit, errors = errors)
  }
  # The two take turns, and each keeps its best time.
  rounds <- lapply(seq_len(if (years > 100) 1 else 3), function(round) {
    tmb <- measure_tmb()
    ours <- run_redd(redd, "bench", case$spec)
    require_agreement(ours, tmb$fit$objective, tail(tmb$errors$value, 1), tail(tmb$errors$sd, 1))
    cbind(tmb$times, c(ours$gradient_s, ours$compile_s + ours$fit_s + ours$errors_s, ours$compile_s))
  })
  best <- Reduce(pmin, rounds)
  measures <- c("value and gradient", "estimates and standard errors", "text to callable code")
  cat(sprintf(
    "%-12s %4d years  %-30s TMB %10.3f ms  Redd %9.3f ms  %7.1f x\n",
    model, years, measures, 1e3 * best[, 1], 1e3 * best[, 2], best[, 1] / best[, 2]
  ), sep = "")
}

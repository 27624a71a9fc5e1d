# How Redd's costs grow with the size of a model. It needs GNU time.
# From the repository's root: Rscript benches/tmb/scale.R REDD WORK_FOLDER
source("benches/tmb/simulate.R")
arguments <- commandArgs(trailingOnly = TRUE)
work <- arguments[2]

measure <- function(spec, ...) {
  memory <- tempfile()
  timed <- tempfile()
  writeLines(paste("exec env time -f %M -o", shQuote(memory), shQuote(arguments[1]), '"$@"'), timed)
  Sys.chmod(timed, "755")
  runs <- lapply(1:3, function(run) {
    result <- run_redd(timed, "bench", spec, ...)
    c(
      lower_s = result$lower_s, compile_s = result$compile_s, gradient_s = result$gradient_s,
      fit_and_errors_s = sum(result$fit_s, result$errors_s), code_bytes = result$code_bytes,
      megabytes = as.numeric(readLines(memory)) / 1024
    )
  })
  Reduce(pmin, runs)
}

growth <- function(model, years, ...) {
  sizes <- sapply(years, function(each) measure(workload(model, each, work)$spec, ...))
  table <- cbind(sizes, sizes[, 2] / sizes[, 1])
  colnames(table) <- c(paste(model, years), "growth")
  print(format(as.data.frame(signif(table[sizes[, 1] > 0, ], 3)), scientific = FALSE, drop0trailing = TRUE))
}
growth("catch_at_age", c(500, 5000), "--no-fit")
growth("state_space", c(50, 500))

large <- function(name, table, lines) {
  write.csv(table, file.path(work, paste0(name, ".csv")), row.names = FALSE)
  spec <- file.path(work, paste0(name, ".redd"))
  writeLines(lines, spec)
  result <- measure(spec)
  seconds <- result[["compile_s"]] + result[["fit_and_errors_s"]]
  cat(sprintf("%s: %.2f s, %.0f MB\n", name, seconds, result[["megabytes"]]))
}
age <- sample(20, 1e6, replace = TRUE) + round(runif(1e6), 3)
large("million_observations", data.frame(age, length = round(90 * (1 - exp(-0.2 * age)) * rlnorm(1e6, 0, 0.1), 1)), c(
  'dim fish from rows of "million_observations.csv"',
  'data "million_observations.csv" { age[fish], length[fish] }',
  "param largest = 50  param k in (0, inf) = 0.5  param t0 = -0.5  param sigma in (0, inf) = 1",
  "observe lengths[i in fish]:",
  "  length[i] ~ lognormal(median = largest * (1 - exp(-k * (age[i] - t0))), sdlog = sigma)"
))
catch <- round(runif(1e5, 0, 100), 1)
biomass <- Reduce(function(b, taken) b + 0.5 * b * (1 - b / 1000) - taken, catch[-1e5], 1000, accumulate = TRUE)
large("long_recurrence", data.frame(step = 1:1e5, catch, index = round(biomass * rlnorm(1e5, 0, 0.1), 1)), c(
  'dim step from "long_recurrence.csv"',
  'data "long_recurrence.csv" { catch[step], index[step] }',
  "param r in (0, 1) = 0.6  param k in (0, inf) = 2000  param sigma in (0, inf) = 1",
  "let b[t in step] = if t == 1 then k else b[t - 1] + r * b[t - 1] * (1 - b[t - 1] / k) - catch[t - 1]",
  "observe survey[t in step]: index[t] ~ lognormal(median = b[t], sdlog = sigma)"
))

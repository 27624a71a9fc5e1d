# A residual bootstrap of the Kuskokwim model: Redd's whole process against TMB's refit loop alone.
# Usage, from the repository's root: Rscript benches/bootstrap/run.R REDD [REPLICATES]
suppressMessages(library(TMB))
args <- commandArgs(trailingOnly = TRUE)
if (!length(args)) stop("usage: Rscript benches/bootstrap/run.R REDD [REPLICATES]")
replicates <- if (length(args) > 1) as.integer(args[2]) else 1000L
folder <- "specs/kuskokwim"
read <- function(name) read.csv(file.path(folder, paste0(name, ".csv")))

harvest <- read("harvest")
index <- function(year) match(year, harvest$year) - 1L
long <- function(wide) {
  counts <- as.matrix(wide[-1])
  at <- which(counts > 0, arr.ind = TRUE)
  list(obs = log(counts[at]), year = index(wide$year[at[, 1]]), site = unname(at[, 2]) - 1L)
}
weir <- long(read("weir"))
aerial <- long(read("aerial"))
inriver <- read("inriver")
weekly <- read("weekly")
weekly <- weekly[weekly$net %in% c(1, 3, 5), ]
weekly$gear <- as.integer(weekly$net != 1)
weekly$cpue <- weekly$catch / weekly$effort
cpue <- aggregate(cbind(cpue, run_proportion) ~ year + gear, weekly, sum)
inriver_var <- function(run) log1p((inriver$sd / run)^2)

data <- list(
  harvest = harvest$total,
  weir_obs = weir$obs, weir_year = weir$year, weir_site = weir$site,
  aerial_obs = aerial$obs, aerial_year = aerial$year, aerial_site = aerial$site,
  cpue_obs = log(cpue$cpue / cpue$run_proportion),
  cpue_year = index(cpue$year), cpue_gear = cpue$gear,
  inriver_obs = log(inriver$run), inriver_year = index(inriver$year),
  inriver_var = inriver_var(inriver$run)
)
years <- nrow(harvest)
start <- list(
  log_trun = rep(12.5, years), log_wesc = rep(5, max(weir$site) + 1),
  log_aesc = rep(4, max(aerial$site) + 1), log_q = rep(-11, 2),
  log_cvw = 0, log_cva = 0, log_cvq = 0
)

# The build is not timed. Set TMB_BUILD to a folder to keep it between runs.
build <- Sys.getenv("TMB_BUILD", tempfile())
dir.create(build, showWarnings = FALSE, recursive = TRUE)
template <- file.path(build, "kuskokwim.cpp")
code <- readLines("benches/bootstrap/kuskokwim.cpp")
if (!file.exists(template) || !identical(readLines(template), code)) writeLines(code, template)
invisible(compile(template, flags = "-O2", framework = "TMBad"))
dyn.load(dynlib(file.path(build, "kuskokwim")))
model <- MakeADFun(data, start, DLL = "kuskokwim", silent = TRUE)
search <- function(from, scale = 1) {
  limits <- list(iter.max = 2000, eval.max = 4000)
  suppressWarnings(nlminb(from, model$fn, model$gr, scale = scale, control = limits))
}
base <- search(model$par)
residuals <- model$report(base$par)
# Scaling by the curvature at the fit is the most that nlminb can be told of it.
scale <- sqrt(diag(model$he(base$par)))

refit <- function(replicate) {
  for (term in c("weir", "aerial", "cpue", "inriver")) {
    name <- paste0(term, "_obs")
    own <- residuals[[paste0("r_", term)]]
    # The fit uses up the few in-river residuals, so both programs draw those from their distribution.
    new <- if (term == "inriver") rnorm(length(own), 0, sqrt(data$inriver_var)) else sample(own, replace = TRUE)
    model$env$data[[name]] <- data[[name]] - own + new
  }
  model$env$data$inriver_var <- inriver_var(exp(model$env$data$inriver_obs))
  exp(search(base$par, scale)$par[[years]])
}
set.seed(1)
tmb <- system.time(last_run <- vapply(seq_len(replicates), refit, 0))

redd <- function(threads, replicates) {
  out <- tempfile()
  command <- c(
    "bootstrap", file.path(folder, "revised.redd"), "--replicates", replicates,
    "--threads", threads, "--quiet", "--out", out
  )
  times <- replicate(5, system.time(stopifnot(system2(args[1], command) == 0)))
  rows <- read.csv(file.path(out, "bootstrap.csv"))
  list(
    cpu = min(times["user.child", ] + times["sys.child", ]), wall = min(times["elapsed", ]),
    last = rows[rows$name == "run" & rows$year %in% max(harvest$year), ]
  )
}
one <- redd(1, replicates)
two <- redd(2, replicates)
# Reading, compiling and the first fit, which take one thread however many there are.
overhead <- redd(1, 2)

# The two draw different random numbers, so their spreads agree only to sampling error.
stopifnot(
  abs(one$last$value / exp(base$par[[years]]) - 1) < 1e-4,
  abs(one$last$sd / sd(last_run) - 1) < 5 / sqrt(replicates),
  identical(one$last, two$last)
)
tmb_cpu <- tmb[["user.self"]] + tmb[["sys.self"]]
cat(sprintf(
  "%d refits: TMB %.2f s, Redd %.3f s of CPU: %.1f x\n",
  replicates, tmb_cpu, one$cpu, tmb_cpu / one$cpu
))
cat(sprintf(
  "Redd by the clock: %.3f s on one thread, %.3f s on two: %.2f x\n",
  one$wall, two$wall, one$wall / two$wall
))
cat(sprintf(
  "The refits alone: %.1f x TMB, and %.2f x again on two threads\n",
  tmb_cpu / (one$cpu - overhead$cpu), (one$wall - overhead$wall) / (two$wall - overhead$wall)
))

# Checks a run of specs/copper-state-space against the reference and the published report, and its
# diagnostics against the posterior package.
#
# Rscript copper_state_space.R CASE_FOLDER RESULTS_FOLDER FIRST_YEAR

arguments <- commandArgs(trailingOnly = TRUE)
case <- function(name) file.path(arguments[1], name)
result <- function(name) file.path(arguments[2], name)
analysis <- paste0(arguments[3], "-2018")

run <- jsonlite::read_json(result("sample.json"))
goal <- jsonlite::read_json(result("goal.json"))
reference <- jsonlite::read_json(case("reference.json"))$analyses[[analysis]]
label <- function(row) {
  if (length(row$index) == 0) row$name else sprintf("%s[%s]", row$name, paste(row$index, collapse = ","))
}
rows <- setNames(run$estimates, vapply(run$estimates, label, ""))
ours <- function(name) {
  patterns <- c(
    "^sigma_w$" = "sigma", "_age(\\d)$" = "[\\1]", "dipnet(\\d)$" = "dipnet[\\1]",
    "^sigma_(aerial|dipnet|subsistence|tower)$" = "sigma_index[\\1]", "^(\\d{4})$" = "escapement[\\1]"
  )
  for (pattern in names(patterns)) name <- sub(pattern, patterns[[pattern]], name)
  tolower(name)
}
expected <- c(reference$parameters, reference$reference_points, reference$escapement)
names(expected) <- ours(names(expected))

header <- scan(result("draws.csv"), "", sep = ",", nlines = 1, quiet = TRUE)
wanted <- header %in% c(".chain", ".iteration", ".draw", names(expected))
draws <- read.csv(result("draws.csv"), check.names = FALSE, colClasses = ifelse(wanted, "numeric", "NULL"))
draws <- posterior::as_draws_array(posterior::as_draws_df(draws))

# Each check is the share of its tolerance that was used.
checks <- data.frame()
check <- function(kind, name, gap, tolerance) {
  stopifnot(length(gap) == 1, is.finite(gap))
  checks <<- rbind(checks, data.frame(kind, name, used = abs(gap) / tolerance))
}

check("divergent share", "", run$divergences / run$draws, 0.002)
for (name in names(expected)) {
  row <- rows[[name]]
  target <- expected[[name]]
  x <- posterior::extract_variable_matrix(draws, name)
  for (measure in c("rhat", "ess_bulk", "ess_tail")) {
    theirs <- getExportedValue("posterior", measure)(x)
    check(paste(measure, "against posterior"), name, row[[measure]] / theirs - 1, 1e-8)
  }
  check("R-hat", name, max(row$rhat - 1, 0), 0.01)
  check("bulk ESS", name, 1 / row$ess_bulk, 1 / if (name %in% c("lnalpha", "beta", "phi", "s_msy")) 1000 else 400)
  spread <- target$q75 - target$q25
  check("median", name, row$quantiles[["0.5"]] - target$median, 0.2 * spread)
  for (percent in c(25, 75, 2.5, 97.5)) {
    key <- paste0("q", percent)
    gap <- row$quantiles[[as.character(percent / 100)]] - target[[key]]
    if (percent %in% c(25, 75)) {
      check("quartile", name, gap, 0.3 * spread)
    } else {
      check("95% limit", name, gap, 5 * sqrt(posterior::mcse_quantile(x, percent / 100)^2 + target$mcse[[key]]^2))
    }
  }
}
stopifnot(length(goal$proposed_range) == 2)
for (end in goal$proposed_range) {
  profiles <- reference$profiles[[as.character(end$escapement)]]
  for (kind in names(profiles)) {
    for (level in names(profiles[[kind]])) {
      check("profile", paste(kind, level, end$escapement), end[[kind]][[level]] - profiles[[kind]][[level]]$p, 0.05)
    }
  }
}

middle <- function(name) rows[[name]]$quantiles[["0.5"]]
published <- read.csv(case("published_parameters.csv"))
published <- published[published$analysis == analysis, ]
for (at in seq_len(nrow(published))) {
  name <- ours(published$parameter[at])
  relative <- name %in% c("alpha", "beta", "s_max", "s_eq", "s_msy")
  tolerance <- if (relative) 0.15 * published$median[at] else if (name == "phi") 0.08 else 0.04
  check("published median", name, middle(name) - published$median[at], tolerance)
}
optimal_yield <- if (analysis == "1980-2018") c(92, 85, 62, 75, 62, 44) else c(NA, NA, NA, NA, NA, 61)
found <- unlist(lapply(goal$proposed_range, `[[`, "optimal_yield"))
for (at in which(!is.na(optimal_yield))) {
  check("published profile", names(found)[at], found[[at]] - optimal_yield[at] / 100, 0.1)
}
if (analysis == "1980-2018") {
  annual <- read.csv(case("published_annual.csv"))
  series <- data.frame(
    column = c("total_run", "inriver_run", "escapement", "recruitment"),
    name = c("run", "inriver_run", "escapement", "recruits"),
    last = c(2018, 2018, 2018, 2014),
    tolerance = c(0.03, 0.06, 0.08, 0.15)
  )
  for (each in split(series, series$name)) {
    for (at in which(!is.na(annual[[each$column]]) & annual$year <= each$last)) {
      name <- sprintf("%s[%d]", each$name, annual$year[at])
      check(paste("published", each$name), name, middle(name) / annual[[each$column]][at] - 1, each$tolerance)
    }
  }
}

cat(analysis, ":", nrow(checks), "checks; the worst of each kind, as a share of its tolerance\n")
checks <- checks[order(-checks$used), ]
print(checks[!duplicated(checks$kind) | checks$used > 1, ], row.names = FALSE, digits = 2)
quit(status = as.integer(any(checks$used > 1)))

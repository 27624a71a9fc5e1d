# Fits and samples a spec from R, and reads the results.
# With redd on the PATH, or its path in $REDD: Rscript examples/ricker.R

redd <- function(...) {
  status <- system2(Sys.getenv("REDD", "redd"), shQuote(c(..., "--quiet")))
  if (status != 0) stop("redd exited with status ", status)
}

project <- file.path(tempdir(), "salmon")
spec <- file.path(project, "salmon.redd")
results <- file.path(project, "results")
redd("new", project, "--template", "ricker")

redd("fit", spec, "--out", results)
estimates <- read.csv(file.path(results, "estimates.csv"), row.names = "name")
residuals <- read.csv(file.path(results, "residuals.csv"))
print(estimates[c("value", "se")], digits = 4)

# The Ricker curve is a regression, so R can check the fit.
broods <- read.csv(file.path(project, "broods.csv"), comment.char = "#")
regression <- lm(log(recruits / spawners) ~ I(-spawners), broods)
stopifnot(
  abs(estimates[c("lnalpha", "beta"), "value"] / coef(regression) - 1) < 1e-7,
  abs(residuals$residual - resid(regression)) < 1e-7
)

redd("sample", spec, "--out", results)
draws <- posterior::as_draws_df(read.csv(file.path(results, "draws.csv"), check.names = FALSE))
draws <- posterior::subset_draws(draws, c("lnalpha", "beta", "sigma"))
print(posterior::summarise_draws(draws))

# With flat priors, the posterior of lnalpha is centred on its estimate.
error <- mean(draws$lnalpha) - estimates["lnalpha", "value"]
stopifnot(abs(error) < 5 * posterior::mcse_mean(draws$lnalpha))

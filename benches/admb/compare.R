# The whole process on Kuskokwim: Redd from text, against ADMB's already built executable.
# From the repository's root, with `admb` on the PATH: Rscript benches/admb/compare.R REDD WORK_FOLDER
# Set ADMB_MODEL to another template of this model, with its .dat beside it, to time that as well.
arguments <- commandArgs(trailingOnly = TRUE)
redd <- normalizePath(arguments[1])
spec <- normalizePath("specs/kuskokwim/revised.redd")
read <- function(name) read.csv(file.path(dirname(spec), paste0(name, ".csv")))

harvest <- read("harvest")
year <- function(calendar) match(calendar, harvest$year)
counts <- function(wide, source, scales_before) {
  at <- which(!is.na(wide[-1]), arr.ind = TRUE)
  cbind(source, year(wide$year[at[, 1]]), scales_before + at[, 2], as.matrix(wide[-1])[at], 0)
}
weirs <- counts(read("weir"), 1, 0)
surveys <- counts(read("aerial"), 2, max(weirs[, 3]))
weekly <- read("weekly")
weekly <- weekly[weekly$net %in% c(1, 3, 5), ]
weekly$gear <- 1 + (weekly$net != 1)
weekly$rate <- weekly$catch / weekly$effort
cpue <- aggregate(cbind(rate, run_proportion) ~ year + gear, weekly, sum)
marked <- read("inriver")
observations <- rbind(
  weirs, surveys, cbind(3, year(cpue$year), max(surveys[, 3]) + cpue$gear, cpue$rate / cpue$run_proportion, 0),
  cbind(4, year(marked$year), 0, marked$run, marked$sd / marked$run)
)
counted <- tapply(c(weirs[, 4], surveys[, 4]), factor(c(weirs[, 2], surveys[, 2]), seq_len(nrow(harvest))), sum)
sizes <- c(max(weirs[, 3]), max(surveys[, 3]) - max(weirs[, 3]), 2)
settings <- c(rep(c(5, 4, -11), sizes), rep(c(0, 0, -12), sizes), rep(c(7, 7, -9), sizes))
numbers <- c(nrow(harvest), sum(sizes), nrow(observations), harvest$total, log(harvest$total + counted), settings)

other <- Sys.getenv("ADMB_MODEL")
templates <- c("benches/admb/reconstruction.tpl", other[nzchar(other)])
stopifnot(file.copy(c(templates, sub("tpl$", "dat", templates[-1])), arguments[2], TRUE, copy.mode = FALSE))
setwd(arguments[2])
writeLines(sprintf("%.15g", c(numbers, t(observations))), "reconstruction.dat")

# One shell runs the command many times, so that starting the shell does not count.
cpu <- function(command, repeats = 20) {
  loop <- sprintf("for i in $(seq %d); do %s > /dev/null || exit; done", repeats, command)
  sum(system.time(stopifnot(system(loop) == 0))[4:5]) / repeats
}
for (model in sub("\\.tpl$", "", basename(templates))) {
  stopifnot(system2("admb", c("-f", model), stdout = FALSE, stderr = FALSE) == 0)
  commands <- c(paste0("./", model), paste(shQuote(redd), "fit", shQuote(spec), "--threads 1 --out results"))
  best <- apply(replicate(5, sapply(commands, cpu)), 1, min)
  estimates <- read.csv("results/estimates.csv")
  log_runs <- read.table(paste0(model, ".std"), skip = 1)[seq_len(nrow(harvest)), 3]
  stopifnot(abs(log(estimates$value[estimates$name == "run"]) - log_runs) < 1e-3)
  cat(sprintf(
    "kuskokwim, whole process (%s.tpl)  ADMB %.1f ms  Redd %.1f ms  %.1f x\n",
    model, 1e3 * best[1], 1e3 * best[2], best[1] / best[2]
  ))
}

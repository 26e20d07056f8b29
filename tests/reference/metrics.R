# Concordance on data with ties in time and in risk. metrics_sksurv.py reads the same data.
set.seed(5)
n <- 150
risk <- round(rnorm(n), 1)
data <- data.frame(risk, time = ceiling(12 * rexp(n, exp(0.8 * risk))), event = rbinom(n, 1, 0.7),
                   strata = sample(0:2, n, TRUE), weights = round(runif(n, 0.5, 2), 2),
                   cluster = sample(0:39, n, TRUE))
data$entry <- floor(data$time * runif(n)) * rbinom(n, 1, 0.7)

harrell <- function(options) {
  has <- function(name) name %in% options
  y <- with(data, if (has("entry")) Surv(entry, time, event) else Surv(time, event))
  columns <- as.list(data[setdiff(options, "entry")])
  fit <- do.call(concordancefit, c(list(y, data$risk, reverse = TRUE), columns))
  list(options = I(options), estimate = fit$concordance, se = sqrt(fit$var))
}
all <- c("entry", "strata", "weights", "cluster")
subsets <- lapply(0:15, function(bits) all[bitwAnd(bits, c(1, 2, 4, 8)) > 0])

uno <- function(...) {
  with(data, concordancefit(Surv(time, event), risk, timewt = "n/G2", reverse = TRUE, ...))$concordance
}

# Redistributing the censored rows' weights to the right gives the inverse censoring weights.
# rttright stops just short of each time, so it is asked half a day later.
horizons <- c(3, 8.5, 20)
censoring_weights <- rttright(Surv(time, event) ~ 1, data, times = floor(horizons) + 0.5)

write_reference("metrics", list(
  data = data, harrell = lapply(subsets, harrell),
  uno = list(plain = uno(), horizon = uno(ymax = 10), weights = uno(weights = data$weights)),
  horizons = horizons, censoring_weights = unname(censoring_weights)
))

# Survival curves from given log hazards: a Cox model whose one coefficient is held at 1.
set.seed(6)
n <- 80
log_hazard <- round(rnorm(n), 2)
data <- data.frame(log_hazard, time = ceiling(8 * rexp(n, exp(log_hazard))), event = rbinom(n, 1, 0.7),
                   strata = sample(c(3, 7), n, TRUE), weights = round(runif(n, 0.5, 2), 2))
data$entry <- floor(data$time * runif(n)) * rbinom(n, 1, 0.5)
new <- data.frame(log_hazard = c(-1, 0.5, 2), strata = c(7, 3, 7))
times <- c(0.5, 1, 4.5, 9, 500)

curves <- function(ties) {
  fit <- coxph(Surv(entry, time, event) ~ log_hazard + strata(strata), data, weights = weights,
               ties = ties, init = 1, iter.max = 0, robust = FALSE, model = TRUE)
  t(sapply(1:nrow(new), function(i) summary(survfit(fit, new[i, ]), times, extend = TRUE)$surv))
}

write_reference("losses", list(data = data, new = new, times = times,
                               efron = curves("efron"), breslow = curves("breslow")))

# Cox fits to one small data set, with every combination of the options.
set.seed(1)
n <- 150
d <- data.frame(a = round(rnorm(n), 3), b = rbinom(n, 1, 0.4), c = round(runif(n, 20, 80)))
d$time <- ceiling(15 * rexp(n, exp(0.5 * d$a - 0.4 * d$b)))
d$event <- rbinom(n, 1, 0.75)
d$entry <- floor(d$time * runif(n)) * rbinom(n, 1, 0.6)
d$strata <- sample(0:2, n, TRUE)
d$weights <- round(runif(n, 0.3, 3), 2)
d$frequency <- sample(1:4, n, TRUE)
d$offset <- round(rnorm(n, 0, 0.3), 3)

describe <- function(fit) {
  list(coef = unname(coef(fit)), se = unname(sqrt(diag(vcov(fit)))), log_likelihood = fit$loglik,
       wald = unname(fit$wald.test), score = fit$score, r_squared = unname(summary(fit)$rsq))
}

options <- c("entry", "strata", "weights", "frequency", "offset")
fits <- list()
for (ties in c("efron", "breslow")) for (code in 0:31) {
  used <- options[bitwAnd(code, 2^(0:4)) > 0]
  rows <- if ("frequency" %in% used) d[rep(1:n, d$frequency), ] else d
  if (!"weights" %in% used) rows$weights <- 1
  formula <- paste(if ("entry" %in% used) "Surv(entry, time, event)" else "Surv(time, event)",
                   "~ a + b + c", if ("strata" %in% used) "+ strata(strata)",
                   if ("offset" %in% used) "+ offset(offset)")
  fit <- coxph(as.formula(formula), rows, weights = weights, ties = ties, robust = FALSE)
  fits[[length(fits) + 1]] <- c(list(ties = ties, used = I(used)), describe(fit))
}

steps <- lapply(0:2, function(k) describe(suppressWarnings(
  coxph(Surv(time, event) ~ a + b + c, d, init = c(0.2, -0.1, 0.01), iter.max = k))))

real <- list(
  flchain = coxph(Surv(futime, death) ~ age + sex + log(kappa) + strata(mgus), flchain),
  lung = coxph(Surv(time, status == 2) ~ factor(sex) + age + age:factor(sex) + wt.loss, lung),
  heart = coxph(Surv(start, stop, event) ~ age + surgery + transplant, heart))

write_reference("coxph", list(data = d, fits = fits, steps = steps, real = lapply(real, describe)))

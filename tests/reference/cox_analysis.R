# Baselines, curves, residuals, robust errors, cox.zph, exact ties and the discrete hazard.
set.seed(7)
n <- 60
rows <- data.frame(
  x = round(rnorm(n, 5), 2), z = rbinom(n, 1, 0.5), g = sample(c("a", "b", "c"), n, TRUE),
  s = sample(1:2, n, TRUE), w = round(runif(n, 0.5, 2), 2), o = round(rnorm(n, 1, 0.3), 2),
  id = sample(1:25, n, TRUE), f = sample(1:3, n, TRUE), event = rbinom(n, 1, 0.75)
)
rows$time <- ceiling(8 * rexp(n, exp(0.6 * (rows$x - 5) - 0.5 * rows$z)))
rows$start <- floor(rows$time * runif(n)) * rbinom(n, 1, 0.6)
new <- data.frame(x = c(4, 5.5, 7), z = c(0, 1, 1), g = c("a", "c", "b"), s = c(1, 2, 1),
                  o = c(1, 0.5, 1.2))
times <- c(0.5, 1, 4.5, 9, 100)
control <- coxph.control(eps = 1e-11, toler.chol = 1e-12)
short <- function(values) signif(unname(unclass(values)), 11)

curves <- function(fit, ...) {
  each <- lapply(seq_len(nrow(new)), function(i) survfit(fit, new[i, ], ...))
  at <- lapply(each, summary, times = times, extend = TRUE)
  values <- sapply(c("surv", "std.err", "lower", "upper"),
                   function(name) unlist(lapply(at, `[[`, name)), simplify = FALSE)
  c(values, list(quantiles = t(sapply(each, function(curve) unlist(quantile(curve, 0.5))))))
}

analyse <- function(fit) {
  by_time <- function(kind) short(resid(fit, kind))
  steps <- survfit(fit, censor = FALSE, se.fit = FALSE)
  list(
    coef = coef(fit), vcov = vcov(fit), wald = c(fit$wald.test),
    concordance = fit$concordance[c("concordance", "std")],
    risk = predict(fit, new, reference = "sample"),
    baseline = steps$cumhaz,
    curves = list(
      default = curves(fit, conf.type = "log-log"),
      breslow = curves(fit, ctype = 1, conf.type = "log"),
      efron = curves(fit, ctype = 2, conf.type = "plain"),
      arcsine = curves(fit, conf.type = "arcsin"),
      product = curves(fit, stype = 1)
    ),
    residuals = sapply(
      c("martingale", "deviance", "score", "dfbeta", "dfbetas", "schoenfeld", "scaledsch"),
      by_time, simplify = FALSE
    ),
    zph = sapply(c("km", "rank", "identity", "log"),
                 function(transform) cox.zph(fit, transform)$table, simplify = FALSE),
    zph_columns = cox.zph(fit, sqrt, terms = FALSE)$table
  )
}

plain <- Surv(time, event) ~ x + z + g
counting <- Surv(start, time, event) ~ x + z + g + strata(s) + offset(o)
fits <- list()
for (ties in c("efron", "breslow")) {
  fits[[paste("plain", ties)]] <- analyse(coxph(plain, rows, ties = ties, control = control))
  fits[[paste("full", ties)]] <- analyse(
    coxph(counting, rows, weights = w, cluster = id, ties = ties, control = control)
  )
}

exact <- function(formula, data) {
  fit <- coxph(formula, data, ties = "exact", control = control)
  list(coef = fit$coefficients, vcov = fit$var, log_likelihood = fit$loglik, score = c(fit$score),
       martingale = short(fit$residuals))
}

# One row for each person and period with an event, less the periods in which everyone fails.
periods <- merge(rows, setNames(unique(rows[rows$event == 1, c("s", "time")]), c("s", "period")))
periods <- subset(periods, start < period & period <= time)
periods$y <- periods$event * (periods$time == periods$period)
periods$slot <- 1000 * periods$s + periods$period
periods <- subset(periods, ave(y, slot) < 1)
logistic <- glm(y ~ 0 + factor(slot) + x + z + offset(o), binomial, periods, weights = f,
                control = glm.control(1e-14))
influence <- rowsum(model.matrix(logistic) * periods$f * resid(logistic, "response"), periods$id)

write_reference("cox_analysis", list(
  rows = rows, new = new, times = times, fits = fits,
  weighted_vcov = vcov(coxph(counting, rows, weights = w, control = control)),
  greenwood = summary(survfit(Surv(time, event) ~ 1, rows), times[1:4])[c("surv", "std.err")],
  discrete = list(
    plain = exact(plain, rows),
    # R enumerates the subsets for start-stop rows, so the strata must be small.
    counting = exact(Surv(start, time, event) ~ x + z + strata(s, g) + offset(o),
                     rows[rep(seq_len(n), 1 + (rows$f == 3)), ])
  ),
  logistic = list(
    coef = coef(logistic), vcov = short(vcov(logistic)), slots = sort(unique(periods$slot)),
    log_likelihood = c(logLik(logistic)),
    robust_se = sqrt(diag(crossprod(influence %*% vcov(logistic))))
  )
))

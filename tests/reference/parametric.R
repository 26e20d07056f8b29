# survreg, for each family and kind of censoring, and for its options.
set.seed(4)
n <- 120
d <- data.frame(x = round(rnorm(n), 2), g = rep(c("a", "b", "c"), n / 3), id = rep(1:40, each = 3),
                w = round(runif(n, 0.5, 2), 1), o = round(rnorm(n, 0, 0.2), 2))
t <- round(exp(1 + 0.5 * d$x - 0.4 * (d$g == "b") + 0.6 * log(rexp(n))), 3) + 0.001
look <- round(rexp(n, 1 / 5), 3) + 0.001
d$time <- pmin(t, look)
d$event <- as.integer(t <= look)
ends <- list(
  right = list(d$time, ifelse(t <= look, t, NA)),
  left = list(ifelse(t > look / 4, t, NA), pmax(t, round(look / 4, 5))),
  interval = list(ifelse(t > 0.5, floor(2 * t) / 2, NA), floor(2 * t) / 2 + 0.5),
  current = list(ifelse(t > look, look, NA), ifelse(t > look, NA, look)))
pick <- cbind(1:n, rep(1:4, n / 4))
ends$mixed <- lapply(1:2, function(side) sapply(ends, `[[`, side)[pick])
for (kind in names(ends)) d[paste0(kind, c("_lower", "_upper"))] <- ends[[kind]]

control <- survreg.control(rel.tolerance = 1e-13, maxiter = 100)
describe <- function(fit) {
  quantile <- predict(fit, d[1:3, ], type = "quantile", p = c(0.1, 0.5, 0.9), se.fit = TRUE)
  list(coef = I(unname(coef(fit))), scale = unname(fit$scale), vcov = unname(fit$var),
       log_likelihood = fit$loglik, aic = AIC(fit),
       quantile = unname(quantile$fit), quantile_se = unname(quantile$se.fit))
}
fits <- list()
for (family in c("weibull", "exponential", "lognormal", "loglogistic")) for (kind in names(ends)) {
  y <- Surv(ends[[kind]][[1]], ends[[kind]][[2]], type = "interval2")
  fits[[paste(family, kind)]] <- describe(survreg(y ~ x + g, d, dist = family, control = control))
}

right <- Surv(d$time, d$event)
options <- list(
  weights = survreg(right ~ x + g + offset(o), d, weights = w, control = control),
  robust = survreg(right ~ x + g, d, weights = w, model = TRUE, control = control),
  cluster = survreg(right ~ x + g, d, cluster = id, control = control),
  fixed = survreg(right ~ x + g, d, scale = 0.5, control = control),
  strata = survreg(right ~ x + g + strata(g), d, control = control),
  no_intercept = survreg(right ~ x + o + w + id - 1, d, control = control))

# With robust = TRUE, survreg leaves the weights out of the influences, so that doubling them all
# would halve its errors.
options$robust$var <- crossprod(d$w * residuals(options$robust, "dfbeta"))

small <- coxph(right ~ x, d)
large <- coxph(right ~ x + g, d)
write_reference("parametric", list(
  data = d, fits = fits, options = lapply(options, describe),
  anova_survreg = anova(survreg(right ~ x, d), survreg(right ~ x + g, d))$Deviance[2],
  anova_cox = anova(small, large)$Chisq[2],
  cox_score = coxph(right ~ x + g, d, init = c(coef(small), 0, 0))$score,
  logrank = survdiff(Surv(ceiling(time), event) ~ g, d)$chisq))

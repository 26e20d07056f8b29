# Curves, log-rank tests and tables of counts, on simulated rows that are stored with the answers.
set.seed(6)
n <- 60
d <- data.frame(group = rep(c("a", "b", "c"), 20), centre = sample(1:3, n, TRUE))
d$time <- ceiling(rexp(n, c(a = 0.05, b = 0.08, c = 0.12)[d$group]))
d$event <- rbinom(n, 1, 0.75)
d$entry <- ifelse(runif(n) < 0.5, 0, floor(runif(n) * d$time))
d$whole <- sample(1:3, n, TRUE)
d$fraction <- round(runif(n, 0.3, 2), 2)
d$family <- sample(1:20, n, TRUE)
times <- c(0.5, 3, 7.5, 12, 20)
p <- c(0.25, 0.5, 0.75)

describe <- function(fit) {
  means <- rbind(summary(fit, rmean = 18)$table)
  at <- summary(fit, times = times, extend = TRUE)
  q <- quantile(fit, p)
  list(time = fit$time, at_risk = fit$n.risk, events = fit$n.event, censored = fit$n.censor,
       survival = fit$surv, se = if (fit$logse) fit$std.err * fit$surv else fit$std.err,
       lower = fit$lower, upper = fit$upper, cumulative_hazard = fit$cumhaz,
       cumulative_hazard_se = fit$std.chaz,
       at = list(survival = at$surv, se = at$std.err, lower = at$lower, upper = at$upper),
       quantile = lapply(q, function(x) c(t(x))), median_upper = I(unname(means[, 9])),
       mean = I(unname(means[, "rmean"])), mean_se = I(unname(means[, "se(rmean)"])))
}
right <- Surv(time, event) ~ group
late <- Surv(entry, time, event) ~ group
fits <- list(
  "log-log" = survfit(right, d, conf.type = "log-log"),
  log = survfit(right, d, conf.type = "log"),
  linear = survfit(right, d, conf.type = "plain"),
  arcsine = survfit(right, d, conf.type = "arcsin", conf.int = 0.9),
  pooled = survfit(Surv(time, event) ~ 1, d, conf.type = "log"),
  entry = survfit(late, d, conf.type = "log"),
  conditional = survfit(late, d, conf.type = "log", start.time = 3),
  whole = survfit(right, d, weights = whole, conf.type = "log"),
  fraction = survfit(right, d, weights = fraction, conf.type = "log"),
  not_robust = survfit(late, d, weights = fraction, robust = FALSE, conf.type = "log"),
  cluster = survfit(late, d, weights = fraction, cluster = family, conf.type = "log"),
  aalen = survfit(right, d, stype = 2, ctype = 1, conf.type = "log-log")
)
# survival 3.5 passes this error off as that of exp(-H) too, so only the hazard's is kept.
aalen_cluster <- survfit(late, d, cluster = family, stype = 2, ctype = 1)$std.chaz

compare <- function(formula, rho) {
  test <- survdiff(formula, d, rho = rho)
  list(statistic = test$chisq, observed = rowSums(cbind(test$obs)),
       expected = rowSums(cbind(test$exp)), covariance = test$var)
}
pairs <- combn(c("a", "b", "c"), 2, function(two) survdiff(right, d[d$group %in% two, ])$chisq)
d$null <- exp(-0.04 * d$time^1.1)
one <- survdiff(Surv(time, event) ~ offset(null), d)

result <- function(test) {
  list(statistic = unname(test$statistic), df = unname(test$parameter), p_value = test$p.value,
       odds_ratio = c(unname(test$estimate), test$conf.int))
}
two <- rbind(c(12, 5), c(7, 16))
wide <- rbind(c(6, 2, 9, 1), c(3, 8, 2, 4), c(1, 5, 3, 7))
square <- rbind(c(10, 4, 1), c(9, 12, 6), c(3, 2, 8))
layers <- aperm(UCBAdmissions, c(3, 1, 2))

write_reference("curves", list(
  data = d[names(d) != "null"], times = times, p = p, fits = lapply(fits, describe),
  aalen_cluster = aalen_cluster,
  logrank = list(
    plain = compare(right, 0), rho = compare(right, 1.5),
    strata = compare(Surv(time, event) ~ group + strata(centre), 0),
    strata_rho = compare(Surv(time, event) ~ group + strata(centre), 1),
    pairs = pairs, holm = p.adjust(pchisq(pairs, 1, lower.tail = FALSE), "holm"),
    one_sample = list(statistic = one$chisq, observed = one$obs, expected = one$exp)
  ),
  tables = list(two = two, wide = wide, square = square, layers = unclass(unname(layers))),
  contingency = list(
    pearson = result(chisq.test(two, correct = FALSE)), yates = result(chisq.test(two)),
    pearson_wide = result(suppressWarnings(chisq.test(wide))),
    fisher = result(fisher.test(two)), fisher_less = result(fisher.test(two, alternative = "less")),
    fisher_wide = result(fisher.test(wide, workspace = 2e6)),
    fisher_square = result(fisher.test(square)),
    mcnemar = result(mcnemar.test(two, correct = FALSE)),
    mcnemar_corrected = result(mcnemar.test(two)), bowker = result(mcnemar.test(square)),
    mantel_haenszel = result(mantelhaen.test(UCBAdmissions, correct = FALSE)),
    mantel_haenszel_corrected = result(mantelhaen.test(UCBAdmissions, conf.level = 0.9))
  )
))

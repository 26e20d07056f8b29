# Competing risks on mgus2, whose times are whole months: survival, cmprsk and riskRegression.
suppressMessages({ library(cmprsk); library(riskRegression) })
m <- transform(mgus2, cause = ifelse(pstat == 1, 1, 2 * death), w = 0.5 + id %% 7 / 4, site = id %% 40,
               start = pmin(id %% 30, ptime - 1), old = age > 70, male = as.numeric(sex == "M"))
m$state <- factor(m$cause, 0:2)
times <- c(12, 60, 121.5, 240)
new <- data.frame(age = c(55, 80), male = 0:1, old = c(FALSE, TRUE))

curves <- function(fit) {
  at <- summary(fit, times = times)
  list(incidence = at$pstate[, 2:3], se = at$std.err[, 2:3])
}
# The area under each curve, and its error from the rows' influence on the curves.
lost <- function(fit, tau) {
  width <- diff(pmin(c(fit$time, Inf), tau))
  influence <- fit$influence.pstate[, -1, 2:3]
  list(estimate = colSums(width * fit$pstate[, 2:3]),
       se = sqrt(colSums(apply(influence, c(1, 3), function(row) sum(width * row))^2)))
}
# survfit ignores `cluster` for these curves, so its rows' influences are added up here.
clustered <- function(fit) {
  influence <- fit$influence.pstate[, findInterval(times, fit$time) + 1, 2:3]
  list(incidence = curves(fit)$incidence, se = apply(influence, 2:3, function(rows) sqrt(sum(rowsum(rows, m$site)^2))))
}
incidence <- list(
  plain = curves(survfit(Surv(ptime, state) ~ sex, m)),
  weights = curves(survfit(Surv(ptime, state) ~ sex, m, weights = w)),
  cluster = clustered(survfit(Surv(ptime, state) ~ 1, m, influence = TRUE)),
  entry = curves(survfit(Surv(start, ptime, state) ~ sex, m, id = id)),
  lost = lost(survfit(Surv(ptime, state) ~ 1, m, influence = TRUE), 200))

gray <- function(...) unname(cuminc(m$ptime, m$cause, ...)$Tests[, "stat"])
gray <- list(plain = gray(m$sex), rho = gray(m$site %% 4, rho = 1), strata = gray(m$site %% 3, m$old, rho = -0.5))

x <- cbind(m$age, m$male)
published <- function(...) {
  fit <- crr(m$ptime, m$cause, x, gtol = 1e-12, maxiter = 50, ...)
  predicted <- predict(fit, as.matrix(new[1:2]))
  list(coef = unname(fit$coef), se = sqrt(diag(fit$var)), log_likelihood = fit$loglik,
       incidence = t(predicted[findInterval(times, predicted[, 1]), -1]))
}
expanded <- function(left, strata = "") {
  rows <- finegray(as.formula(paste(left, "~ age + male + I(old)", strata)), m, id = id, etype = "1")
  model <- paste("Surv(fgstart, fgstop, fgstatus) ~ age + male", sub("old", "`I(old)`", strata))
  list(coef = unname(coef(coxph(as.formula(model), rows, weights = fgwt, ties = "breslow", eps = 1e-11))))
}
fine_gray <- list(first = published(), second = published(failcode = 2), groups = published(cengroup = m$sex),
                  entry = expanded("Surv(start, ptime, state)"),
                  entry_and_strata = expanded("Surv(start, ptime, state)", "+ strata(old)"))

fit <- coxph(Surv(ptime, state) ~ age + male, m, id = id, ties = "breslow", eps = 1e-11)
cause_specific <- list(coef = unname(coef(fit)), states = summary(survfit(fit, new), times = times)$pstate)

risk <- outer(plogis(m$age / 50 - m$male / 3 - 3), c(0.5, 1))
score <- Score(list(risk), Hist(ptime, cause) ~ 1, m[c("ptime", "cause")], times = c(60, 120), cause = 1,
               null.model = FALSE, se.fit = FALSE)

write_reference("competing", list(incidence = incidence, gray = gray, fine_gray = fine_gray,
  cause_specific = cause_specific, auc = score$AUC$score$AUC, brier = score$Brier$score$Brier))

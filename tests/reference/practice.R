# tt(), frailty(), covariate paths, conditional curves, term tests and the errors of risks.
tight <- coxph.control(eps = 1e-12, toler.chol = 1e-13, iter.max = 100, outer.max = 100)
brief <- function(fit) list(coef = unname(coef(fit)), se = unname(sqrt(diag(vcov(fit)))),
                            loglik = fit$loglik[2], score = fit$score, rscore = c(fit$rscore, NA)[1])
v <- transform(veteran, w = 0.5 + age %% 3, id = seq_along(age) %/% 3)
by_log <- function(x, t, ...) x * log(t)
tt <- list(
  log = coxph(Surv(time, status) ~ karno + tt(karno), v, tt = by_log, control = tight),
  factor = coxph(Surv(time, status) ~ celltype + tt(celltype), v, control = tight,
                 tt = function(x, t, ...) model.matrix(~x)[, -1] * log(t)),
  steps = coxph(Surv(time, status) ~ offset(age / 100) + tt(karno), v, control = tight,
                tt = function(x, t, ...) x * outer(findInterval(t, c(30, 90)), 0:2, "==")),
  spline = coxph(Surv(time, status) ~ karno + tt(karno), v, control = tight,
                 tt = function(x, t, ...) x * splines::ns(t, knots = 80, Boundary.knots = c(5, 400))),
  mixed = coxph(Surv(time, status) ~ karno + tt(karno) + strata(trt), v,
                weights = w, cluster = id, tt = by_log, control = tight))

# The kidney data are from McGilchrist and Aisbett (1991), through R's survival (LGPL).
k <- kidney[c("id", "time", "status", "age", "sex")]
shared <- function(fit) list(coef = unname(coef(fit)[1:2]), se = sqrt(diag(fit$var))[1:2],
                             effects = unname(coef(fit)[-(1:2)]), variance = fit$history[[1]]$theta,
                             loglik = fit$history[[1]]$c.loglik, martingale = unname(resid(fit)))
frailty <- list(
  data = k,
  fixed = shared(coxph(Surv(time, status) ~ age + sex + frailty(id, theta = 0.5, sparse = FALSE), k, control = tight)),
  free = shared(coxph(Surv(time, status) ~ age + sex + frailty(id, sparse = FALSE, eps = 1e-10), k, control = tight)),
  strata = shared(coxph(Surv(time, status) ~ age + sex + strata(age > 45) + offset(age / 50) +
                          frailty(id, theta = 2, sparse = FALSE), k, control = tight)))
frailty$strata$martingale <- NULL  # with strata and a penalty, R gives values such as -343

changing <- coxph(Surv(start, stop, event) ~ age + transplant + strata(surgery), heart, control = tight)
path <- data.frame(id = c(1, 1, 2, 2, 2), start = c(0, 50, 10, 30, 200), stop = c(50, 900, 30, 200, 900),
                   event = 0, age = c(-5, -5, 3, 3, 4), transplant = factor(c(0, 1, 0, 1, 1)), surgery = c(0, 0, 0, 0, 1))
times <- c(20, 50, 100, 400, 800)
along <- lapply(1:2, function(i) {
  entry <- min(path$start[path$id == i])  # R counts a path's time from its first start
  curve <- survfit(changing, path[path$id == i, ], id = id)
  summary(curve, times = times - entry * (min(curve$time) < entry), extend = TRUE)[c("surv", "std.err")]
})

plain <- coxph(Surv(time, status) ~ karno + celltype + age, v, control = tight)
new <- data.frame(karno = c(40, 80), celltype = c("adeno", "large"), age = 60)
given <- summary(survfit(plain, new, start.time = 60.5), times = c(100, 200))
clustered <- coxph(Surv(time, status) ~ karno + age, v, weights = w, cluster = id, init = c(-0.02, 0), control = tight)
write_reference("practice", list(
  tt = lapply(tt, brief), frailty = frailty, path = path, times = times, along = along,
  given = list(survival = c(given$surv), se = c(given$std.err)),
  terms = drop1(plain, test = "Chisq")$LRT[-1], rscore = clustered$rscore[1],
  risk_se = unname(predict(plain, new, se.fit = TRUE)$se.fit)))

# Validation, calibration and standardised curves by plain refits to the rows in draws.json.
suppressMessages({ library(cmprsk); library(riskRegression); library(splines) })
v <- transform(veteran, cause = status * (1 + age %% 2))
samples <- apply(jsonlite::read_json("tests/reference/draws.json", TRUE), 1, function(k) v[rep(1:137, k), ])
horizon <- 90
columns <- function(d) cbind(d$karno, d$age, d$trt)
tight <- coxph.control(eps = 1e-11)
incidence <- function(fit, x, time) { p <- predict(fit, x); p[findInterval(time, p[, 1]), -1] }

# Each maps training rows to functions of other rows: the log risk, the risk, and the slope.
models <- list(
  coxph = function(d) {
    fit <- coxph(Surv(time, status) ~ karno + age + trt, d, control = tight, model = TRUE)
    list(lp = function(new) predict(fit, new), risk = function(new, time) 1 - c(summary(survfit(fit, new), times = time)$surv),
         slope = function(new, lp) coef(coxph(Surv(time, status) ~ lp, new, control = tight)),
         curve = function(new) survfit(fit, new))
  },
  survreg = function(d) {
    fit <- survreg(Surv(time, status) ~ karno + age + trt, d)
    list(lp = function(new) -predict(fit, new, type = "lp"),
         risk = function(new, time) psurvreg(time, predict(fit, new, type = "lp"), fit$scale),
         slope = function(new, lp) -coef(survreg(Surv(time, status) ~ lp, new))[2])
  },
  fine_gray = function(d) {
    fit <- crr(d$time, d$cause, columns(d), gtol = 1e-12, maxiter = 50)
    list(lp = function(new) drop(columns(new) %*% fit$coef), risk = function(new, time) incidence(fit, columns(new), time),
         slope = function(new, lp) crr(new$time, new$cause, lp, gtol = 1e-12, maxiter = 50)$coef)
  })

measures <- function(model, d, competing) {
  lp <- round(model$lp(d), 10)
  d$code <- if (competing) d$cause else d$status
  pairs <- concordance(Surv(ifelse(code == 2, 1e9, time), code == 1) ~ lp, d, reverse = TRUE)$concordance
  score <- Score(list(round(model$risk(d, horizon), 12)), Hist(time, code) ~ 1, d[c("time", "code")], times = horizon,
                 cause = 1, null.model = FALSE, se.fit = FALSE)
  unname(c(pairs, model$slope(d, lp), score$Brier$score$Brier, score$AUC$score$AUC))
}
standardised <- function(model, d) sapply(1:2, function(arm) mean(model$risk(transform(d, trt = arm), horizon)))
area <- function(model, d) sapply(1:2, function(arm)
  mean(summary(model$curve(transform(d, trt = arm)), rmean = 200)$table[, "rmean"]))

calibration <- function(model, d, competing) {
  risk <- model$risk(d, horizon)
  x <- log(-log(1 - risk))
  knots <- quantile(x, c(0.1, 0.5, 0.9))
  d$basis <- ns(x, knots = knots[2], Boundary.knots = knots[-2])
  observed <- if (competing) incidence(crr(d$time, d$cause, d$basis, gtol = 1e-12, maxiter = 50), d$basis, horizon)
    else 1 - c(summary(survfit(coxph(Surv(time, status) ~ basis, d, control = tight, model = TRUE), d), times = horizon)$surv)
  overall <- summary(survfit(Surv(time, factor(if (competing) cause else status)) ~ 1, d), times = horizon)$pstate[2]
  unname(c(mean(abs(observed - risk)), quantile(abs(observed - risk), c(0.5, 0.9)), overall / mean(risk)))
}

found <- sapply(names(models), simplify = FALSE, function(name) {
  make <- models[[name]]
  competing <- name == "fine_gray"
  first <- make(v[c(TRUE, FALSE), ])
  list(apparent = measures(make(v), v, competing),
       replicates = t(sapply(samples, function(d) c(measures(make(d), d, competing), measures(make(d), v, competing)))),
       evaluated = t(sapply(c(list(v), samples), function(d) measures(first, d, competing))),
       calibration = rbind(calibration(make(v), v, competing), calibration(first, v, competing)),
       standardised = t(sapply(c(list(v), samples), function(d) standardised(make(d), d))))
})
found$areas <- t(sapply(c(list(v), samples), function(d) area(models$coxph(d), d)))
set.seed(1)
found$rms <- rms::validate(rms::cph(Surv(time, status) ~ karno + age + trt, v, x = TRUE, y = TRUE), B = 4000)[c("Dxy", "Slope"), 1:5]
write_reference("analyses", found)

# Seeded formulas of numbers, factors, booleans and strata, as coxph and survreg fit them.
set.seed(1)
n <- 250
d <- data.frame(x = round(rnorm(n), 2), z = round(runif(n, 1, 3), 2), f = sample(c("a", "b", "c"), n, TRUE),
                g = sample(c("u", "v"), n, TRUE), b = runif(n) < 0.5, m = runif(n) < 0.45,
                s = sample(c("p", "q"), n, TRUE), w = round(runif(n, 0.5, 2), 1), event = rbinom(n, 1, 0.85))
d$time <- ceiling(20 * rweibull(n, 1.5, exp(0.3 * d$x + 0.3 * d$b))) / 10
d$start <- floor(10 * d$time * runif(n, 0, 0.5)) / 10

term <- function() {
  atoms <- c("x", "z", "f", "g", "b", "m", "I(z > 2)")
  parts <- sample(atoms, sample(1:3, 1, prob = c(3, 5, 2)))
  if (runif(1) < 0.15) parts <- sample(c(head(parts, 2), "strata(s)"))
  if (length(parts) == 3 && runif(1) < 0.4) {
    shape <- sample(c("(%s + %s + %s)^2", "(%s + %s):%s", "%s / (%s + %s)", "(%s + %s) / %s", "(%s + %s) * %s"), 1)
    return(do.call(sprintf, as.list(c(shape, parts))))
  }
  paste0(parts, c(sample(c(":", "*", "/"), length(parts) - 1, TRUE), ""), collapse = "")
}

# A basis for every term's own indicators and products.
span <- function(formula, cox) {
  labels <- setdiff(attr(terms(formula), "term.labels"), "strata(s)")
  blocks <- lapply(labels, function(label) model.matrix(reformulate(c(label, "0")), d))
  constant <- cox || attr(terms(formula), "intercept")
  independent(do.call(cbind, c(list(matrix(1, n, constant)), blocks)))
}
independent <- function(x) { q <- qr(x); x[, sort(q$pivot[seq_len(q$rank)]), drop = FALSE] }

fit_one <- function(cox) {
  right <- paste(c(replicate(sample(1:3, 1), term()), if (runif(1) < 0.2) "strata(s)"), collapse = " + ")
  right <- paste0(right, if (runif(1) < 0.3) " - 1")
  weighted <- runif(1) < 0.5
  left <- if (cox && runif(1) < 0.5) "Surv(start, time, event)" else "Surv(time, event)"
  family <- if (!cox) sample(c("weibull", "lognormal"), 1)
  d$weight <- if (weighted) d$w else rep(1, n)
  fitter <- function(formula) suppressWarnings(
    if (cox) coxph(formula, d, weights = weight, robust = FALSE, x = TRUE, iter.max = 50)
    else survreg(formula, d, weights = weight, dist = family, x = TRUE, maxiter = 100))
  formula <- as.formula(paste(left, "~", right))
  fit <- fitter(formula)
  strata <- if (grepl("strata", right)) "+ strata(s)"
  rank_of <- function(x) qr(cbind(x, if (cox) model.matrix(~ s, d)[, c(TRUE, !is.null(strata))]))$rank

  # R takes a margin to be present if an earlier term contains it, even times a number, and so
  # leaves columns out of `x:f + f:g`. Its fit to all of the terms' columns is stored for those.
  d$all <- span(formula, cox)
  complete <- rank_of(fit$x) == rank_of(d$all)
  # survreg cannot be relied on to converge beside a column that others determine.
  if (!cox && complete) d$all <- independent(fit$x)
  if (!complete || !cox) fit <- fitter(as.formula(paste(left, "~ all - 1", strata)))
  rank <- sum(!is.na(coef(fit)))
  has_constant <- !cox && qr(cbind(1, d$all))$rank == rank
  null <- if (cox) fit$loglik[1] else if (has_constant) fitter(as.formula(paste(left, "~ 1", strata)))$loglik[2]
  list(formula = paste(left, "~", right), family = if (cox) NA else family, weighted = weighted,
       log_likelihood = fit$loglik[2], null = if (is.null(null)) NA else null, rank = rank,
       df = rank - has_constant, as_in_r = complete)
}

spellings <- c("pmin(age, 60, karno)", "pmax(karno, 50)", "log(age, base = 2)", "ifelse(age > 60 & !(trt == 1), karno, 0)",
  "I(celltype %in% c('large', 'adeno'))", "I(age * karno %in% c(60, 70))", "I(!diagtime %in% 1:4)",
  "I((prior > 0) == TRUE)", "is.na(gap)", "pmin(gap, age, na.rm = TRUE)", "ifelse(is.na(gap), 0, gap)",
  "factor(prior)", "factor(prior, levels = c(10, 0), labels = c('yes', 'no'))", "relevel(celltype, ref = 'adeno')",
  "relevel(factor(trt), '2')", "relevel(as.factor(prior), 2)", "I(grade >= 'mid')", "as.numeric(grade < 'high')",
  "ns(age, df = 4)", "ns(age, 1)", "ns(karno, knots = c(40, 60), Boundary.knots = c(20, 80))",
  "bs(age, df = 5, Boundary.knots = c(20, 90))", "poly(age, 2, raw = TRUE)", "scale(age, scale = F)")
v <- transform(veteran, gap = ifelse(age %% 5 == 0, NA, karno),
               grade = cut(karno, c(0, 40, 70, 100), c("low", "mid", "high"), ordered_result = TRUE))
library(splines)
columns <- function(right) unname(model.matrix(reformulate(right), v)[seq(1, 137, 9), -1, drop = FALSE])

write_reference("formulas", list(data = d, coxph = replicate(200, fit_one(TRUE), FALSE),
                                 survreg = replicate(200, fit_one(FALSE), FALSE),
                                 spellings = sapply(spellings, columns, simplify = FALSE)))

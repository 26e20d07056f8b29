# survreg's families for untransformed times, and the residuals of every family.
set.seed(11)
n <- 60
d <- data.frame(x = round(rnorm(n), 2), g = rep(c("a", "b", "c"), n / 3), id = rep(1:20, each = 3),
                w = round(runif(n, 0.5, 2), 1), o = round(rnorm(n, 0, 0.2), 2))
y <- round(0.5 + d$x - 0.6 * (d$g == "b") + 0.8 * rt(n, 5), 2)
look <- round(rnorm(n, 1.5), 2)
ends <- list(
  right = list(pmin(y, look), ifelse(y <= look, y, NA)),
  left = list(ifelse(y > 0, y, NA), pmax(y, 0)),
  interval = list(floor(y), floor(y) + 1))
pick <- cbind(1:n, rep(1:3, each = n / 3))
ends$mixed <- lapply(1:2, function(side) sapply(ends, `[[`, side)[pick])
for (kind in names(ends)) d[paste0(kind, c("_lower", "_upper"))] <- ends[[kind]]

# Among the mixed rows, these hold every kind of censoring.
rows <- c(which(is.na(d$mixed_upper))[1], which(d$mixed_lower == d$mixed_upper)[1:2],
          which(is.na(d$mixed_lower))[1], n)
kinds <- c("response", "deviance", "dfbeta", "dfbetas", "working", "ldcase", "ldresp", "ldshape",
           "matrix")
control <- survreg.control(rel.tolerance = 1e-13, maxiter = 100)
describe <- function(family, kind, terms = "x + g", ...) {
  change <- if (family %in% c("gaussian", "logistic", "t")) identity else exp
  d$y <- Surv(change(ends[[kind]][[1]]), change(ends[[kind]][[2]]), type = "interval2")
  fit <- do.call(survreg, list(as.formula(paste("y ~", terms)), d, dist = family, model = TRUE,
                               control = control, ...))
  quantile <- predict(fit, type = "quantile", p = c(0.1, 0.9), se.fit = TRUE)
  found <- list(coef = unname(coef(fit)), scale = unname(fit$scale),
                se = unname(sqrt(diag(fit$var))), log_likelihood = fit$loglik,
                quantile = unname(quantile$fit[1, ]), quantile_se = unname(quantile$se.fit[1, ]),
                mean = unname(sapply(predict(fit, se.fit = TRUE), `[`, 1)))
  if (kind == "mixed") found$residuals <- sapply(kinds, simplify = FALSE, function(type)
    unname(as.matrix(suppressWarnings(residuals(fit, type)))[rows, ]))
  rapply(found, signif, how = "replace", digits = 10)
}
fits <- list()
for (family in c("gaussian", "logistic", "t")) for (kind in names(ends))
  fits[[paste(family, kind)]] <- describe(family, kind)
for (family in c("weibull", "exponential", "lognormal", "loglogistic"))
  fits[[paste(family, "mixed")]] <- describe(family, "mixed")
options <- list(
  weights = describe("gaussian", "mixed", "x + g + offset(o)", weights = d$w),
  strata = describe("gaussian", "mixed", "x + strata(g)"),
  cluster = describe("gaussian", "left", cluster = d$id),
  fixed = describe("gaussian", "mixed", scale = 0.5),
  df = describe("t", "left", parms = 7.5))
write_reference("families", list(data = d, rows = rows - 1, fits = fits, options = options))

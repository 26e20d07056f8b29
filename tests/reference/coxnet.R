# Elastic-net paths from glmnet at full convergence, on simulated rows stored with the answers.
suppressMessages(library(glmnet))
glmnet.control(epsnr = 1e-13, mxitnr = 1000)
set.seed(7)
n <- 150
x <- round((matrix(rnorm(n * 6), n) + 0.7 * rnorm(n)) %*% diag(c(1, 3, 0.5, 1, 10, 1)), 2)
colnames(x) <- paste0("x", 1:6)
d <- data.frame(x, time = ceiling(20 * rexp(n, exp(x %*% c(0.7, -0.2, 0.5, 0, 0, 0)))))
d$event <- rbinom(n, 1, 0.75)
d$entry <- floor(runif(n) * d$time) * rbinom(n, 1, 0.6)
d$centre <- sample(1:3, n, TRUE)
d$w <- round(runif(n, 0.5, 2), 2)
d$known <- round(rnorm(n, sd = 0.3), 2)
d$fold <- sample(rep(1:5, n / 5))
y <- Surv(d$time, d$event)
penalties <- c(0.2, 0.1, 0.05, 0.02, 0.005)

fit <- function(x, y, lambda = penalties, ...) {
  glmnet(x, y, family = "cox", lambda = lambda, thresh = 1e-14, maxit = 1e7, ...)
}
describe <- function(path) {
  list(penalties = path$lambda, coef = t(as.matrix(path$beta)), deviance = deviance(path),
       null_deviance = path$nulldev)
}

# The wide matrix comes from Lehmer's generator, which the tests repeat, to keep the file small.
draws <- Reduce(function(state, i) (state * 16807) %% 2147483647, 1:36000, 1, accumulate = TRUE)
wide <- matrix(draws[-1] / 2147483647, 60, byrow = TRUE)
wide_time <- round(rexp(60, exp(4 * (wide[, 1] - wide[, 2]))), 6)
wide_event <- rbinom(60, 1, 0.8)

lasso <- fit(x, y)
validation <- cv.glmnet(x, y, family = "cox", lambda = penalties, foldid = d$fold, thresh = 1e-14)
at_fit <- coxph(y ~ x, init = lasso$beta[, 3], iter.max = 0, ties = "breslow")
curves <- survfit(at_fit, newdata = list(x = x[1:3, ]))
write_reference("coxnet", list(
  data = d,
  lasso = describe(lasso),
  mixed = describe(fit(x, y, alpha = 0.4)),
  ridge = describe(fit(x, y, alpha = 0)),
  raw = describe(fit(x, y, alpha = 0.7, standardize = FALSE)),
  factors = describe(fit(x, y, alpha = 0.6, penalty.factor = c(1, 0, 2, 1, 0.5, 3))),
  options = describe(fit(x, stratifySurv(Surv(d$entry, d$time, d$event), d$centre), alpha = 0.8,
                         weights = d$w, offset = d$known)),
  default = glmnet(x, y, family = "cox", alpha = 0.5)$lambda[1:5],
  wide = c(describe(fit(wide, Surv(wide_time, wide_event), c(0.3, 0.2, 0.1, 0.05))),
           list(time = wide_time, event = wide_event)),
  validation = list(deviance = validation$cvm, se = validation$cvsd, best = validation$lambda.min,
                    one_se = validation$lambda.1se),
  survival = t(summary(curves, times = c(0.5, 3, 10.5, 40))$surv)
))
glmnet.control(factory = TRUE)

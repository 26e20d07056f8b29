# Design matrices as coxph builds them, for some training rows and for new rows.
library(splines)

new <- data.frame(trt = c(2, 1), celltype = c("large", "squamous"), karno = c(35, 105), age = c(30, 66))
matrices <- function(right) {
  fit <- coxph(as.formula(paste("Surv(time, status) ~", right)), veteran, x = TRUE, iter.max = 0)
  terms <- delete.response(terms(fit))
  frame <- suppressWarnings(model.frame(terms, new, xlev = fit$xlevels))
  list(x = unname(fit$x[seq(1, 137, 17), , drop = FALSE]), new = unname(model.matrix(fit, frame)))
}
rights <- c("celltype * factor(trt)", "celltype / karno", "bs(age, df = 5) + log(karno)",
            "bs(karno, knots = c(40, 60), degree = 2):age", "poly(age, 3) + scale(karno)",
            "I(age^2) + I(karno > 50 | trt == 1)", "(trt + karno + age)^2 - trt:age",
            "karno * strata(celltype)", "karno:strata(celltype)")

summarise <- function(frame) {
  list(rows = nrow(frame), names = names(frame), missing = colSums(is.na(frame)),
       levels = lapply(Filter(is.factor, frame), levels),
       # Weighting by the row's number checks the order too.
       sums = sapply(frame, function(x) sum(as.numeric(x) * seq_along(x), na.rm = TRUE)))
}
heart$transplant <- as.numeric(heart$transplant == "1")
data_sets <- list(flchain = flchain, lung = lung, heart = heart, veteran = veteran, gbsg = gbsg,
                  mgus2 = mgus2, rotterdam = rotterdam)

write_reference("frames", list(new = new, designs = sapply(rights, matrices, simplify = FALSE),
                               data_sets = lapply(data_sets, summarise)))

# The robust score tests of weighted Breslow fits, on the rows that curves.R stored.
d <- as.data.frame(jsonlite::read_json(file.path(folder, "curves.json"), simplifyVector = TRUE)$data)
d$score <- match(d$group, c("a", "b", "c"))
test <- function(formula, rows = d) {
  environment(formula) <- environment()
  c(coxph(formula, rows, weights = fraction, ties = "breslow", robust = TRUE)$rscore)
}
write_reference("weighted_logrank", list(
  plain = test(Surv(time, event) ~ group),
  trend = test(Surv(time, event) ~ score),
  pair = test(Surv(time, event) ~ group, d[d$group != "b", ]),
  clustered = test(Surv(entry, time, event) ~ group + strata(centre) + cluster(family))))

"""An ordinary analysis of a small data set: 228 patients with advanced lung cancer."""

import jaxsurv as js

lung = js.datasets.lung()
outcome = "Surv(time, status == 2) ~ "

print(js.kaplan_meier(outcome + "sex", lung), end="\n\n")
print(js.logrank(outcome + "sex", lung), end="\n\n")

for terms in ("age", "age + strata(sex)", "age + C(ph.ecog)", "age + sex"):
    fit = js.coxph(outcome + terms, lung)
    print(fit, end="\n\n")

print(fit.test_proportional_hazards(), end="\n\n")
print(fit.residuals().head(), end="\n\n")
print(fit.survival_curves({"age": 60, "sex": [1, 2]}, [180, 365]), end="\n\n")
print(js.survreg(outcome + "age + sex", lung), end="\n\n")
print(fit.bootstrap(1000, seed=0))

"""Fits a Cox model to the Mayo Clinic's free light chain study, and bootstraps it."""

import jaxsurv as js

frame = js.datasets.flchain()
fit = js.coxph("Surv(futime, death) ~ age + sex + np.log(kappa) + strata(mgus)", frame)
print(fit, end="\n\n")
print(fit.bootstrap(1000, seed=0))

"""Free light chains rise as the kidneys fail. Adjust them for creatinine, and bootstrap."""

import jaxsurv as js

fit = js.adjusted_coxph(
    "Surv(futime, death) ~ age + sex + np.log(kappa) + np.log(lambda)",
    js.datasets.flchain(),
    distorted={"kappa": "creatinine", "lambda": "creatinine"},
)
print(fit)
print(fit.bootstrap(1000, seed=0))

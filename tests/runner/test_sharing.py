"""How many programs an analysis compiles, counting those of one operation too."""

import numpy as np
import pytest

import jaxsurv as js
from tests.support import counting, no_programs

LUNG = js.datasets.lung().assign(w=lambda d: 1 + d.age % 3 / 2, f=lambda d: 1 + d.age % 2)
OUTCOME = "Surv(time, status == 2) ~ "
CHANGES = [
    ("age + sex", {}),
    ("1", {}),
    ("age + strata(sex)", {}),
    ("age * sex + wt.loss + meal.cal + ph.karno", {}),
    ("bs(age, df=4) + I(ph.ecog > 0) + offset(age / 100)", {"weights": "w"}),
    ("age + cluster(inst)", {"frequency": "f"}),
]


def cox_analysis(terms, **options):
    fit = js.coxph(OUTCOME + terms, LUNG, **options)
    str(fit), fit.residuals(), fit.survival_curves(LUNG[1:3], [180, 365])
    if len(fit.coef):
        fit.test_proportional_hazards(), fit.residuals("dfbeta"), fit.residuals("schoenfeld")


@pytest.mark.quick
def test_changing_the_terms_of_a_small_cox_model_compiles_nothing():
    with no_programs():
        with counting() as first:
            cox_analysis("age")
        with counting() as later:
            for terms, options in CHANGES:
                cox_analysis(terms, **options)
            js.coxph(OUTCOME + "age", LUNG[:100], max_iterations=30, lre_min=11)
    assert len(first.compiled) == 2  # the fit, and all that is computed from it
    assert later.traced == later.compiled == []


@pytest.mark.parametrize(
    "analyse",
    [
        lambda terms: js.survreg(OUTCOME + terms, LUNG),
        lambda terms: js.coxph(OUTCOME + terms, LUNG).bootstrap(40),
    ],
    ids=["survreg", "bootstrap"],
)
def test_other_small_programs_are_shared_too(analyse):
    str(analyse("age"))
    with counting() as later:
        for terms in ("age + sex + wt.loss", "age + strata(sex) + offset(age / 100)"):
            str(analyse(terms))
    assert later.compiled == []


def test_small_curves_and_tests_share_their_programs():
    with no_programs():
        str(js.kaplan_meier(OUTCOME + "sex", LUNG)), js.logrank(OUTCOME + "sex", LUNG)
        with counting() as later:
            str(js.kaplan_meier(OUTCOME + "1", LUNG, frequency="f"))
            js.logrank(OUTCOME + "ph.ecog + strata(sex)", LUNG)
    assert later.compiled == []


def test_rows_that_a_term_drops_do_not_change_the_program():
    rows = js.datasets.flchain()[:520]
    rows = rows.assign(partial=np.where(np.arange(520) % 4, rows["kappa"], np.nan))
    js.coxph("Surv(futime, death) ~ age", rows)
    with counting() as later:
        assert js.coxph("Surv(futime, death) ~ age + partial", rows).n == 390
    assert later.compiled == []


@pytest.mark.further
def test_thirty_nearby_sizes_compile_at_most_twice():
    frame = js.datasets.flchain().sample(frac=1, random_state=0)
    with no_programs(), counting() as counted:
        for n in range(2030, 2060):  # across a bucket's edge
            js.coxph("Surv(futime, death) ~ age + kappa", frame[:n])
    assert len(counted.compiled) == 2

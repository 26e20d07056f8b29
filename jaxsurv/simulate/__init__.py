"""Simulated survival data, and simulation studies. Everything that draws takes a JAX key."""

from jaxsurv.simulate import paper
from jaxsurv.simulate.censoring import (
    RightCensored,
    censor_generalised_type_one,
    censor_progressive_type_one,
    censor_progressive_type_two,
    censor_random,
    censor_type_one,
    censor_type_two,
    censoring_scale,
)
from jaxsurv.simulate.competing import CompetingTimes, cause_specific_times, fine_gray_times
from jaxsurv.simulate.cox import cox_estimate
from jaxsurv.simulate.intervals import IntervalCensored, censor_double, censor_interval, censor_left
from jaxsurv.simulate.performance import Estimate, Study
from jaxsurv.simulate.runner import study
from jaxsurv.simulate.times import Baseline, cox_times, gompertz, piecewise_exponential, weibull
from jaxsurv.simulate.truncation import truncate

__all__ = [
    "Baseline",
    "CompetingTimes",
    "Estimate",
    "IntervalCensored",
    "RightCensored",
    "Study",
    "cause_specific_times",
    "censor_double",
    "censor_generalised_type_one",
    "censor_interval",
    "censor_left",
    "censor_progressive_type_one",
    "censor_progressive_type_two",
    "censor_random",
    "censor_type_one",
    "censor_type_two",
    "censoring_scale",
    "cox_estimate",
    "cox_times",
    "fine_gray_times",
    "gompertz",
    "paper",
    "piecewise_exponential",
    "study",
    "truncate",
    "weibull",
]

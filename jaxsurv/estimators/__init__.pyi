from jaxsurv.estimators._linear import AFT as AFT
from jaxsurv.estimators._linear import Coxnet as Coxnet
from jaxsurv.estimators._linear import CoxPH as CoxPH
from jaxsurv.estimators._neural import NeuralCox as NeuralCox

"""Aalen and Johansen's cumulative incidence: the mean function of an event that every failure ends.

F(t) = sum S(s-) d1(s) / Y(s). Its influence values are exact derivatives, as R's are: those of the mean function, with
Y - d in place of Y under the failures of any cause.
"""

from functools import cached_property

from recurrent._core.arrays import Floats
from recurrent._models.terminal.estimators.mean_function import MeanCurve, MeanModel


class IncidenceCurve(MeanCurve):
    @cached_property
    def per_death(self) -> Floats:
        return self.death.per_event(product=True)


class IncidenceModel(MeanModel):
    curve = IncidenceCurve

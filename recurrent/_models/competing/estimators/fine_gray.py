"""Fine and Gray's (1999) model is Ghosh and Lin's, with a censoring curve that knows two kinds of failure."""

from recurrent._core.arrays import Floats, Ints, Matrix
from recurrent._core.data.events import EventData
from recurrent._models.terminal.estimators.censoring import CensoringModel


class CompetingCensoring(CensoringModel):
    """No failure is a censoring, but only those of a competing cause stay in the risk sets as the dead do."""

    def __init__(self, data: EventData, weight: Floats, stratum: Ints, design: Matrix | None) -> None:
        super().__init__(data, weight, stratum, design)
        self.died = self.died & (data.events[data.last] == 0)

"""What each bundled data set holds, and where it comes from."""

import textwrap
from dataclasses import dataclass

_WIDTH = 100


@dataclass(frozen=True)
class Entry:
    """The documentation of one data set."""

    study: str
    columns: dict[str, str]
    derivation: str
    credit: str
    dates: tuple[str, ...] = ()

    def text(self, name: str) -> str:
        pad = max(map(len, self.columns)) + 2
        columns = "\n".join(
            textwrap.fill(meaning, _WIDTH, initial_indent=f"  {column:<{pad}}", subsequent_indent=" " * (pad + 2))
            for column, meaning in self.columns.items()
        )
        source = f"Source: {self.credit} Taken from R's survival package (Terry Therneau; LGPL, version 2 or later)."
        study, derivation, source = (
            textwrap.fill(paragraph, _WIDTH) for paragraph in (f"{name}: {self.study}", self.derivation, source)
        )
        return "\n\n".join([study, columns, derivation, source])


_DNASE_CREDIT = "Fuchs et al. (1994); Therneau and Hamilton (1997)."
_DNASE_COLUMNS = {
    "trt": "0 placebo, 1 rhDNase",
    "fev": "Forced expiratory volume at entry, a measure of lung function",
    "inst": "Enrolling institution",
}

CATALOGUE = {
    "bladder": Entry(
        "Tumour recurrences and deaths in a trial of thiotepa against placebo for bladder cancer. 85 patients, "
        "132 recurrences and 21 deaths, as (start, stop] rows.",
        {
            "id": "Patient",
            "start": "Start of the interval, in months from entry",
            "stop": "End of the interval",
            "status": "What happened at stop: 0 censoring, 1 recurrence, 2 death",
            "trt": "0 placebo, 1 thiotepa",
            "number": "Tumours at entry; 8 stands for 8 or more",
            "size": "Size of the largest tumour at entry, in cm",
        },
        "Derived from R's `bladder1`, with every recurrence: the pyridoxine arm and one patient with no follow-up "
        "are left out, and deaths of all causes share a code. R's `bladder` and `bladder2` hold the same patients, "
        "but no deaths and at most four recurrences each.",
        "Byar (1980); Wei, Lin and Weissfeld (1989).",
    ),
    "cgd": Entry(
        "Serious infections in a trial of gamma interferon against placebo for chronic granulomatous disease. "
        "128 patients and 76 infections, as (start, stop] rows.",
        {
            "id": "Patient",
            "tstart": "Start of the interval, in days from randomisation",
            "tstop": "End of the interval",
            "status": "1 if an infection began at tstop, otherwise 0",
            "treat": "placebo or rIFN-g",
            "sex": "female or male",
            "age": "Age at entry, in years",
            "height": "Height at entry, in cm",
            "weight": "Weight at entry, in kg",
            "inherit": "How the disease was inherited: autosomal or X-linked",
            "steroids": "1 if taking steroids at entry, otherwise 0",
            "hos.cat": "Group of centres: Europe:Amsterdam, Europe:other, US:NIH or US:other",
            "center": "Enrolling centre",
            "enum": "Number of the row within its patient",
        },
        "R's `cgd` without the columns `random` and `propylac`. Its factors are text here, so their levels sort "
        "alphabetically; R's copy puts male, X-linked and US:NIH first, which `relevel()` in a formula restores.",
        "International Chronic Granulomatous Disease Cooperative Study Group (1991); Fleming and Harrington (1991).",
    ),
    "lung": Entry(
        "Survival of 228 patients with advanced lung cancer, from the North Central Cancer Treatment Group. "
        "One row a patient; several covariates have missing values.",
        {
            "inst": "Institution",
            "time": "Days to death or censoring",
            "status": "1 censored, 2 died",
            "age": "Age in years",
            "sex": "1 male, 2 female",
            "ph.ecog": "The physician's ECOG performance score, from 0 (no symptoms) to 4 (confined to bed)",
            "ph.karno": "The physician's Karnofsky score, from 0 (worst) to 100 (best)",
            "pat.karno": "The patient's own Karnofsky score",
            "meal.cal": "Calories taken at meals",
            "wt.loss": "Pounds lost over the previous six months",
        },
        "R's `lung`, unchanged.",
        "Loprinzi et al. (1994).",
    ),
    "rhdnase": Entry(
        "Pulmonary exacerbations in a trial of rhDNase against placebo for cystic fibrosis. 645 patients and "
        "361 exacerbations, as (start, stop] rows.",
        {
            "id": "Patient",
            "start": "Start of the interval, in days from entry",
            "stop": "End of the interval",
            "event": "1 if an exacerbation began at stop, otherwise 0",
            **_DNASE_COLUMNS,
        },
        "Derived from `rhdnase_episodes`: each course of intravenous antibiotics that began after entry is an "
        "event, and a patient is at risk from entry to the end of follow-up, during treatment too.",
        _DNASE_CREDIT,
    ),
    "rhdnase_episodes": Entry(
        "The raw records of the rhDNase trial in cystic fibrosis: a row for each course of intravenous antibiotics, "
        "and one row without ivstart and ivstop for a patient who had none. 645 patients.",
        {
            "id": "Patient",
            "inst": _DNASE_COLUMNS["inst"],
            "trt": _DNASE_COLUMNS["trt"],
            "entry.dt": "Date of entry",
            "end.dt": "Date on which follow-up ended",
            "fev": _DNASE_COLUMNS["fev"],
            "ivstart": "Day on which the course began, counted from entry; negative if under way at entry",
            "ivstop": "Day on which the course ended",
        },
        "R's `rhDNase` without patients 541 and 546, who were on antibiotics throughout and so never at risk.",
        _DNASE_CREDIT,
        dates=("entry.dt", "end.dt"),
    ),
    "rotterdam": Entry(
        "Survival after surgery for primary breast cancer, from the Rotterdam tumour bank. 2,982 patients and "
        "1,272 deaths, one row a patient. Treatment was not randomised.",
        {
            "time": "Days from surgery to death or censoring",
            "status": "0 censored, 1 died",
            "trt": "1 if given hormonal treatment, otherwise 0",
            "age": "Age at surgery, in years",
            "nodes": "Positive lymph nodes",
            "grade": "Differentiation grade of the tumour, 2 or 3",
            "pgr": "Progesterone receptors, in fmol/l",
        },
        "Seven columns of R's `rotterdam`, with `dtime`, `death` and `hormon` renamed time, status and trt.",
        "Royston and Altman (2013).",
    ),
    "valve_seat": Entry(
        "48 replacements of valve seats in 41 diesel engines: a row for each replacement, and one for each engine's "
        "last inspection. Two seats replaced at one service give two rows with the same time.",
        {
            "id": "Engine",
            "time": "Days in service",
            "status": "1 replacement, 0 last inspection",
        },
        "R's `valveSeat`, unchanged. `counting_process` turns it into (start, stop] rows.",
        "Meeker and Escobar (1998).",
    ),
}

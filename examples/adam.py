"""From a trial's ADaM files to a rate ratio and a hazard ratio. The files are made up, and written here first."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import recurrent as rc


def write_trial(folder: Path, size: int = 300) -> None:
    """Write ADSL, ADAE and ADTTE for a trial whose drug doubles the rate of adverse events."""
    rng = np.random.default_rng(1)
    treated = rng.permutation(size) % 2
    first_dose = pd.Timestamp("2021-01-04") + pd.to_timedelta(rng.integers(0, 365, size), "D")
    days = rng.integers(60, 183, size)
    adsl = pd.DataFrame(
        {
            "USUBJID": [f"01-{number:04}" for number in range(1, size + 1)],
            "TRT01A": np.where(treated, "Xanadine", "Placebo"),
            "TRTSDT": first_dose,
            "EOSDT": first_dose + pd.to_timedelta(days - 1, "D"),
        }
    )
    run_in = 14  # events are recorded from two weeks before the first dose
    who = np.repeat(np.arange(size), rng.poisson(0.01 * 2.0**treated * rng.gamma(2, 1 / 2, size) * (days + run_in)))
    since_dose = rng.integers(-run_in, days[who])
    adae = pd.DataFrame(
        {
            "USUBJID": adsl["USUBJID"].to_numpy()[who],
            "ASTDT": first_dose[who] + pd.to_timedelta(since_dose, "D"),
            "TRTEMFL": np.where(since_dose >= 0, "Y", ""),
        }
    )
    first_event = pd.Series(since_dose + 1, index=who)[since_dose >= 0].groupby(level=0).min().reindex(adsl.index)
    adtte = adsl[["USUBJID", "TRT01A"]].assign(
        PARAMCD="TTAE", AVAL=first_event.fillna(pd.Series(days)), CNSR=first_event.isna().astype(int)
    )
    for name, table in {"adsl": adsl, "adae": adae, "adtte": adtte}.items():
        table.to_csv(folder / f"{name}.csv", index=False, date_format="%d%b%Y")


with tempfile.TemporaryDirectory() as temporary:
    folder = Path(temporary)
    write_trial(folder)

    # All events: ADSL gives everyone's follow-up and arm, and ADAE the events.
    adae = rc.read(folder / "adae.csv").query('TRTEMFL == "Y"')
    rows = rc.counting_process(
        adae, id="USUBJID", time="ASTDT", subjects=folder / "adsl.csv", entry="TRTSDT", end="EOSDT", first_day=1
    )
    print(rc.lwyy("Surv(start, stop, status) ~ TRT01A | cluster(USUBJID)", rows).summary(), end="\n\n")

    # The first event: in ADTTE, CNSR is 0 for an event.
    print(rc.coxph("Surv_CNSR() ~ TRT01A", folder / "adtte.csv", subset='PARAMCD == "TTAE"').summary())

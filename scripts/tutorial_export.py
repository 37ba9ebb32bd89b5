"""Generate the raw export that docs/tutorial.md cleans: python -m scripts.tutorial_export"""

from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from tsclean.demo.fleet import generate_fleet

EXPORT = Path(__file__).parent.parent / "docs/examples/tutorial/export.csv"


def main():
    fleet = generate_fleet(4, 531, start=date(2023, 6, 1), faults=False)
    load = pd.DataFrame(fleet.load.T, fleet.dates, ["Airport", "Harbour", "Mill", "Old Town"]).round()
    load.loc["2024-04-09", "Harbour"] *= 1.6
    load.loc["2024-05-13":"2024-05-17", "Harbour"] = np.nan
    load.loc["2024-09-03":"2024-10-08", "Harbour"] *= 2 / 3
    load.loc["2024-02-06":"2024-02-10", "Airport"] = load.loc["2024-02-05", "Airport"]
    load.loc["2024-03-20", "Old Town"] = -9999
    load.loc["2024-10-23", "Mill"] *= 0.55  # no fault: the mill was shut for a day
    load.iloc[-1] *= 2
    table = load.round().astype("Int64")
    table["Temperature"] = (fleet.temperature.mean(axis=0) * 1.8 + 32).round(1)
    header, rows = table.to_csv(index_label="Date", date_format="%m/%d/%Y", na_rep="N/A").split("\n", 1)
    units = ",MWh,MWh,MWh,MWh,°F"
    EXPORT.write_text(f"Daily feeder report (generated data)\n\n{header}\n{units}\n{rows}", encoding="utf-8")


if __name__ == "__main__":
    main()

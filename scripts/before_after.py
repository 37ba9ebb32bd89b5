"""Draw docs/images/before-after.png from generated load: python -m scripts.before_after"""

from datetime import timedelta
from pathlib import Path

from matplotlib import dates, pyplot

import tsclean
from tsclean.demo.fleet import generate_fleet

PICTURE = Path(__file__).parent.parent / "docs/images/before-after.png"
DAYS = 420


def main():
    fleet = generate_fleet()
    result = tsclean.clean(fleet.load_table(), fleet.temperature_table(), holidays="US")
    audit = result.audit.query("variable == 'load' and action != 'flagged'")
    name, first = busiest_stretch(audit)
    days = result.cleaned[(result.cleaned["series_id"] == name) & (result.cleaned["date"] >= first)].head(DAYS)
    draw(days, audit, PICTURE)


def draw(days, audit, picture):
    """Draw some days of one series as read, with the kind of each finding, and as cleaned."""
    found = audit.merge(days[["series_id", "date"]]).astype({"date": "datetime64[s]"})
    estimated, top = days[days["quality"] == "estimated"], 1.35 * days["load"].max()

    figure, (before, after) = pyplot.subplots(2, sharex=True, sharey=True, figsize=(10, 4.4), layout="constrained")
    before.plot(days["date"], days["raw_load"].clip(0, top), color="#666", linewidth=0.9)
    starts = found[(found["date"].diff().dt.days != 1) | (found["kind"] != found["kind"].shift())]
    for finding in starts.itertuples():
        before.axvline(finding.date, color="#b3261e", alpha=0.15, linewidth=5, zorder=0)
        label = f"  {finding.kind.replace('_', ' ')}"
        before.text(finding.date, 0.92, label, color="#b3261e", fontsize=9, transform=before.get_xaxis_transform())
    after.plot(days["date"], days["load"], color="#35618f", linewidth=0.9)
    after.vlines(estimated["date"], estimated["lower"], estimated["upper"], color="#f0b46c")
    after.plot(
        estimated["date"], estimated["load"], "o", color="#d9770b", markersize=2.5, label="estimate, 95% interval"
    )
    after.set_ylim(0, top)
    after.legend(frameon=False, loc="lower right")
    after.xaxis.set_major_formatter(dates.ConciseDateFormatter(after.xaxis.get_major_locator()))
    for panel, title in ((before, "As read (generated load)"), (after, "Cleaned")):
        panel.set_title(title, loc="left", fontsize=11)
        panel.spines[["top", "right"]].set_visible(False)
    figure.savefig(picture, dpi=100)


def busiest_stretch(audit):
    """The series and first day of the stretch with the most kinds of fault."""
    margin = timedelta(days=20)
    stretches = {
        (name, first - margin): rows["kind"][(rows["date"] - first).dt.days.between(0, DAYS - 50)].nunique()
        for name, rows in audit.groupby("series_id")
        for first in rows["date"]
    }
    return max(stretches, key=stretches.get)


if __name__ == "__main__":
    main()

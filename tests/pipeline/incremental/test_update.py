from tests.pipeline.job import FIRST_NIGHT, Job, day
from tsclean.cleaning import clean_cohort
from tsclean.config import NightSettings
from tsclean.pipeline import stream


def test_each_day_goes_through_the_whole_procedure_on_a_later_night_before_it_settles(tmp_path, monkeypatch):
    job, worker, settling = Job(tmp_path), stream.Stream(holidays="US"), NightSettings().settling_days
    worker.update(job.load.loc[:, : day(FIRST_NIGHT)].reset_index(), job.temperature.reset_index())
    whole, nights = set(), range(FIRST_NIGHT + 1, FIRST_NIGHT + 2 * settling + 1)

    def watched(cohort):
        if not cohort[0].rest:
            whole.add(night)
        return clean_cohort(cohort)

    monkeypatch.setattr(stream, "clean_cohort", watched)
    for night in nights:
        days = worker.update(job.load.loc[:, [day(night)]].reset_index()).cleaned
        assert list(days.loc[~days["provisional"], "date"].dt.date) == [day(night - settling)] * 4
    assert all(whole & set(range(night + 1, night + settling + 1)) for night in nights[:settling])
    assert len(whole) < len(nights) / 3

from types import SimpleNamespace

import pandas as pd

from massdist.views import findings
from massdist.views.counted import NO_MEDIAN


def altered(run, **tables):
    def table(name, **where):
        return tables[name] if name in tables else run.table(name, **where)

    return SimpleNamespace(
        table=table, settings=run.settings, cases=run.cases, _manifest=run._manifest
    )


def test_a_near_miss_does_not_read_as_a_detection(field):
    summary = field.table("summary").assign(verdict="consistent with noise", detection_sigma=2.97)
    missed = altered(field, summary=summary)
    assert "(2.9σ)" in findings.verdict(missed, "observed")[1]
    assert findings.catalogue(missed, "observed", 5).notes[0].endswith("not a detection.")
    assert "not a detection" not in findings.catalogue(field, "observed", 5).notes[0]


def test_labels_that_differ_between_intervals_say_whose_they_are(field):
    rows = field.table("survey_field_counts").assign(label="calibrated")
    assert findings.counts(altered(field, survey_field_counts=rows), "observed")[0].notes in (
        [],
        [NO_MEDIAN],
    )
    rows["label"] = pd.Series("upper limit", rows.index).where(rows.confidence > 0.9, rows.label)
    shown = findings.counts(altered(field, survey_field_counts=rows), "observed")[0]
    assert set(shown.table.label) == {"upper limit"}
    assert shown.notes[0] == "Labels are those of the 99% intervals."


def test_a_peak_above_a_high_threshold_counts_at_the_lower_ones(field):
    rows = field.table("survey_field_counts").assign(count=2, label="calibrated")
    rows["lower"] = (rows.threshold == sorted(set(rows.threshold))[2]).astype(int)
    shown = findings.counts(altered(field, survey_field_counts=rows), "observed")[0]
    assert list(shown.table["count"]) == ["2", "2", "2", "–", "–"]
    assert "A lower limit holds at all lower thresholds too." in shown.notes[-1]


def test_a_peak_on_a_flank_shows_the_height_that_noise_is_judged_at(field):
    peaks = field.table("peaks").head(2).assign(snr=[9.0, 4.7], clear_snr=[9.0, 4.2])
    shown = findings.catalogue(altered(field, peaks=peaks), "observed", 5)
    assert shown.table.clear_snr.fillna(0).tolist() == [0, 4.2] and "flank" in shown.notes[-1]
    alone = findings.catalogue(altered(field, peaks=peaks.head(1)), "observed", 5)
    assert "clear_snr" not in alone.table and len(alone.notes) == 1

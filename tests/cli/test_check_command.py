import re
import shutil
import textwrap
import tomllib
from pathlib import Path

import pytest
from typer.testing import CliRunner

from vaxjax.cli._main import app

EXPORTS = Path(__file__).parents[1] / "data" / "exports"


def check(*words, status=0):
    done = CliRunner().invoke(app, ["check", *map(str, words)])
    assert done.exit_code == status, done.output
    return done.output


def pasted(output):
    return textwrap.dedent(re.search(r"to paste.*\n((?:    .*\n)+)", output)[1])


def test_a_file_shows_its_periods_totals_notes_plot_and_options():
    output = check(EXPORTS / "weekly_reported_sundays.csv")
    assert "4 period(s) of 7 day(s), from 2021-03-01 to 2021-03-28" in output
    assert "Total 22." in output and "Note: " in output
    assert f"9 |{' ' * 16}{'█' * 16}\n" in output
    assert tomllib.loads(pasted(output)) == {"columns": {"deaths": "New_deaths"}, "date_marks": "end"}


@pytest.mark.parametrize(
    ("file", "total"),
    [
        ("api_export.json", 19),
        ("dates_as_columns.csv", 17),
        ("deaths_zero_rows_omitted.csv", 24),
        ("doses_coded_series.csv", 400),
        ("doses_dose_label.csv", 120),
        ("sum_with_all_ages_row.csv", 78),
    ],
)
def test_a_refused_file_gets_options_that_read_it(file, total):
    refused = check(EXPORTS / file, "--as", "doses" if "doses" in file else "deaths", status=2)
    assert "Error: " in refused and "Its columns hold" in refused and "Check each guess" in refused
    settings = [word for line in pasted(refused).splitlines() for word in ("--set", line)]
    assert f"Total {total}." in check(EXPORTS / file, *settings)


def test_without_a_purpose_the_likely_column_is_shown():
    assert pasted(check(EXPORTS / "api_export.json")) == 'columns = { deaths = "metric_value" }\n'
    assert "ILITOTAL: 4 period(s)" in check(EXPORTS / "us_year_week.csv")


def test_a_file_that_no_guess_mends_shows_its_columns():
    output = check(EXPORTS / "totals_place_named_new.csv", status=2)
    assert "New Arden: `2`, `5`" in output and "to paste" not in output
    assert "Total 60." in check(
        EXPORTS / "sum_with_both_sexes_row.csv", "--as", "rea", "--set", "filter.sexe=0"
    )


def test_a_region_folder_and_its_refused_table(tmp_path):
    folder = shutil.copytree(EXPORTS / "wide_population", tmp_path / "town")
    shutil.copy(EXPORTS / "doses_dose_label.csv", folder / "doses.csv")
    output = check(folder, status=2)
    assert "3 age bands, 100,000 people" in output and "all: 3 x 3" in output
    with (folder / "region.toml").open("a") as file:
        file.write("\n[doses]\n" + pasted(output.partition("doses.csv")[2]))
    assert "120 first doses" in check(folder)


def test_a_scenario_shows_what_a_fit_would_use(tmp_path):
    assert CliRunner().invoke(app, ["init", str(tmp_path)]).exit_code == 0
    output = check(tmp_path / "scenario.toml")
    assert "population.csv, read as population" in output and "would use" in output
    data = f"fit.data={EXPORTS / 'api_export.json'}"
    assert 'columns = { deaths = "metric_value" }' in check("critical_care", "--set", data, status=2)
    output = check("critical_care", "--set", data, "--set", "fit.read.columns.deaths=metric_value")
    assert "would use 3 observation(s)" in output


def test_a_long_table_is_shown_by_label_and_an_optional_series_may_be_absent(tmp_path):
    weeks = [("2021-01-10", 5), ("2021-01-17", 9), ("2021-01-24", 4)]
    rows = [f"{place},{week},{count},1000" for place in ("north", "south") for week, count in weeks]
    file = tmp_path / "deaths.csv"
    scenario = ["weekly_deaths", "--set", f"fit.data={file}"]
    file.write_text("\n".join(["location,week_ending,deaths,population", *rows[:3]]))
    assert "would use 3 observation(s)" in check(*scenario)
    file.write_text(
        "\n".join(["location,week_ending,deaths,population", *rows]).replace("4,1000\n", "four,1000\n")
    )
    output = check(*scenario, "--set", "fit.by=location", status=2)
    assert "north is refused" in output and "south, deaths: 3 observation(s), which add up to 18" in output


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["nothing.csv"], "There is no file nothing.csv"),
        ([EXPORTS / "api_export.json", "--set", "colums.deaths=x"], "Did you mean `columns`"),
        ([EXPORTS / "api_export.json", "--set", "weeks=x"], "for `weeks`"),
        ([EXPORTS / "long_contacts", "--as", "doses"], "`--as` is for a data file"),
    ],
)
def test_bad_input_is_named(words, message):
    assert message in check(*words, status=2)

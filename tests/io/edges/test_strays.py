import numpy as np
import pandas as pd
import pytest

from dask_dirembed import InputError
from dask_dirembed.io.edges import track_outliers
from tests.io.fixes import OPTIONS, TRACKS, eddy, moves_of
from tests.io.reading import Read


@pytest.mark.parametrize(
    ("rows", "place"),
    [
        ([7], (0, 0)),
        ([*range(5, 45), *range(100, 150)], (0, 0)),  # most of one track, and all of another
        ([3, 50, 99], (181, 91)),
        ([3, 4], (-999, -999)),
        ([0, 1], (9999, 40)),
        ([7, 300], (-24, 40)),
        ([0, 1, 2, 70, 71, 72, 73, 148, 149], (60, -10)),
        ([20, 21, 22], [(60, -10), (-100, 5), (10, 70)]),
        (range(3, 1500, 14), (60, -10)),
    ],
)
def test_strays_are_left_out_and_counted(rows, place):
    fixes = eddy()
    fixes.loc[rows, ["lon", "lat"]] = place
    read = Read(fixes, **OPTIONS)
    assert read.edges == moves_of(fixes.drop(rows))
    lon, lat = fixes.loc[rows[0], ["lon", "lat"]]
    example = f"({lon:g}, {lat:g}) in the track '0'"
    assert f"{len(rows)} stray fixes were left out, such as {example}" in read.warnings


def test_strays_do_not_change_the_default_cell_of_a_grid():
    fixes = eddy().eval("x = 100 * lon + 9000\ny = 100 * lat")
    rows = range(0, 1500, 3)
    clean = Read(fixes.drop(rows), tracks="id,time,x,y")
    fixes.loc[rows, ["x", "y"]] = 0
    assert Read(fixes, tracks="id,time,x,y").edges == clean.edges


def test_a_fill_value_for_the_depth():
    fixes = eddy().assign(depth=np.arange(1500) % 50)
    fixes.loc[9, "depth"] = -9999
    options = {"tracks": f"{TRACKS},depth", "cell": "16km,10"}
    assert Read(fixes, **options).edges == Read(fixes.drop(9), **options).edges


def test_a_jump_without_return_is_kept_with_a_warning():
    fixes = eddy()
    fixes.loc[25:49, "lon"] += 80
    read = Read(fixes, **OPTIONS)
    assert read.edges == moves_of(fixes)
    assert "1 moves jump" in read.warnings


def clean_tracks(kind):
    random = np.random.default_rng(2)
    noise = random.normal(size=(60, 200, 2))
    step = np.arange(200)[:, None]
    if kind == "from the origin":
        return noise.cumsum(axis=1) - noise[:, :1]
    if kind == "long tails":
        return (noise * (1 + random.pareto(1.5, (60, 200, 1)))).cumsum(axis=1)
    if kind == "commuters":
        home, work = random.normal(0, 3000, (2, 60, 1, 2))
        return noise + np.where(step % 24 < 16, home, work)
    if kind == "leaving port":
        return noise + 500 * np.maximum(0, step - 193) * random.normal(size=(60, 1, 2))
    return (random.uniform(0, 300, (60, 1, 2)) + (noise + 1).cumsum(axis=1)) % 300


@pytest.mark.parametrize(
    "kind", ["from the origin", "long tails", "commuters", "leaving port", "periodic box"]
)
def test_real_long_steps_are_not_outliers(kind):
    track, time = np.indices((60, 200)).reshape(2, -1)
    assert not track_outliers.find_outliers(
        "xy", clean_tracks(kind).reshape(-1, 2), track, time
    ).outlier.any()


def test_a_far_fix_between_long_gaps_is_real():
    fixes = eddy()
    fixes.loc[20, "lon"] += 30
    for first in (20, 21):
        fixes.loc[first:49, "time"] += pd.Timedelta("5d")
    assert Read(fixes, **OPTIONS).edges == moves_of(fixes)


def test_moored_ships_do_not_shrink_the_cells():
    moored = pd.concat([eddy().eval(f"id = id + {30 * k}") for k in range(1, 20)])
    jitter = np.random.default_rng(0).normal(0, 4e-5, (len(moored), 2))
    moored[["lon", "lat"]] = jitter + np.array([-20, 40])
    assert Read(pd.concat([eddy(), moored]), tracks=TRACKS).edges >= moves_of(eddy())


def test_two_receivers_give_one_fix_in_any_order():
    fixes = eddy()
    both = pd.concat([fixes.assign(lat=fixes["lat"] + 0.003), fixes], ignore_index=True)
    read = Read(both.sample(frac=1, random_state=0), **OPTIONS)
    assert read.edges == moves_of(fixes)
    assert "second receiver" in read.warnings


def test_two_tracks_under_one_id_are_still_refused():
    with pytest.raises(InputError, match="different cells at the same time"):
        Read(eddy().eval("id = id // 2"), **OPTIONS)


@pytest.mark.parametrize(("later", "every"), [("1min", 1), ("0min", 10)])
def test_rows_of_another_sensor_are_skipped(later, every):
    fixes = eddy()
    others = fixes[["id", "time"]].assign(time=fixes["time"] + pd.Timedelta(later))[::every]
    read = Read(pd.concat([others, fixes]), **OPTIONS)
    assert read.edges == moves_of(fixes)
    assert f"{len(others):,} rows without a place" in read.warnings

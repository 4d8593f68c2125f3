"""Nothing in a folder of results is lost, unless we wrote it and it is unchanged."""

import os
import shutil
import signal
import subprocess
import sys

import pytest
from support.commands import betamhe
from support.launch_files import ROOT

from betamhe_ros.errors import InputError
from betamhe_ros.formats.bundled import bundled_bag
from betamhe_ros.formats.disk.authorship import RECORD
from betamhe_ros.formats.disk.output import output_folder

RELEASED = ROOT / "test" / "released" / "0.1.0"


def write(out, text, *names):
    with output_folder(out, names=names) as staging:
        for name in names:
            (staging / name).write_text(text)


def held(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir() if file.is_file()}


@pytest.mark.parametrize(
    ("command", "name"),
    [
        (["replay"], "params.yaml"),
        (["replay", "--ros"], "report.html"),
        (["calibrate", bundled_bag()], "landmarks.csv"),
        (["map", bundled_bag()], "grid.yaml"),
        (["map", bundled_bag()], "landmarks.csv"),
        (["tune", bundled_bag()], "params.yaml"),
        (["compare", bundled_bag()], "results.csv"),
        (["reproduce", "wiener"], "results.csv"),
        (["simulate"], "landmarks.csv"),
        (["simulate"], "metadata.yaml"),
    ],
)
def test_every_command_refuses_to_overwrite_a_file_of_the_users_own(tmp_path, command, name):
    (tmp_path / name).write_text("id,x,y\n1,2,3\n")
    printed = betamhe(*command, "--out", tmp_path, status=2)
    assert f"{name} would be overwritten" in printed and printed.count("\n") == 1
    assert [file.read_text() for file in tmp_path.iterdir()] == ["id,x,y\n1,2,3\n"]


def test_our_own_files_are_replaced_also_in_a_copy_and_after_another_command(tmp_path):
    write(tmp_path / "out", "first", "a", "b")
    write(tmp_path / "out", "second", "b", "c")
    copy = shutil.copytree(tmp_path / "out", tmp_path / "copy", copy_function=shutil.copy)
    write(copy, "third", "a", "b", "c")
    assert {file.name for file in copy.iterdir()} == {"a", "b", "c", RECORD}
    assert (copy / "a").read_text() == (copy / "c").read_text() == "third"


@pytest.mark.parametrize(
    "change",
    [
        lambda out: (out / "a").write_text("frist"),
        lambda out: (out / RECORD).unlink(),
        lambda out: (out / RECORD).write_text("[1"),
        lambda out: (out / "a").unlink() or (out / "a").symlink_to("b"),
    ],
    ids=["edited", "no record", "a damaged record", "a link"],
)
def test_a_file_that_the_record_does_not_vouch_for_stays(tmp_path, change):
    write(tmp_path, "first", "a", "b")
    change(tmp_path)
    before = held(tmp_path)
    with pytest.raises(InputError, match="would be overwritten"):
        write(tmp_path, "second", "a", "b")
    assert held(tmp_path) == before


def test_an_edit_during_the_work_costs_neither_the_edit_nor_the_work(tmp_path):
    write(tmp_path, "first", "a")
    with (
        pytest.raises(InputError, match=r"results are in .*new-results-1"),
        output_folder(tmp_path, names=["a"]) as staging,
    ):
        (staging / "a").write_text("second")
        (tmp_path / "a").write_text("mine")
    assert (tmp_path / "a").read_text() == "mine"
    assert held(tmp_path / "new-results-1") == {"a": b"second"}


def test_results_that_another_process_delivers_into_the_staging_folder_are_ours(tmp_path):
    write(tmp_path, "first", "b")
    with output_folder(tmp_path) as staging:
        write(staging, "first", "a")
    write(tmp_path, "second", "a", "b")
    assert (tmp_path / "a").read_text() == "second"


@pytest.fixture(params=["replay", "calibrate"])
def old_results(request, tmp_path):
    """A folder that version 0.1 wrote, a day ago."""
    out = shutil.copytree(RELEASED / request.param, tmp_path / "out")
    for file in out.iterdir():
        os.utime(file, (1e9, 1e9))
    return out


def test_results_from_before_the_record_are_replaced_and_kept_aside(old_results):
    before = held(old_results)
    for text in ("first", "second"):
        write(old_results, text, *before)
    assert (old_results / "params.yaml").read_text() == "second"
    assert [held(folder) for folder in old_results.glob("*/") if folder.is_dir()] == [before]


@pytest.mark.parametrize(("edit", "time"), [("beta: 0.2", None), ("beta: 0.1  # mine", (1e9, 1e9))])
def test_an_edit_from_before_the_record_is_noticed_by_its_time_or_its_form(old_results, edit, time):
    file = old_results / "params.yaml"
    file.write_text(file.read_text("utf-8").replace("beta: 0.1", edit), "utf-8")
    os.utime(file, time)
    with pytest.raises(InputError, match=r"params\.yaml would be overwritten"):
        write(old_results, "new", "params.yaml")


def test_the_next_run_removes_what_a_killed_one_left_and_spares_one_that_is_running(tmp_path):
    killed = (
        "import os, signal, sys\nfrom betamhe_ros.formats.disk.output import output_folder\n"
        "with output_folder(sys.argv[1]):\n    os.kill(os.getpid(), signal.SIGKILL)"
    )
    with output_folder(tmp_path) as running:
        (running / "first.txt").write_text("kept")
        assert subprocess.call([sys.executable, "-c", killed, tmp_path]) == -signal.SIGKILL
        assert len(list(tmp_path.glob(".unfinished-*"))) == 2
        write(tmp_path, "new", "second.txt")
        assert list(tmp_path.glob(".unfinished-*")) == [running]
    assert (tmp_path / "first.txt").read_text() == "kept"
    assert not list(tmp_path.glob(".unfinished-*"))

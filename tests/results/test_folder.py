import errno
import json
import os
import signal
import types
from pathlib import Path

import pytest

from vaxjax import InputError
from vaxjax._results.folder import check_destination, write_folder


def files(version, **more):
    content = {"trajectory.csv": version.encode(), "inputs/deaths.csv": version.encode(), **more}
    provenance = {"versions": {"vaxjax": version}, "files": ["summary.json", *content]}
    return {**content, "summary.json": json.dumps({"format": 1, "provenance": provenance}).encode()}


def contents(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()
    }


@pytest.fixture(params=["alone", "with the user's files"])
def earlier(request, tmp_path):
    folder = write_folder(tmp_path / "out", files("old", **{"runs.csv": b"old"}))
    if request.param != "alone":
        (folder / "notes.txt").write_text("mine")
        (folder / "inputs" / "more.csv").write_text("mine too")
    return folder


def test_a_new_result_replaces_all_of_ours_and_none_of_theirs(earlier):
    theirs = {name: content for name, content in contents(earlier).items() if content.startswith(b"mine")}
    write_folder(earlier, files("new"))
    assert contents(earlier) == files("new") | theirs
    assert [path.name for path in earlier.parent.iterdir()] == ["out"]


def test_a_users_file_with_one_of_our_names_is_kept(earlier):
    (earlier / "policy.csv").write_text("mine")
    write_folder(earlier, files("new", **{"policy.csv": b"new"}))
    assert (earlier / "policy.kept-1.csv").read_text() == "mine"
    assert (earlier / "policy.csv").read_text() == "new"


@pytest.mark.parametrize("name", ["thesis.docx", "summary.json"])
def test_a_folder_that_is_not_ours_is_left_alone(tmp_path, name):
    (tmp_path / name).write_text('{"format": 1}')
    with pytest.raises(InputError, match=f"holds files such as {name}"):
        write_folder(tmp_path, files("new"))
    assert contents(tmp_path) == {name: b'{"format": 1}'}


def test_a_file_is_no_destination(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="is a file"):
        check_destination(tmp_path / "file" / "out")


@pytest.mark.skipif(os.name != "posix" or os.geteuid() == 0, reason="Permissions do not bind this user.")
def test_an_unwritable_folder_is_refused_before_the_work(earlier):
    earlier.chmod(0o555)
    with pytest.raises(InputError, match="Permission denied"):
        check_destination(earlier)
    earlier.chmod(0o755)


def test_the_working_folder_stays_in_place(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for version in ("old", "new"):
        write_folder(".", files(version))
        assert Path("trajectory.csv").read_text() == version


def test_running_out_of_room_leaves_the_earlier_result_whole(earlier):
    resource = pytest.importorskip("resource")
    before, limits = contents(earlier.parent), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (50_000_000, limits[1]))

    def too_large(file):
        file.seek(50_000_000)
        file.write(b"more")

    try:
        with pytest.raises(InputError, match=r"Earlier results are unchanged\. Free some space"):
            write_folder(earlier, files("new", **{"result.nc": too_large}))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert contents(earlier.parent) == before


def test_ctrl_c_while_writing_leaves_the_earlier_result_whole(earlier):
    def interrupted(file):
        raise KeyboardInterrupt

    before = contents(earlier.parent)
    with pytest.raises(KeyboardInterrupt):
        write_folder(earlier, files("new", **{"result.nc": interrupted}))
    assert contents(earlier.parent) == before


def test_ctrl_c_during_the_swap_lets_it_finish(earlier, monkeypatch):
    rename = Path.rename
    monkeypatch.setattr(Path, "rename", lambda *paths: (rename(*paths), signal.raise_signal(signal.SIGINT)))
    write_folder(earlier, files("new"))
    assert files("new").items() <= contents(earlier).items()


def test_a_swap_that_fails_at_its_last_move_is_undone(earlier, monkeypatch):
    rename, before = Path.rename, contents(earlier.parent)

    def failing(source, destination):
        if source.name == "new" or source.parts[-2:] == ("new", "summary.json"):
            raise OSError(errno.EACCES, "Permission denied")
        rename(source, destination)

    monkeypatch.setattr(Path, "rename", failing)
    with pytest.raises(InputError, match="Permission denied"):
        write_folder(earlier, files("new"))
    assert contents(earlier.parent) == before


def test_a_refusal_is_not_tried_again_as_on_windows(tmp_path, monkeypatch):
    tries = []

    def refuse(*arguments, **options):
        tries.append(arguments)
        assert len(tries) < 10
        raise PermissionError(errno.EACCES, "Permission denied")

    # There, `os.access` does not see the refusal, and `tempfile` tries the next name.
    windows = types.SimpleNamespace(**vars(os) | {"name": "nt", "open": refuse, "mkdir": refuse})
    monkeypatch.setattr("tempfile._os", windows)
    monkeypatch.setattr(os, "mkdir", refuse)
    with pytest.raises(InputError, match=r"Cannot write results to .*Permission denied"):
        write_folder(tmp_path / "out", files("new"))
    assert len(tries) == 1

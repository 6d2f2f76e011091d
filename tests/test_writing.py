"""No failure, signal or mistaken name loses a file."""

import errno
import os
import signal
import stat
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import shockbayes as sb
from shockbayes.inputs import writing
from tests.cases import ROOT

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals, links or permissions")
EARLIER = {"a": b"old a", "b": b"old b", "stale": b"old c"}
LATER = {"a": b"new a", "added": b"new", "b": b"new b", "stale": None}


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def folder(tmp_path):
    for name, content in EARLIER.items():
        (tmp_path / name).write_bytes(content)
    return tmp_path


def replace_all(folder):
    writing.write_files({folder / name: content for name, content in LATER.items()})


def test_files_are_replaced_added_and_deleted_from_any_thread(folder):
    with ThreadPoolExecutor() as pool:
        pool.submit(replace_all, folder).result()
    assert contents(folder) == {"a": b"new a", "added": b"new", "b": b"new b"}


@pytest.mark.parametrize(
    ("method", "locked"),
    [("rename", "a"), ("rename", "stale"), ("replace", "a"), ("replace", "b"), ("open", "b")],
)
def test_a_locked_file_leaves_all_as_they_were(folder, monkeypatch, method, locked):
    real = getattr(Path, method)

    def as_on_windows(*arguments):
        if locked in [Path(argument).name for argument in arguments]:
            raise PermissionError(errno.EACCES, "Access is denied")
        return real(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(Path, method, as_on_windows)
        with pytest.raises(sb.InputError, match=f"{locked}: cannot be written .* close it"):
            replace_all(folder)
    assert contents(folder) == EARLIER


def test_an_earlier_file_that_cannot_be_put_back_is_kept_and_named(folder, monkeypatch):
    def refusing(real):
        def move(source, target):
            if target.name == "b":
                raise PermissionError(errno.EACCES, "Access is denied")
            return real(source, target)

        return move

    for method in "rename", "replace":
        monkeypatch.setattr(Path, method, refusing(getattr(Path, method)))
    with pytest.raises(sb.InputError, match=r"earlier file is now .*\.earlier"):
        replace_all(folder)
    assert sorted(contents(folder).values()) == sorted(EARLIER.values())


def test_a_full_disk_leaves_the_earlier_files(folder, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    sb.experts.questions(sb.System("A"), path=folder / "answers.csv")
    before = contents(folder)
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(sb.InputError, match=r"No space left .* free some space"):
        replace_all(folder)
    with pytest.raises(sb.InputError, match="free some space"):
        sb.experts.questions(sb.System("B"), path=folder / "answers.csv", overwrite=True)
    assert contents(folder) == before


@pytest.mark.parametrize(
    ("kind", "name", "content", "replaced"),
    [
        (writing.REPORT, "mydata.csv", b"time\n1\n", False),
        (writing.REPORT, "export.xls", b"<!DOCTYPE html><table></table>", False),
        (writing.REPORT, "page.HTML", b"an earlier page", True),
        (writing.REPORT, "tmp1234", b"", True),
        (writing.SUMMARY, "summary.csv", b"quantity,time\n1,2\n", False),
        (writing.SUMMARY, "summary.csv", b"quantity,of,mean\n", True),
        (writing.SUMMARY, "summary.csv", b'\xef\xbb\xbf"quantity";"of";"mean"\n', True),
        (writing.FIGURE, "rates.png", b"\x89PNG\r\n a photograph", False),
        (writing.SAVED_FIT, "weather.nc", b"\x89HDF\r\n rainfall", False),
    ],
)
def test_only_a_file_of_the_same_kind_is_replaced(tmp_path, kind, name, content, replaced):
    (tmp_path / name).write_bytes(content)
    if replaced:
        writing.write_file(tmp_path / name, b"new", kind)
    else:
        with pytest.raises(sb.InputError, match=f"exists and is not {kind.description}"):
            writing.write_file(tmp_path / name, b"new", kind)
    assert contents(tmp_path) == {name: b"new" if replaced else content}


def test_saved_fits_of_every_format_are_recognised():
    files = list((ROOT / "tests/fixtures").glob("format_*.nc"))
    assert len(files) >= 4
    assert all(map(writing.SAVED_FIT.includes, files))


@posix
def test_permissions_links_and_pipes_survive(folder):
    (folder / "a").chmod(0o640)
    (folder / "link").symlink_to("a")
    os.mkfifo(folder / "pipe")
    reader = os.open(folder / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    writing.write_files({folder / name: b"new" for name in ("link", "pipe", "added")})
    assert os.read(reader, 10) == (folder / "a").read_bytes() == b"new"
    os.close(reader)
    assert (folder / "link").is_symlink()
    assert (folder / "pipe").is_fifo()
    assert stat.S_IMODE((folder / "a").stat().st_mode) == 0o640
    assert (folder / "added").stat().st_mode == (folder / "b").stat().st_mode


def test_a_folder_is_reserved_by_one_run_at_a_time(tmp_path):
    out = tmp_path / "new/out"
    with writing.reserved(out):
        for _ in range(2):  # a refusal must not free it
            with pytest.raises(sb.InputError, match="another run"), writing.reserved(out):
                pass
    with writing.reserved(out):
        assert out.is_dir()
    assert not list(tmp_path.iterdir())


@posix
@pytest.mark.parametrize(
    ("name", "writing_already", "left"),
    [("SIGTERM", False, None), ("SIGTERM", True, ["a", "b"]), ("SIGKILL", False, [])],
)
def test_a_signal_leaves_all_or_nothing(tmp_path, name, writing_already, left):
    code = f"""
import os, pathlib, signal
from shockbayes.inputs import writing
out = pathlib.Path({str(tmp_path / "out")!r})
stop = lambda *_: os.kill(os.getpid(), signal.{name})
with writing.reserved(out):
    os.fsync = stop if {writing_already} else stop()
    writing.write_files({{out / "a": b"a", out / "b": b"b"}})
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == -getattr(signal, name)
    if name == "SIGKILL":
        with writing.reserved(tmp_path / "out"):
            pass
    out = tmp_path / "out"
    assert (sorted(contents(out)) if out.exists() else None) == left

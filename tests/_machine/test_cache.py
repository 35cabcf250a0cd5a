"""The cache gives only the user's own entries, for the same compiler, and mends itself."""

import os
import time

import pytest

from pfjax._machine import cache
from tests.support import python

NAME = "program-" + "0" * 32

CACHED = """
import jax, pfjax
from jax import monitoring
compiled, before = [], dict(jax.config.values)
monitoring.register_event_duration_secs_listener(
    lambda name, *_, **__: compiled.append("backend_compile" in name)
)
value = pfjax.evaluate([1, 3, 2, -2, 7, -2], "F[1,6]", tuned=True).values
assert jax.config.values == before
print(sum(compiled), value.tobytes().hex())
"""


@pytest.mark.slow
@pytest.mark.quick
def test_library_users_get_a_cache_that_mends_itself(tmp_path):
    def run():
        return python(CACHED, PFJAX_CACHE_DIR=str(tmp_path), JAX_COMPILATION_CACHE_DIR="").split()

    first = run()
    assert first[0] == "1" and run() == ["0", first[1]]
    for entry in tmp_path.iterdir():
        os.truncate(entry, entry.stat().st_size // 2)
    assert run() == first


def test_the_cache_can_be_turned_off_and_is_bounded(tmp_path, monkeypatch):
    monkeypatch.setenv("PFJAX_CACHE_DIR", "")
    cache.write(NAME, b"a")
    assert cache.folder() is None and cache.read(NAME) is None
    monkeypatch.setenv("PFJAX_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(cache, "_MOST_BYTES", 250)
    (tmp_path / "precious").write_bytes(bytes(999))
    for k in range(3):
        cache.write(name := f"program-{k:032x}", bytes(80))
        os.utime(tmp_path / name, (k, k))
    assert sorted(os.listdir(tmp_path)) == ["precious", f"program-{1:032x}", f"program-{2:032x}"]


@pytest.mark.slow
def test_the_compiler_s_settings_are_part_of_the_key(tmp_path):
    def compilations(**settings):
        folders = {"PFJAX_CACHE_DIR": str(tmp_path), "JAX_COMPILATION_CACHE_DIR": ""}
        return python(CACHED, **folders, **settings).split()

    slow, plain = compilations(JAX_DISABLE_MOST_OPTIMIZATIONS="1"), compilations()
    assert slow == plain and plain[0] == "1"
    assert compilations(JAX_DEFAULT_MATMUL_PRECISION="bfloat16") == ["0", plain[1]]


@pytest.mark.parametrize("change", ["group", "others", "owner", "link", "pipe", "renamed"])
def test_only_private_entries_are_read(tmp_path, monkeypatch, change):
    monkeypatch.setenv("PFJAX_CACHE_DIR", str(tmp_path))
    entry, user, mask = tmp_path / NAME, os.geteuid(), os.umask(0)
    cache.write(NAME, b"a")
    os.umask(mask)
    assert cache.read(NAME) == b"a"
    if change in ("group", "others"):
        entry.chmod({"group": 0o620, "others": 0o602}[change])
    elif change == "owner":
        monkeypatch.setattr(os, "geteuid", lambda: user + 1)
    elif change == "renamed":
        cache.write("other", b"b")
        (tmp_path / "other").replace(entry)
    else:
        entry.rename(tmp_path / "elsewhere")
        os.mkfifo(entry) if change == "pipe" else entry.symlink_to(tmp_path / "elsewhere")
    assert cache.read(NAME) is None


@pytest.mark.parametrize("folder", ["file", "file/below", "~no-such-user/cache"])
def test_a_folder_that_cannot_be_used_only_costs_time(tmp_path, monkeypatch, folder):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PFJAX_CACHE_DIR", folder)
    (tmp_path / "file").touch()
    cache.write(NAME, b"a")
    assert cache.read(NAME) is None and os.listdir() == ["file"]


def test_slow_tables_are_kept_by_their_arguments(tmp_path, monkeypatch):
    monkeypatch.setenv("PFJAX_CACHE_DIR", str(tmp_path))
    built = []

    @cache.on_disk
    def table(size, factor=1):
        built.append(size)
        time.sleep(0.05)
        return [factor] * size

    assert [table(2), table(2), table(3), table(2, factor=5)] == [[1, 1], [1, 1], [1] * 3, [5, 5]]
    assert built == [2, 3, 2]
    monkeypatch.setattr(cache, "code_digest", lambda: "another version")
    assert table(2) == [1, 1] and len(built) == 4

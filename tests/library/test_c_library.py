"""The library as an engine builds and calls it, with no Python in the process."""

import ctypes
import platform
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import mortcore as mc
from mortcore.kernels._libmortcore import File
from tests.handmade import Handmade
from tests.library.samples import FIXTURE
from tests.library.tools import EXAMPLES, HERE, INCLUDE, STRICT, bits, need, run
from tests.twins.basis_file import digest

QUICK = "-DMORTCORE_BASELINE"


@pytest.fixture(scope="module")
def scheme(tmp_path_factory):
    """A basis on 10,000 paths, and its file."""
    table = mc.MortalityTable({age: min(0.01 * 1.09 ** (age - 65), 1) for age in range(60, 121)})
    men = table.improved(Handmade().forecast(5).simulate(10_000, seed=1), 2008)
    path = tmp_path_factory.mktemp("scheme") / "scheme.mcb"
    mc.write_bases({"men": men}, path, years=(2025, 2080))
    return men, path


@pytest.fixture(scope="module")
def shared_library(tmp_path_factory):
    need("cmake", "cc")
    folder = tmp_path_factory.mktemp("cmake")
    run("cmake", "-S", INCLUDE, "-B", folder)
    run("cmake", "--build", folder)
    return next(folder.glob("libmortcore.[sd][oy]*"))


def check_values(printed, men, frequency):
    values = np.array(printed.split(), float)
    assert len(values) == 10_001
    terms = {"interest": 0.03, "frequency": frequency}
    np.testing.assert_allclose(values[1:], men.annuity(65, 2025, **terms), rtol=1e-10)
    central = mc.MortalityTable(men.table((2025, 2080)))
    assert values[0] == pytest.approx(central.annuity(65, 2025, **terms), rel=1e-10)


def test_the_cpp_engine_agrees_on_any_number_of_threads(scheme, shared_library, tmp_path):
    need("c++")
    engine, source = tmp_path / "annuities", EXAMPLES / "annuities.cpp"
    linked = shared_library, f"-Wl,-rpath,{shared_library.parent}"
    run("c++", "-std=c++11", *STRICT, "-pthread", "-I", INCLUDE, source, *linked, "-o", engine)
    printed = run(engine, scheme[1], "men", 65, 0.03, 3)
    check_values(printed, scheme[0], frequency=12)
    assert run(engine, scheme[1], "men", 65, 0.03, 1) == printed


def test_the_manuals_program_prints_the_bits_of_its_cell(scheme, shared_library, tmp_path):
    need("c++")
    page = (HERE.parents[1] / "docs" / "c-library.md").read_text(encoding="utf-8")
    (tmp_path / "engine.cpp").write_text(page.partition("```cpp")[2].partition("```")[0])
    linked = shared_library, f"-Wl,-rpath,{shared_library.parent}"
    run("c++", "-I", INCLUDE, "engine.cpp", *linked, "-o", "engine", cwd=tmp_path)
    printed = run(tmp_path / "engine", cwd=scheme[1].parent)
    assert float(printed) == mc.load(scheme[1])["men"].table(path=7).loc[65, 2030]


def test_the_r_script_agrees(scheme, tmp_path):
    need("R", "Rscript")
    for source in [*INCLUDE.glob("*.[ch]"), EXAMPLES / "mortcore_r.c"]:
        shutil.copy(source, tmp_path)
    (tmp_path / "Makevars").write_text(
        f"PKG_CPPFLAGS = {QUICK}\noverride CFLAGS = -O0\n"
    )  # for speed
    run("R", "CMD", "SHLIB", "mortcore_r.c", "mortcore.c", cwd=tmp_path)
    printed = run("Rscript", EXAMPLES / "annuities.R", scheme[1], "men", 65, 0.03, cwd=tmp_path)
    check_values(printed, scheme[0], frequency=1)


def test_each_misuse_gets_a_status_with_its_own_words(shared_library):
    library, content, file = (
        ctypes.CDLL(str(shared_library)),
        FIXTURE.read_bytes(),
        ctypes.c_void_p(),
    )
    library.mortcore_error.restype = library.mortcore_manifest.restype = ctypes.c_char_p
    size, wide, out = ctypes.c_size_t, ctypes.c_int64, (ctypes.c_double * 148)()
    assert library.mortcore_abi_version() == 1
    assert library.mortcore_open(content, size(len(content)), None) == -1
    assert library.mortcore_open(None, size(0), ctypes.byref(file)) == -3
    assert library.mortcore_open(content, size(len(content)), ctypes.byref(file)) == 0
    assert library.mortcore_self_test(file) == 0
    assert library.mortcore_manifest(file) == File(content).manifest

    def table(name, path=0, kind=0, count=148):
        basis = library.mortcore_find(file, name.encode())
        return library.mortcore_table(file, basis, wide(path), kind, out, size(count))

    assert table("Åland's women", 4) == 0
    assert np.array_equal(out, File(content).table(1, 4).ravel())
    statuses = [table("men", kind=3), table("nobody"), table("men", 5), table("stored", 3)]
    assert [*statuses, table("men", count=147)] == [-1, -7, -8, -9, -10]
    assert table("men", -2) == table("table", 0) == -8
    assert len({library.mortcore_error(status) for status in range(-13, 1)}) == 14
    library.mortcore_close(file)
    library.mortcore_close(None)


@pytest.mark.parametrize(
    "build", [f"g++ -x c++ -std=c++11 -O0 {QUICK}", "clang -std=c99 -O2 -march=native"]
)
def test_other_builds_give_the_bits_that_python_gets(build, tmp_path):
    need(build.split()[0])
    file = File(FIXTURE.read_bytes())
    tables = [
        file.table(basis, path, (path + 1) % 3).ravel()
        for basis in range(len(file.names))
        for path in sorted({*range(-1, file.shape(basis)[2])} - file.shape(basis)[3])
    ]
    assert bits(build.split() + STRICT, tmp_path, FIXTURE) == {(0, digest(np.concatenate(tables)))}


def test_the_self_test_finds_a_build_that_fuses_products_and_sums(tmp_path):
    """This is the one flag that Clang lets no source overrule or detect."""
    need("clang")
    if platform.machine() == "x86_64" and mc.kernels.instruction_set() == "baseline":
        pytest.skip("the processor may be unable to fuse them")
    build = ["clang", "-O1", "-march=native", "-ffp-contract=fast", QUICK]
    assert {status for status, _ in bits(build, tmp_path, FIXTURE)} == {-12}


@pytest.mark.parametrize("flag", ["-ffast-math", "-ffinite-math-only"])
def test_inexact_arithmetic_is_refused(flag):
    need("cc")
    done = subprocess.run(
        ["cc", flag, "-E", INCLUDE / "mortcore.c"], capture_output=True, text=True
    )
    assert done.returncode
    assert "needs exact arithmetic" in done.stderr


def test_two_installed_files_are_the_whole_library(tmp_path):
    need("cc")
    if INCLUDE.parent != Path(mc.__file__).parent:
        pytest.skip("the library's parts have not been joined by a build")
    for name in ("mortcore.h", "mortcore.c"):
        shutil.copy(INCLUDE / name, tmp_path)
    run(
        "cc",
        "-std=c99",
        QUICK,
        *STRICT,
        "-shared",
        "-fPIC",
        "mortcore.c",
        "-o",
        "lib",
        cwd=tmp_path,
    )
    assert ctypes.CDLL(str(tmp_path / "lib")).mortcore_abi_version() == 1


def test_a_short_run_of_the_fuzzer_finds_nothing(tmp_path):
    need("clang")
    if platform.system() != "Linux":
        pytest.skip("Apple's Clang has no libFuzzer")
    sanitizers = "-fsanitize=fuzzer,address,undefined", "-fno-sanitize-recover=all"
    run("clang", QUICK, *sanitizers, "-I", INCLUDE, HERE / "fuzz.c", "-o", tmp_path / "fuzz")
    (corpus := tmp_path / "corpus").mkdir()
    small = Handmade(np.arange(112, 118)).forecast(2).simulate(3, seed=1)
    mc.write_bases({"men": small.scaled(0.9)}, corpus / "small.mcb", years=(2011, 2013))
    shutil.copy(FIXTURE, corpus)
    limits = "-seed=1", "-runs=2000", "-malloc_limit_mb=80"
    run(tmp_path / "fuzz", *limits, corpus, cwd=tmp_path)
    assert len(list(corpus.iterdir())) > 20  # It keeps each input that reaches new code.

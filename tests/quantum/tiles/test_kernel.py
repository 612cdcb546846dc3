"""The kernel under the builds of SciPy that it may meet."""

import subprocess
import sys

import pytest
from scipy.linalg import cython_lapack

import tmf
from tests.shapes import small_bar
from tmf.quantum.tiles import kernel

# SciPy's zhetrf is wrapped so that it writes swaps of 64 bits, and its capsule says so, as in an ILP64 build.
WIDE_SCIPY = """
import ctypes, numpy as np
from numba.extending import get_cython_function_address
from scipy.linalg import cython_lapack

Routine = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 8)
narrow = Routine(get_cython_function_address("scipy.linalg.cython_lapack", "zhetrf"))

@Routine
def wide(uplo, n, a, lda, swaps, *rest):
    own = np.zeros(ctypes.c_int64.from_address(n).value, np.int32)
    narrow(uplo, n, a, lda, own.ctypes.data, *rest)
    ctypes.memmove(swaps, own.astype(np.int64).tobytes(), 8 * len(own))

capsule = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.c_char_p, ctypes.c_void_p)
name = repr(cython_lapack.__pyx_capi__["zhetrf"]).split('"')[1].replace("int *", "int64_t *").encode()
address = ctypes.cast(wide, ctypes.c_void_p)
cython_lapack.__pyx_capi__["zhetrf"] = capsule(("PyCapsule_New", ctypes.pythonapi))(address, name, None)

import tmf
from tests.shapes import small_bar
print(float(tmf.quantum.transmission(small_bar(), [30], workers=1).transmission.values.ravel()[1]))
"""


def test_lapack_with_integers_of_64_bits_gives_the_same_t(request):
    if "int64" in repr(cython_lapack.__pyx_capi__["zhetrf"]):
        pytest.skip("every test of the engine runs on such a LAPACK here")
    command = [sys.executable, "-c", WIDE_SCIPY]
    wide = subprocess.run(command, capture_output=True, text=True, check=True, cwd=request.config.rootpath).stdout
    usual = tmf.quantum.transmission(small_bar(), [30], workers=1).transmission.values.ravel()[1]
    assert usual > 0.01
    assert float(wide) == pytest.approx(usual, abs=1e-12)


def test_lapack_with_unknown_integers_is_refused_in_words(monkeypatch):
    monkeypatch.setitem(cython_lapack.__pyx_capi__, "zhetrf", "void (char *, short *, double complex *)")
    with pytest.raises(tmf.TmfError, match=r"This SciPy's are 'short'.*engine='kwant'"):
        kernel.new_cells(1)

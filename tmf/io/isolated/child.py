"""The process: run one reader under a cap on memory, and write a line of JSON and then an array of numbers."""

import contextlib
import json
import os
import runpy
import sys
import warnings


def main(reader: str, path: str, kind: str, limit: str, memory: str) -> None:
    with contextlib.suppress(ImportError, ValueError, OSError):  # not on Windows, nor above a cap that is already set
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (int(memory), int(memory)))
    output = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # the libraries print
    read = runpy.run_path(reader)["read"]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RuntimeWarning)
        try:
            content, arrays = read(path, kind, int(limit))
        except Exception as error:  # the parent reports it
            content, arrays = {"error": str(error) or type(error).__name__}, []
    content["warnings"] = sorted({str(warning.message) for warning in caught})
    output.write(json.dumps(content).encode() + b"\n")
    for array in arrays:
        output.write(array.astype(float).tobytes())
    output.flush()
    os._exit(0)  # nothing here is worth freeing, and freeing what was read from a damaged file can crash


if __name__ == "__main__":
    main(*sys.argv[1:])

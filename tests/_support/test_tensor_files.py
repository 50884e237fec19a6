import tracemalloc

import numpy as np
import safetensors.numpy

from sparring._support.tensor_files import read_tensor_file, write_tensor_file


def test_the_safetensors_library_reads_every_type_and_shape_back(tmp_path):
    kinds = [
        "bool",
        "int8",
        "uint8",
        "int16",
        "uint16",
        "int32",
        "uint32",
        "int64",
        "uint64",
        "f2",
        "f4",
        "f8",
    ]
    numbers = np.arange(15).reshape(3, 5)
    forms = {"turned": numbers.T, "single": np.array(7), "empty": numbers[:0]}
    arrays = {f"{form} {kind}": array.astype(kind) for form, array in forms.items() for kind in kinds}
    write_tensor_file(tmp_path / "file", "sample", 1, {"name": "Mühle"}, arrays)

    read = safetensors.numpy.load_file(tmp_path / "file")
    assert read.keys() == arrays.keys()
    for name, array in arrays.items():
        np.testing.assert_array_equal(read[name], array, strict=True)
    assert read_tensor_file(tmp_path / "file", "sample", 1)[0] == {"name": "Mühle"}


def test_writing_makes_no_copy_of_the_arrays(tmp_path):
    arrays = {"replay": np.ones(10_000_000, np.uint8)}
    tracemalloc.start()
    write_tensor_file(tmp_path / "file", "sample", 1, {}, arrays)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1_000_000

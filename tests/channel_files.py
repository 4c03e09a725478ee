"""Writers for the files that other tools make, built from each format's description."""

import itertools

import h5py
import numpy as np


def cell(matrices):
    cells = np.empty((1, len(matrices)), object)
    for n, matrix in enumerate(matrices):
        cells[0, n] = matrix
    return cells


def save_v73(path, variables):
    """MATLAB v7.3. A dict is a struct, and an object array is a cell array."""

    numbers = itertools.count()

    def put(group, name, value):
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for key, member in value.items():
                put(node, key, member)
        elif value.dtype == object:
            store = group.file.require_group("#refs#")
            refs = [put(store, str(next(numbers)), member).ref for member in value.T.flat]
            refs = np.array(refs, h5py.ref_dtype).reshape(value.T.shape)
            node, kind = group.create_dataset(name, data=refs), "cell"
        else:
            data = value.T
            if np.iscomplexobj(data):
                data = np.rec.fromarrays([data.real, data.imag], names="real,imag")
            node = group.create_dataset(name, data=data, compression="gzip")
            kind = "single" if value.real.dtype == np.float32 else "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with path.open("rb+") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def save_hdf5(path, variables):
    with h5py.File(path, "w") as file:
        for name, value in variables.items():
            file[name] = value


def save_npy(path, array):
    with path.open("wb") as file:
        np.save(file, array)


def save_npz(path, variables, save=np.savez):
    with path.open("wb") as file:
        save(file, **variables)


def octave_text(name, array):
    def spelled(value):
        return f"({value.real!r},{value.imag!r})"

    head = f"# name: {name}\n# type: complex matrix\n"
    if array.ndim == 2:
        head += "# rows: {}\n# columns: {}\n".format(*array.shape)
        rows = array.tolist()
    else:
        head += f"# ndims: {array.ndim}\n {' '.join(map(str, array.shape))}\n"
        rows = array.reshape(-1, 1, order="F").tolist()
    return head + "".join(f" {' '.join(map(spelled, row))}\n" for row in rows) + "\n\n"

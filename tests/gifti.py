"""GIFTI time series, written by the format's definition and not by nibabel, which lacks some of its forms."""

import base64
import zlib

import numpy as np

ENCODINGS = ("ASCII", "Base64Binary", "GZipBase64Binary", "ExternalFileBinary")
LAYOUTS = ("volumes", "columns of one", "RowMajorOrder", "ColumnMajorOrder")


def save_gifti(path, signals, encoding="GZipBase64Binary", layout="volumes", **metadata):
    """`signals` is (n_volumes, n_vertices), in the type and byte order to store."""
    arrays = {"volumes": signals, "columns of one": signals[..., None]}.get(layout, [signals.T])
    order = layout if layout.endswith("Order") else "ColumnMajorOrder"
    entries = "".join(f"<MD><Name>{k}</Name><Value><![CDATA[{v}]]></Value></MD>" for k, v in metadata.items())
    parts, external = [f'<GIFTI Version="1.0" NumberOfDataArrays="{len(arrays)}"><MetaData>{entries}</MetaData>'], b""
    for array in arrays:
        flat = array.ravel("C" if order == "RowMajorOrder" else "F")
        attributes = {
            "Intent": "NIFTI_INTENT_TIME_SERIES",
            "DataType": f"NIFTI_TYPE_{array.dtype.name.upper()}",
            "ArrayIndexingOrder": order,
            "Dimensionality": array.ndim,
            **{f"Dim{i}": size for i, size in enumerate(array.shape)},
            "Encoding": encoding,
            "Endian": "BigEndian" if array.dtype.str[0] == ">" else "LittleEndian",
        }
        if encoding == "ExternalFileBinary":
            attributes |= {"ExternalFileName": path.with_suffix(".dat").name, "ExternalFileOffset": len(external)}
            external += flat.tobytes()
        tag = " ".join(f'{key}="{value}"' for key, value in attributes.items())
        parts.append(f"<DataArray {tag}><Data>{_text(flat, encoding)}</Data></DataArray>")
    if external:
        path.with_suffix(".dat").write_bytes(external)
    path.write_text("\n".join(['<?xml version="1.0" encoding="UTF-8"?>', *parts, "</GIFTI>"]))
    return path


def save_pair(folder, signals, n_left, name="sub-01_task-rest_hemi-{}_space-fsaverage5_bold.func.gii", **options):
    halves = zip("LR", np.split(signals, [n_left], axis=1), strict=True)
    return [save_gifti(folder / name.format(side), half, **options) for side, half in halves]


def _text(flat, encoding):
    if encoding == "ASCII":
        return " ".join(map(repr, flat.tolist()))
    pack = zlib.compress if encoding == "GZipBase64Binary" else bytes
    encode = base64.b64encode if encoding == "GZipBase64Binary" else base64.encodebytes  # with line breaks
    return "" if encoding == "ExternalFileBinary" else encode(pack(flat.tobytes())).decode()

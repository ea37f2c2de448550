"""Tell a file's format from its first bytes, and refuse by name those that are not read."""

import fnmatch
import re

from daskxi.errors import InputError
from daskxi.execution.locations import inside, with_path
from daskxi.files.choice import is_file
from daskxi.files.opening import encoding_of, open_text, start_of

_SIGNATURES = {b"SIMPLE  =": "fits", b"PAR1": "parquet", b"\x93NUMPY": "npy"}
# HDF5 may start after a block of the user's own.
_HDF5_OFFSETS = 0, *(2**k for k in range(9, 16))
_CONVERT = "Save its table as FITS, Parquet or CSV, with the program that wrote it."
_REFUSED_BYTES = {
    rb"\x28\xb5\x2f\xfd": "is compressed with Zstandard. Unpack it with `zstd -d`.",
    rb"\x04\x22\x4d\x18": "is compressed with LZ4. Unpack it with `lz4 -d`.",
    rb"\x1f\x9d": "is packed by compress. Unpack it with `gzip -d`.",
    rb"7z\xbc\xaf|Rar!\x1a": "is a 7-Zip or RAR archive. Unpack it.",
    rb".{257}ustar[\0 ]": "is a tar archive. Unpack it, or name a file in it: tar://NAME::ARCHIVE.",
    rb"\xd0\xcf\x11\xe0|PK\x03\x04.*(\[Content_Types\]|xl/work|opendocument)": (
        "is a spreadsheet, of Excel or the like. Save it as CSV."
    ),
    rb"PK\x03\x04": "is a zip archive. Unpack it, or name a file in it: zip://NAME::ARCHIVE.",
    rb"ARROW1|FEA1": "is Feather (Arrow). Convert it: pandas.read_feather(...).to_parquet(...).",
    rb"\x80[\x02-\x05]": f"is a Python pickle, which could run code if it were read. {_CONVERT}",
    rb"#ASDF ": f"is ASDF. {_CONVERT}",
    rb"root\0": f"is a ROOT file. {_CONVERT}",
    rb"SQLite format": f"is an SQLite database. {_CONVERT}",
    rb"CDF[\x01\x02\x05]": "is classic netCDF. Convert it to HDF5 with `nccopy -k nc4`.",
    rb"MATLAB \d": "is a MATLAB file. Save it with -v7.3, which is HDF5.",
    rb"SR\0[\x04\x06]": f"is an IDL save file. {_CONVERT}",
    rb"RD[XAB]\d\n|X\n\0\0\0": f"is an R data file. {_CONVERT}",
    rb"\x08\0\0\0HEAD|\0\x01\0\0.{256}\0\x01\0\0": (
        "is a binary Gadget snapshot. Have Gadget write HDF5 (SnapFormat 3)."
    ),
    rb"%PDF-": "is a PDF. Fetch the machine-readable version of its table.",
}
_REFUSED_TEXTS = {
    r"version https://git-lfs": "is only a Git LFS pointer. Run `git lfs pull`.",
    r'\{\s*"\d+"\s*:\s*\[|([12]?\d/([\s,]*+\d++(-\d++)?+(?!/))*+(\s++|$))++$': (
        "is a MOC in JSON or text. Save it as FITS, with mocpy or Aladin."
    ),
    r'(\[\s*)?\{\s*"|\[\s*\[\s*[-\d"]': (
        "is JSON. Convert it: pandas.read_json(...).to_parquet(...)."
    ),
    r"(?is)(?=<).*<table": "is a table in HTML or XML, but no VOTable. Save it as VOTable or CSV.",
    r"<": "is HTML or XML, but no VOTable. Did its download fail?",
}
_SHAPES = "polygon|circle|box|ellipse|annulus"
# The first that fits holds.
_TEXTS = {
    "ecsv": r"\A# %ECSV",
    "votable": r"(?is)\A(?=<).*<VOTABLE",
    "tdat": r"\A(#.*\n\s*)*<HEADER>",
    "cds": r"^ *Byte-by-byte Description of",
    "aastex": r"^[ \t]*\\begin\{deluxetable",
    "latex": r"^[ \t]*\\begin\{tabular",
    "daophot": r"^#N .*\n#U .*\n#F ",
    "crtf": r"\A#CRTF",
    "ds9": (
        r"(?i)\A# Region file format: DS9"
        rf"|^(fk[45]|icrs|[jb]\d{{4}}|galactic|ecliptic|image|physical)\s*[;\n]\s*[-+]?({_SHAPES})\b"
        rf"|^[-+]?({_SHAPES}) ?\([-+\d]"
    ),
}
# It names its files, and then has three rules.
_DESCRIPTION = re.compile(
    r"(?i)Byte-by-byte Description of file:((?:.*\n)+?)(-{6}.*\n(?:(?:.*\n)*?-{6}.*\n){2})"
)
MASK_KINDS = {"ds9": "a DS9 region file", "crtf": "a CASA region file"}


def ipac_bars(lines: list[str]) -> tuple[list[int], int]:
    """The places of the bars between the names, and the line at which the rows start."""
    first = next((k for k, line in enumerate(lines) if line.strip() and line[0] != "\\"), 0)
    end = next((k for k in range(first, len(lines)) if not lines[k].startswith("|")), len(lines))
    return [k for k, mark in enumerate(lines[first]) if mark == "|"] * (0 < end - first <= 4), end


def is_clear_of(bars: list[int], line: str) -> bool:
    """Whether a row has nothing under the bars or beyond them, where it would be cut off."""
    return not ("".join(line[k : k + 1] for k in bars) + line[bars[-1] :]).strip()


def _is_ipac(text: str) -> bool:
    *lines, _ = f"{text}\n".split("\n")
    bars, start = ipac_bars(lines)
    rows = [line for line in lines[start : start + 3] if line.strip()]
    has_types = re.search(r"(?i)\n\| *(double|real|float|int|long|char) *\|", text)
    return len(bars) > 2 and bool(rows or has_types) and all(is_clear_of(bars, row) for row in rows)


def description_of(path: str) -> str | None:
    """The part of a CDS ReadMe beside the file that describes its columns, if there is one."""
    name = re.search(r"[^/]+\.dat(?=(\.\d+)?(\.(gz|bz2|xz))?$)", path.split("::")[0])
    if name is None:
        return None
    readme = inside(with_path(path, lambda link: link.rpartition("/")[0]), "ReadMe")
    if not is_file(readme):
        return None
    with open_text(readme) as file:
        descriptions = list(_DESCRIPTION.finditer(file.read(2**22)))
    for description in descriptions:
        if any(fnmatch.fnmatch(name[0], own) for own in re.split(r"[\s,]+", description[1])):
            return f"Byte-by-byte Description of file: {name[0]}\n{description[2]}"
    return None


def kind_of(path: str) -> str:
    """A key of `_TEXTS`, or "fits", "hdf5", "parquet", "npy", "npz", "ipac" or "text"."""
    start = start_of(path)
    if not start.strip():
        raise InputError(f"{path} is empty.")
    for mark, kind in _SIGNATURES.items():
        if start.startswith(mark):
            return kind
    if any(start[offset:].startswith(b"\x89HDF\r\n") for offset in _HDF5_OFFSETS):
        return "hdf5"
    # The length and the text of the first member's name.
    if start.startswith(b"PK\x03\x04") and start[: 30 + start[26]].endswith(b".npy"):
        return "npz"
    for signature, problem in _REFUSED_BYTES.items():
        if re.match(signature, start, re.DOTALL):
            raise InputError(f"{path} {problem}")
    text = re.sub(r"\r\n?", "\n", start.decode(encoding_of(path), errors="replace"))
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(
            f"{path} is binary, but not FITS, HDF5, Parquet, npy or npz: line {line} has a NUL"
            " byte. If it holds bare numbers, read them with np.fromfile, and give them to"
            " Catalog.from_arrays."
        )
    for kind, pattern in _TEXTS.items():
        if re.search(pattern, text.lstrip(), re.MULTILINE):
            return kind
    for pattern, problem in _REFUSED_TEXTS.items():
        if re.match(pattern, text.lstrip()):
            raise InputError(f"{path} {problem}")
    return "ipac" if _is_ipac(text) else "cds" if description_of(path) else "text"

"""Bytes to typed cells, with one reader per format. Content decides which, since extensions often lie."""

from pathlib import PurePath

from kcstats.base.decoding import decode
from kcstats.base.errors import InputError
from kcstats.config.manifest import Manifest
from kcstats.ingest.discover import InputFile
from kcstats.ingest.readers import bipm, certificates, columnar, kcdb, nist, text
from kcstats.ingest.readers.cells import Document, NotInputError, Remark, UnreadableError
from kcstats.ingest.readers.structured import parse_json, parse_xml
from kcstats.ingest.readers.workbooks import read_workbook


def suffix_of(file: InputFile) -> str:
    """The file's extension, with its dot, in lower case."""
    return "." + file.path.rpartition(".")[2].lower()


def folder_name(file: InputFile) -> str:
    """The name of the file's folder, which is that of a certificate's comparison."""
    return PurePath(file.location).parent.name.encode(errors="backslashreplace").decode()


def read_document(
    content: bytes, file: InputFile, manifest: Manifest, count_known: text.HeadingCounter
) -> Document:
    """The cells of a file in any format. `count_known` tells a header from other rows of a text table."""
    if content.startswith(b"PAR1"):
        return columnar.read_parquet(content)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return read_workbook(content)
    try:
        decoded = decode(content, manifest.layout.encoding)
    except InputError as error:
        raise UnreadableError(str(error)) from None
    document = _read_text(decoded.text.rstrip("\x1a"), file, manifest, count_known)
    document.encoding = decoded.encoding
    if decoded.doubt:
        document.remarks.append(Remark("warning", decoded.doubt))
    return document


def _read_text(
    content: str, file: InputFile, manifest: Manifest, count_known: text.HeadingCounter
) -> Document:
    suffix, start = suffix_of(file), content.lstrip()[:200]
    if "\0" in content:
        raise UnreadableError("This is not text, or it is damaged. Save it again as CSV or as a workbook.")
    if not start and suffix == ".txt":
        raise NotInputError("The file is empty.")
    if not start:
        raise UnreadableError("The file is empty. Save it again, or remove it.")
    if start.startswith("NICOB") or suffix == ".ncb":
        return nist.read_consensus_builder(content)
    if suffix == ".xml" or start.startswith("<?xml"):
        return _read_xml(content, file, manifest)
    if suffix == ".json" or start.startswith(("{", "[{")):
        data = parse_json(content)
        return nist.read_decision_tree(data) or kcdb.read_records(data)
    if suffix in (".parquet", ".xlsx", ".xlsm", ".ods"):
        raise UnreadableError(f"This is not a {suffix} file, or it is damaged. Save it again.")
    return text.read_table(content, manifest.layout.separator, count_known)


def _read_xml(content: str, file: InputFile, manifest: Manifest) -> Document:
    root = parse_xml(content.lstrip())
    if root.tag == "comparison":
        return bipm.read_comparison(root)
    if root.tag == certificates.ROOT:
        return certificates.read_certificate(
            root, str(manifest.constants.get("comparison", folder_name(file)))
        )
    raise NotInputError("This XML is neither a BIPM.RI(II)-K1 comparison nor a calibration certificate.")

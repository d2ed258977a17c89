"""One reader per format. Content decides which one, since extensions often lie."""

from kcstats.config.manifest import Manifest
from kcstats.ingest.readers import bipm, columnar, kcdb, nist, text
from kcstats.ingest.readers.cells import Document, NotInputError, UnreadableError
from kcstats.ingest.readers.structured import parse_json


def read_document(content: bytes, suffix: str, kind: str, manifest: Manifest) -> Document:
    if content.startswith(b"PAR1"):
        return columnar.read_parquet(content)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        from kcstats.ingest.readers.workbook import read_workbook  # its libraries are slow to import

        return read_workbook(content)
    decoded, encoding, remarks = text.decode(content, manifest.layout.encoding)
    start = decoded.lstrip()[:200]
    if not start:
        if suffix == ".txt":
            raise NotInputError("The file is empty.")
        raise UnreadableError("The file is empty. Save it again, or remove it.")
    if start.startswith("NICOB") or suffix == ".ncb":
        document = nist.read_consensus_builder(decoded)
    elif suffix == ".xml" or start.startswith("<?xml"):
        document = bipm.read_xml(decoded)
    elif suffix == ".json" or start.startswith(("{", "[{")):
        data = parse_json(decoded)
        document = nist.read_decision_tree(data) or kcdb.read_records(data)
    elif suffix in (".parquet", ".xlsx", ".xlsm", ".ods"):
        raise UnreadableError(f"This is not a {suffix} file, or it is damaged. Save it again.")
    else:
        document = text.read_table(decoded, kind, manifest)
        if not (manifest.layout.across or manifest.columns):
            document = (
                bipm.as_radionuclide_table(document) or nist.as_headerless_table(document, kind) or document
            )
    document.description += f", {encoding}"
    document.remarks += remarks
    return document

"""An R file as a tree of objects, parsed by rdata within the limits."""

import importlib
import io
import re
import struct
from collections.abc import Iterator
from typing import Any

import numpy as np

from psjax.reading import limits
from psjax.reading.binary.request import Request, library

_XDR = re.compile(rb"(RDX[23]\n)?X\n")
_STR, _RAW, _WITH_ATTRIBUTES = 16, 24, 1 << 9
# These come with fitted models and functions: an unbound value and base R's namespace; then packages' environments.
_NULL, _MARKERS, _NAMED_ENVIRONMENTS = 254, (252, 250), (247, 248, 249)
_STRING_HEAD = struct.Struct(">ii")
_SEQUENCE_BYTES = 40  # for each number of a sequence, with the copies made in reading it
_STRINGS_TO_AN_OBJECT = 10  # by the time that each takes to parse


def parse(request: Request) -> Any:
    """Parse an .rds or .RData file to its top-level object, within the limits on size."""
    parser, unpacked = library("rdata").parser, len(request.data)

    def bounded(name: bytes, expand: Any) -> Any:
        def expand_within_limits(state: Any) -> Any:
            nonlocal unpacked
            # R writes 1:n in a few bytes, whatever n is; and as.character(1:n) likewise.
            if name.startswith(b"compact"):
                length, first, step = state.value
                unpacked += _SEQUENCE_BYTES * max(int(length), 0)
                limits.check_growth(unpacked, request.file_size)
                # rdata's own expansion loses the end of a sequence that descends.
                r_type, dtype = ("INT", np.int32) if name == b"compact_intseq" else ("REAL", np.float64)
                info = parser.RObjectInfo(parser.RObjectType[r_type], False, False, False, 0, 0)
                return info, (first + step * np.arange(int(length))).astype(dtype)
            if name == b"deferred_string":
                return state.value[0].info, state.value[0].value  # the numbers read as their text would
            return expand(state)

        return expand_within_limits

    constructors = {name: bounded(name, expand) for name, expand in parser.DEFAULT_ALTREP_MAP.items()}
    if (start := _XDR.match(request.data)) and (counting := _counting_parser(request.file_size)):
        reader = counting(request.data[start.end() :], expand_altrep=True, altrep_constructor_dict=constructors)
        return reader.parse_all().object
    limits.check_r_objects(len(request.data), request.file_size)
    extension = ".rda" if request.data.startswith(b"RD") else ".rds"
    return parser.parse_data(request.data, altrep_constructor_dict=constructors, extension=extension).object


def _counting_parser(file_size: int) -> Any:
    """rdata's parser of R's usual format, made to count its objects, and to read some kinds itself.

    It is slow on text, and stops at raw vectors and at parts of fitted models.
    The class is private to rdata, so this is None should it move.
    """
    try:
        base: Any = importlib.import_module("rdata.parser._xdr").ParserXDR
    except (ImportError, AttributeError):
        return None
    public = library("rdata").parser

    def node(flags: int, value: Any, about: Any = None) -> Any:
        info = public.RObjectInfo(public.RObjectType(flags & 0xFF), False, about is not None, False, flags >> 12, 0)
        return public.RObject(info, value, about)

    class Parser(base):
        objects = 0

        def parse_int(self) -> int:
            word = self.file.read(4)
            if len(word) < 4:
                raise EOFError("the file ends too soon")
            return int.from_bytes(word, "big", signed=True)

        def count(self, objects: int) -> None:
            self.objects += objects
            limits.check_r_objects(self.objects, file_size)

        def parse_R_object(
            self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: Any = None
        ) -> Any:
            self.count(_STRINGS_TO_AN_OBJECT)
            flags = self.parse_int() if info_int is None else 0
            if flags & 0xFF in _MARKERS:
                return node(_NULL, None)
            if flags & 0xFF in _NAMED_ENVIRONMENTS:
                self.parse_int()
                reference_list.append(named := node(_STR, self.strings(self.parse_int())))
                return named
            if flags & 0xFF not in (_RAW, _STR):
                self.file.seek(-4 if info_int is None else 0, io.SEEK_CUR)
                return super().parse_R_object(reference_list, bytecode_rep_list, info_int)
            length = max(self.parse_int(), 0)
            value = self.file.read(length) if flags & 0xFF == _RAW else self.strings(length)
            about = self.parse_R_object(reference_list, bytecode_rep_list) if flags & _WITH_ATTRIBUTES else None
            return node(flags, value, about)

        def strings(self, number: int) -> list[Any]:
            """Read a vector of strings from an R file, with one shared object for all that are equal."""
            self.count(number)
            read, distinct, strings = self.file.read, {}, []
            for _ in range(number):
                flags, size = _STRING_HEAD.unpack(read(_STRING_HEAD.size))
                key = flags, read(size) if size >= 0 else None
                if key not in distinct:
                    distinct[key] = node(*key)
                strings.append(distinct[key])
            return strings

    return Parser


def kind(node: Any) -> str:
    """R's type of an object, as rdata names it: "REAL", "STR", "VEC" and so on."""
    return node.info.type.name


def pairs(node: Any) -> Iterator[tuple[Any, Any]]:
    """The name, as one of R's strings, and the value of each entry in a list of attributes or of saved objects."""
    while node is not None and kind(node) == "LIST":
        if (tag := node.tag) is not None:
            yield (tag.referenced_object or tag).value, node.value[0]
        node = node.value[1]


def attributes(node: Any) -> dict[str, Any]:
    """An R object's attributes, by name."""
    return {name.value.decode("latin-1"): value for name, value in pairs(node.attributes)}

"""What a file says of its map: in a FITS header, beside an array, or in a column's name."""

import contextlib
import re
from collections.abc import Iterable, Mapping
from typing import Any

_ORDER_CARD = re.compile(r"(HPX?|HEALPIX|PIX(EL)?)?(ORD(ER(ING)?)?|SCHEME)(TYPE|SCHEME)?")
_ORDER_FLAG = re.compile(r"(HPX?|HEALPIX|IS)?(NEST(ED)?|RING)")
_NSIDE_CARD = re.compile(r"(HPX?|HEALPIX)?NSIDE")
_MARKER_CARD = re.compile(r"BAD(DATA|VAL(UE)?|PIX)|BLANK|SENTINEL|UNSEEN|NODATA|FILL(VAL(UE)?)?")
_NAME_CARD = re.compile(r"TTYPE\d+")
_FRAME_CARD = re.compile(r"(HPX)?COORD(SYS|S|INATES|TYPE)?|SKYCOORD|FRAME")
_FRAMES = {
    "galactic": r"G|GAL.*|GLON.*",
    "equatorial": r"C|Q|CEL.*|EQU?(AT.*)?|ICRS|FK5|J2000|RA\W.*|RADEC",
    "ecliptic": r"E|ECL.*|ELON.*",
}
_TRUTH = {"T": True, "TRUE": True, "1": True, "Y": True, "YES": True}
_TRUTH |= {"F": False, "FALSE": False, "0": False, "N": False, "NO": False}


class Cards:
    """Keys are matched whatever their case and punctuation."""

    def __init__(self, *headers: Mapping[str, Any]) -> None:
        """The first header is the nearest to the data, and wins."""
        self._values = {
            re.sub(r"[\W_]", "", key).upper(): value.decode() if isinstance(value, bytes) else value
            for header in headers[::-1]
            for key, value in header.items()
        }

    def text(self, key: str) -> str:
        return str(self._values.get(key, "")).strip().upper()

    def number(self, key: str) -> int | None:
        match = re.fullmatch(r"(\d+)(\.0*)?", self.text(key))
        return int(match[1]) if match else None

    def unit(self, column: str) -> str:
        """Of the column that has this name, or of the whole array."""
        unit = str(self._of(column, "TUNIT", "BUNIT") or self._values.get("UNIT") or "").strip()
        return "" if unit.lower() in ("unknown", "none", "n/a") else unit

    @property
    def say_healpix(self) -> bool:
        return bool(self.nside or self.orders() or self.text("PIXTYPE") == "HEALPIX")

    @property
    def nside(self) -> int | None:
        return next(filter(None, map(self.number, self._keys(_NSIDE_CARD))), None)

    def orders(self, names: Iterable[str] = ()) -> set[str]:
        """Every pixel order that is stated, here or in these names."""
        words = [self.text(key) for key in self._keys(_ORDER_CARD)]
        for key in self._keys(_ORDER_FLAG):
            if (truth := _TRUTH.get(self.text(key))) is not None:
                words.append("NEST" if truth == ("NEST" in key) else "RING")
        words += re.findall(
            r"(?:^|[^A-Z]|IP|PIX)(NEST(?:ED)?|RING)(?![A-Z])", " ".join(names).upper()
        )
        return {
            order for order in ("nested", "ring") for word in words if order[:4].upper() in word
        }

    def markers(self, column: str) -> list[float]:
        """The values that stand for an unobserved pixel, in the column that has this name."""
        found = []
        for key in self._keys(_MARKER_CARD):
            with contextlib.suppress(ValueError):
                found.append(float(self.text(key).replace("D", "E")))
        with contextlib.suppress(TypeError, ValueError):
            null, scale, zero = (self._of(column, key) for key in ("TNULL", "TSCAL", "TZERO"))
            found += filter(None, [float(null) * (scale or 1) + (zero or 0)])
        return found

    @property
    def coordinates(self) -> str | None:
        for key in ["CTYPE1", *self._keys(_FRAME_CARD)]:
            for frame, pattern in _FRAMES.items():
                if re.fullmatch(pattern, self.text(key)):
                    return frame
        return None

    def _of(self, column: str, key: str, without_columns: str = "") -> Any:
        named = (each for each in self._keys(_NAME_CARD) if self.text(each) == column.upper())
        return self._values.get(next(named, without_columns).replace("TTYPE", key))

    def _keys(self, pattern: re.Pattern[str]) -> list[str]:
        return list(filter(pattern.fullmatch, self._values))

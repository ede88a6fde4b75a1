"""What a file keeps of an object is declared, so that renaming an attribute cannot change a format."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar, Self


class Stored:
    STORED: ClassVar[tuple[str, ...]] = ()
    """The keys in a file. Each is an attribute and an argument of the constructor."""
    RENAMED: ClassVar[Mapping[str, str]] = {}
    """The attribute behind a key, where the two differ."""

    def pack(self) -> dict[str, Any]:
        """A value that is `Stored` itself is packed too."""
        values = {key: getattr(self, self.RENAMED.get(key, key)) for key in self.STORED}
        return {key: value.pack() if hasattr(value, "pack") else value for key, value in values.items()}

    @classmethod
    def unpack(cls, packed: Mapping[str, Any], **given: Any) -> Self:
        """`given` takes the place of packed values, by attribute. A key that a file lacks keeps its default."""
        return cls(**{cls.RENAMED.get(key, key): packed[key] for key in cls.STORED if key in packed} | given)

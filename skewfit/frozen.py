"""A cheaper dataclass, for the inner classes that every command loads.

Python compiles six methods for each frozen dataclass, which in all took a fifth of a small fit's time. These
classes get only `__init__`. They are frozen for mypy alone, and an instance is equal only to itself. So a
class that users see or subclass, or that the code compares, is an ordinary frozen dataclass instead.
"""

from dataclasses import dataclass, field
from typing import TypeVar, dataclass_transform

Fields = TypeVar("Fields")


@dataclass_transform(eq_default=False, frozen_default=True, field_specifiers=(field,))
def frozen(cls: type[Fields]) -> type[Fields]:
    return dataclass(eq=False, repr=False)(cls)

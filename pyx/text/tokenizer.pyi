from sparsebox._types import Indices, Vector

class Fields:
    first: Indices
    line_numbers: Indices
    def word(self, field: int) -> str: ...
    def find(
        self,
        fields: Indices,
        table: dict[str, int],
        add: bool = False,
        upper: bool = False,
        distinct: int = 0,
    ) -> Indices: ...
    def numbers(self, fields: Indices) -> Vector: ...
    def columns(self, fields: Indices) -> Indices: ...

class Words(Fields):
    fits: bool
    def __init__(self, text: bytes, comment: str, fixed: bool = False) -> None: ...

def parse_numbers(words: list[str]) -> Vector: ...

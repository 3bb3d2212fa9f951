from mortcore._arrays import FloatArray

SHORTEST_LINE: int

def scan(text: bytes | memoryview, sex: int, table: FloatArray) -> int: ...

"""Work that is cut into batches, to bound its memory or to share it between threads."""


def batches(count: int, size: int) -> list[slice]:
    """Slices that cover `count` items in order, `size` at a time and at least one."""
    size = max(size, 1)
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
